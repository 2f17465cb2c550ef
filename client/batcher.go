package client

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
)

// requestsInFlight lets one request be built and sent while another is being stored.
const requestsInFlight = 2

// A batcher joins the submits that arrive while earlier ones are on their way. A
// lone submit leaves at once.
type batcher struct {
	mu      sync.Mutex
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

func (c *Client) submitShared(ctx context.Context, job submission) (Receipt, error) {
	if ctx.Err() != nil {
		return Receipt{}, context.Cause(ctx)
	}
	batch, place := c.joinBatch(ctx, job)
	select {
	case <-batch.done:
	case <-ctx.Done():
		c.batcher.leave(batch)
		return Receipt{}, context.Cause(ctx)
	}
	receipts, err := batch.receipts, batch.err
	if len(batch.jobs) > 1 && err != nil && !errors.Is(err, ErrUnavailable) {
		// The refusal may be for another caller's job.
		receipts, err = c.send(ctx, []submission{job}, nil)
		place = 0
	}
	if err != nil {
		return Receipt{}, err
	}
	return receipts[place], nil
}

func (c *Client) joinBatch(ctx context.Context, job submission) (batch *sharedBatch, place int) {
	b := &c.batcher
	b.mu.Lock()
	defer b.mu.Unlock()
	if n := len(b.waiting); n == 0 || !hasRoom(len(b.waiting[n-1].jobs), b.waiting[n-1].size) {
		b.waiting = append(b.waiting, &sharedBatch{done: make(chan struct{})})
	}
	batch = b.waiting[len(b.waiting)-1]
	batch.jobs, batch.size, batch.callers = append(batch.jobs, job), batch.size+job.size, batch.callers+1
	if b.senders < requestsInFlight {
		b.senders++
		go c.sendWaiting(context.WithoutCancel(ctx))
	}
	return batch, len(batch.jobs) - 1
}

func (b *batcher) leave(batch *sharedBatch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if batch.callers--; batch.callers > 0 {
		return
	}
	b.waiting = slices.DeleteFunc(b.waiting, func(other *sharedBatch) bool { return other == batch })
	if batch.giveUp != nil {
		batch.giveUp()
	}
}

func (c *Client) sendWaiting(ctx context.Context) {
	b := &c.batcher
	for {
		// Callers that have just been answered can then join the next batch.
		runtime.Gosched()
		b.mu.Lock()
		if len(b.waiting) == 0 {
			b.senders--
			b.mu.Unlock()
			return
		}
		batch := b.waiting[0]
		b.waiting = slices.Delete(b.waiting, 0, 1)
		sendCtx, giveUp := context.WithCancel(ctx)
		batch.giveUp = giveUp
		b.mu.Unlock()

		batch.receipts, batch.err = c.send(sendCtx, batch.jobs, nil)
		giveUp()
		close(batch.done)
	}
}
