package owner

import (
	"context"
	"sync/atomic"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/scheduler/internal/core"
)

const (
	inboxLength = 16_384
	inboxBytes  = 64 << 20
)

// An input is applied to the core in the loop. committed follows once the step is
// stored, and never if the queue is lost first. Neither may block.
type input struct {
	apply     func(*core.Core)
	committed func()
	size      int
}

// An inbox keeps workers apart from clients, so that a flood of submits cannot
// make a worker seem dead.
type inbox struct {
	requests, reports chan input
	bytes             atomic.Int64
	// calls counts the requests that have a goroutine.
	calls atomic.Int64
}

func newInbox() *inbox {
	return &inbox{requests: make(chan input, inboxLength), reports: make(chan input, inboxLength)}
}

// offer never waits, since its caller serves other queues too.
func (b *inbox) offer(to chan input, in input) bool {
	if b.bytes.Add(int64(in.size)) <= inboxBytes || to == b.reports && in.size < 64<<10 {
		select {
		case to <- in:
			return true
		default:
		}
	}
	b.bytes.Add(-int64(in.size))
	return false
}

// put is for the owner's own goroutines, which can wait.
func (b *inbox) put(ctx context.Context, in input) {
	b.bytes.Add(int64(in.size))
	select {
	case b.reports <- in:
	case <-ctx.Done():
	}
}

var errGone = api.Errorf(api.ErrUnavailable, "the queue is changing owner")

// ask runs a function in the loop, and returns its answer once the step is stored.
func ask[T any](ctx context.Context, o *Owner, question func(*core.Core) (T, error)) (T, error) {
	var answer, none T
	var err error
	committed := make(chan struct{})
	select {
	case o.inbox.requests <- input{apply: func(c *core.Core) { answer, err = question(c) }, committed: func() { close(committed) }}:
	case <-o.done:
		return none, errGone
	case <-ctx.Done():
		return none, o.slow()
	}
	select {
	case <-committed:
		return answer, err
	case <-o.done:
		return none, errGone
	case <-ctx.Done():
		return none, o.slow()
	}
}

// do is ask for the owner's own goroutines, with no answer. It does not wait for the owner to serve.
func (o *Owner) do(ctx context.Context, change func(*core.Core)) error {
	committed := make(chan struct{})
	o.inbox.put(ctx, input{apply: change, committed: func() { close(committed) }})
	select {
	case <-committed:
		return nil
	case <-o.done:
		return errGone
	case <-ctx.Done():
		return ctx.Err()
	}
}

// slow says why the owner is not answering.
func (o *Owner) slow() error {
	if cause := o.trouble.Load(); cause != nil {
		return api.Errorf(api.ErrUnavailable, "queue %s cannot store anything at present, as when NATS has no quorum or no room: %v", o.queue, *cause)
	}
	return api.Errorf(api.ErrUnavailable, "queue %s has more requests than it can take at present", o.queue)
}
