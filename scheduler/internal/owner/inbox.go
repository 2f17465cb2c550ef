package owner

import (
	"context"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/ration"
)

const (
	inboxLength = 16_384
	// reportBytes is for what workers send.
	reportBytes = 64 << 20
	maxCalls    = 20_000
	maxWaits    = 20_000
	// A request counts once against those limits for each placeBytes.
	placeBytes = 4 << 10
)

// An input is applied to the core in the loop. committed follows in the committer once the step is
// stored, and never if the queue is lost first. Neither may block.
type input struct {
	apply     func(*core.Core)
	committed func()
	size      int
}

// An inbox keeps workers apart from clients, so that a flood of submits cannot
// make a worker seem dead, and keeps clients apart from each other.
type inbox struct {
	reports chan input
	// bytes is the size of the reports.
	bytes    atomic.Int64
	requests *lanes
	// These bound the submits that the loop has yet to take, the requests that have a goroutine, and those that wait for a change.
	submits, calls, waits *ration.Gate
	// replies keeps thousands of one caller's from standing before all others at the connection.
	replies ration.Lines
}

func newInbox(callers ration.Callers) *inbox {
	return &inbox{
		reports: make(chan input, inboxLength), requests: newLanes(),
		submits: ration.NewGate(ration.Count(inboxLength), callers), calls: ration.NewGate(ration.Count(maxCalls), callers), waits: ration.NewGate(ration.Count(maxWaits), callers),
	}
}

// offer takes a report. It never waits, since its caller serves other queues too.
func (b *inbox) offer(in input) bool {
	if b.bytes.Add(int64(in.size)) <= reportBytes || in.size < 64<<10 {
		select {
		case b.reports <- in:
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

// A place is what a request holds in one of the inbox's gates.
type place struct {
	gate   *ration.Gate
	caller string
	weight int64
}

func placeFor(caller string, msg *nats.Msg) *place {
	return &place{caller: caller, weight: int64(max(msg.Size()/placeBytes, 1))}
}

// moveTo reports whether there was room. If not, the request stays where it was.
func (p *place) moveTo(gate *ration.Gate) bool {
	if p.gate != gate && gate.Enter(p.caller, p.weight) {
		p.leave()
		p.gate = gate
	}
	return p.gate == gate
}

func (p *place) leave() {
	if p.gate != nil {
		p.gate.Leave(p.caller, p.weight)
	}
	p.gate = nil
}

var errGone = api.Errorf(api.ErrUnavailable, "the queue is changing owner")

// ask runs a function in the loop, and returns its answer once the step is stored.
func ask[T any](ctx context.Context, c call, question func(*core.Core) (T, error)) (T, error) {
	o := c.Owner
	if o.rehearsing {
		return question(o.core)
	}
	var answer, none T
	var err error
	committed := make(chan struct{})
	if !o.inbox.requests.push(c.place.caller, input{apply: func(c *core.Core) { answer, err = question(c) }, committed: func() { close(committed) }}) {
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
