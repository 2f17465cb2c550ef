package client

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A Waiter notes how jobs end as they do, so its answers hold however soon retention forgets them.
// It can miss a job that is forgotten during a takeover, or once this process has been out of touch for ten minutes.
// It is safe for concurrent use, but only one goroutine may be in Wait.
type Waiter struct {
	client *Client
	watch  *pb.Watch
	stop   context.CancelFunc
	// work wakes the goroutine that follows the watch, and news wakes Wait.
	work, news chan struct{}

	mu sync.Mutex
	// live has the jobs whose end is not known. The admin has yet to hear of those in unsent.
	live   map[string]struct{}
	unsent []string
	ends   map[string]end
	serial string
	// interrupt gives up the request that waits for ends.
	interrupt context.CancelFunc
	// unwatched is set if the admin keeps no watch, as one of release 1 does not.
	unwatched bool
}

// An end has a record unless only the state was asked for.
type end struct {
	state  pb.JobState
	record *pb.Job
}

// NewWaiter returns one with no jobs. Close it when done. With results, it keeps
// every job whole. Without, it keeps only the id and state of one that completed.
func (c *Client) NewWaiter(results bool) *Waiter {
	ctx, stop := context.WithCancel(context.Background())
	w := &Waiter{
		client: c, watch: &pb.Watch{Id: api.NewID(), Whole: results}, stop: stop,
		work: make(chan struct{}, 1), news: make(chan struct{}, 1), live: map[string]struct{}{}, ends: map[string]end{},
	}
	go w.follow(ctx)
	return w
}

// Close stops following the jobs, which go on.
func (w *Waiter) Close() { w.stop() }

// SubmitBatch is [Client.SubmitBatch] for jobs that the Waiter follows from the moment that they are made.
func (w *Waiter) SubmitBatch(ctx context.Context, jobs []NewJob) ([]Receipt, error) {
	w.mu.Lock()
	before := w.serial
	w.mu.Unlock()
	receipts, err := w.client.submitBatch(ctx, jobs, w.watch)
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, receipt := range receipts {
		w.add(receipt.ID, before == "" || before != w.serial)
	}
	return receipts, err
}

// Add follows jobs that were submitted earlier.
func (w *Waiter) Add(ids ...string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, id := range ids {
		w.add(id, true)
	}
}

func (w *Waiter) add(id string, send bool) {
	if _, ended := w.ends[id]; ended {
		return
	}
	if w.live[id] = struct{}{}; send {
		if w.unsent = append(w.unsent, id); w.interrupt != nil {
			w.interrupt()
		}
	}
	wake.Poke(w.work)
}

// Wait returns once all the jobs have ended. One that failed is not an error. If such a job
// is retried meanwhile, it is waited for again.
func (w *Waiter) Wait(ctx context.Context) error {
	for {
		w.mu.Lock()
		settled := len(w.live) == 0 || w.unwatched
		w.mu.Unlock()
		if settled {
			return w.askDirectly(ctx)
		}
		select {
		case <-w.news:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Job returns a job as it ended. Its State is "" if it has not, or if the admin does not know it.
func (w *Waiter) Job(id string) Job {
	w.mu.Lock()
	defer w.mu.Unlock()
	if e := w.ends[id]; e.record != nil {
		return JobFromProto(w.client.Queue(), e.record)
	}
	return Job{ID: id, Queue: w.client.Queue(), State: stateOf(w.ends[id].state)}
}

func (w *Waiter) follow(ctx context.Context) {
	for cursor := uint64(0); ctx.Err() == nil; {
		askCtx, interrupt := context.WithCancel(ctx)
		request := w.nextRequest(cursor, interrupt)
		if request == nil {
			select {
			case <-w.work:
			case <-ctx.Done():
			}
			interrupt()
			continue
		}
		reply, err := await(askCtx, w.client, api.WatchJobs, request)
		interrupted := askCtx.Err() != nil
		if interrupt(); err == nil {
			cursor = reply.Cursor
			w.take(reply)
		} else if !interrupted {
			break
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.unwatched = true
	wake.Poke(w.news)
}

// nextRequest is nil if there is nothing to ask.
func (w *Waiter) nextRequest(cursor uint64, interrupt context.CancelFunc) *pb.WatchRequest {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.interrupt = nil; len(w.live) == 0 {
		return nil
	}
	n := min(len(w.unsent), limits.BatchJobs)
	request := &pb.WatchRequest{Watch: w.watch, Ids: w.unsent[:n], Serial: w.serial, Cursor: cursor}
	if w.unsent = w.unsent[n:]; n == 0 {
		w.interrupt = interrupt
	}
	return request
}

func (w *Waiter) take(reply *pb.WatchReply) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.serial != "" && w.serial != reply.Serial {
		w.unsent = slices.Collect(maps.Keys(w.live))
	}
	w.serial = reply.Serial
	for _, record := range reply.Ended {
		w.note(record.Spec.GetId(), record.Status.GetState(), record)
	}
	wake.Poke(w.news)
}

// note does not let a job that has since been forgotten lose its end.
func (w *Waiter) note(id string, state pb.JobState, record *pb.Job) {
	if record.GetSpec().GetType() == "" {
		record = nil
	}
	if known, ended := w.ends[id]; !ended || state.Final() && (state != known.state || record != nil) {
		w.ends[id] = end{state, record}
	}
	delete(w.live, id)
}

// askDirectly waits with no watch: for the jobs that are still live if there is none, and for any that may have been retried.
func (w *Waiter) askDirectly(ctx context.Context) error {
	w.mu.Lock()
	ids := slices.Collect(maps.Keys(w.live))
	for id, e := range w.ends {
		if e.state.Final() && e.state != pb.JobState_JOB_STATE_COMPLETED {
			ids = append(ids, id)
		}
	}
	w.mu.Unlock()
	for part := range slices.Chunk(ids, limits.BatchJobs) {
		reply, err := w.client.awaitDone(ctx, part)
		if err != nil {
			return err
		}
		states := make([]pb.JobState, len(part))
		copy(states, reply.States)
		for i, id := range part {
			if err := w.learn(ctx, id, states[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

// learn fetches a job's record if its state is news.
func (w *Waiter) learn(ctx context.Context, id string, state pb.JobState) (err error) {
	w.mu.Lock()
	news := state.Final() && state != w.ends[id].state
	w.mu.Unlock()
	var record *pb.Job
	if news && (w.watch.Whole || state != pb.JobState_JOB_STATE_COMPLETED) {
		if record, err = call(ctx, w.client, api.ShowJob, &pb.ShowJobRequest{Id: id}); err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.note(id, state, record)
	return nil
}
