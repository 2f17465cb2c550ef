package client

import (
	"context"
	"slices"
	"sync"
)

// requestsInFlight lets one request be built and sent while another is being stored.
const requestsInFlight = 2

// A batcher joins the submits that arrive while earlier ones of their type are
// on their way. A lone submit leaves at once.
type batcher struct {
	mu    sync.Mutex
	lines map[string]*submitLine
}

type submitLine struct {
	waiting []*sharedBatch
	senders int
}

type sharedBatch struct {
	jobs []submission
	size int
	// callers counts those who still wait. When the last has left, the request is given up.
	callers int
	giveUp  context.CancelFunc

	done     chan struct{}
	receipts []Receipt
	err      error
}

func (c *Client) submitShared(ctx context.Context, jobType string, job submission) (Receipt, error) {
	if ctx.Err() != nil {
		return Receipt{}, context.Cause(ctx)
	}
	b := &c.batcher
	b.mu.Lock()
	line := b.lines[jobType]
	if line == nil {
		if line = (&submitLine{}); b.lines == nil {
			b.lines = map[string]*submitLine{}
		}
		b.lines[jobType] = line
	}
	if n := len(line.waiting); n == 0 || !hasRoom(len(line.waiting[n-1].jobs), line.waiting[n-1].size) {
		line.waiting = append(line.waiting, &sharedBatch{done: make(chan struct{})})
	}
	batch := line.waiting[len(line.waiting)-1]
	place := len(batch.jobs)
	batch.jobs, batch.size, batch.callers = append(batch.jobs, job), batch.size+job.size, batch.callers+1
	if line.senders < requestsInFlight {
		line.senders++
		go c.sendLine(context.WithoutCancel(ctx), jobType, line)
	}
	b.mu.Unlock()

	select {
	case <-batch.done:
		if batch.err != nil {
			return Receipt{}, batch.err
		}
		return batch.receipts[place], nil
	case <-ctx.Done():
		b.leave(line, batch)
		return Receipt{}, context.Cause(ctx)
	}
}

func (b *batcher) leave(line *submitLine, batch *sharedBatch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if batch.callers--; batch.callers > 0 {
		return
	}
	line.waiting = slices.DeleteFunc(line.waiting, func(other *sharedBatch) bool { return other == batch })
	if batch.giveUp != nil {
		batch.giveUp()
	}
}

func (c *Client) sendLine(ctx context.Context, jobType string, line *submitLine) {
	b := &c.batcher
	for {
		b.mu.Lock()
		if len(line.waiting) == 0 {
			line.senders--
			b.mu.Unlock()
			return
		}
		batch := line.waiting[0]
		line.waiting = slices.Delete(line.waiting, 0, 1)
		sendCtx, giveUp := context.WithCancel(ctx)
		batch.giveUp = giveUp
		b.mu.Unlock()

		batch.receipts, batch.err = c.send(sendCtx, jobType, batch.jobs)
		giveUp()
		close(batch.done)
	}
}
