package owner

import (
	"context"
	"time"

	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	// A step takes what is waiting, up to these for workers and again for clients, so batches form only under load.
	stepInputs = 4096
	stepBytes  = 4 << 20
	// Inputs that are left after stepTime wait for the next step, so that a burst of large ones holds up nothing.
	stepTime = 10 * time.Millisecond
	// deafAfter is how long a step or a late wake must last to excuse the workers.
	deafAfter = time.Second
	// longestSleep is so that a leap of the wall clock is noticed.
	longestSleep = time.Minute
)

// An openStep gathers inputs for as long as the step before it is being stored.
type openStep struct {
	inputs            []input
	reports, requests portion
}

// A portion is what a step has taken from workers, or from clients.
type portion struct {
	inputs, bytes int
	took          time.Duration
}

func (p *portion) full() bool {
	return p.inputs >= stepInputs || p.bytes >= stepBytes || p.took >= stepTime
}

// A decider is the state of the loop. It runs one step ahead of the committer.
type decider struct {
	*Owner
	// open is nil between two steps.
	open *openStep
	// storing is set from when a step is handed to the committer until the journal has it.
	storing bool
	serving bool
	// expected is when the loop should next be heard from.
	expected time.Time
	sealedAt time.Time
}

func (o *Owner) loop(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	steps, stored, ended := make(chan *step, 1), make(chan time.Duration, 1), make(chan struct{})
	go func() {
		defer close(ended)
		stop(o.commitAll(ctx, steps, stored))
	}()
	(&decider{Owner: o, expected: time.Now()}).run(ctx, steps, stored)
	<-ended
	return context.Cause(ctx)
}

func (d *decider) run(ctx context.Context, steps chan<- *step, stored <-chan time.Duration) {
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for {
		var first input
		reports, requests := d.sources()
		select {
		case first = <-reports:
		case <-requests:
		case <-alarm.C:
		case took := <-stored:
			if d.noteStored(took); d.open == nil {
				continue
			}
		case <-ctx.Done():
			return
		}
		d.begin()
		if d.gather(first); d.storing {
			continue
		}
		steps <- d.seal()
		if d.sealed.Load() {
			<-ctx.Done()
			return
		}
		sleep := d.plan(ctx)
		d.expected = time.Now().Add(sleep)
		alarm.Reset(sleep)
	}
}

// sources are nil once the open step has enough from them. Clients also wait until the owner serves.
func (d *decider) sources() (reports <-chan input, requests <-chan struct{}) {
	if d.sealed.Load() {
		return nil, nil
	}
	if d.open == nil || !d.open.reports.full() {
		reports = d.inbox.reports
	}
	if d.serving && (d.open == nil || !d.open.requests.full()) {
		requests = d.inbox.requests.ready
	}
	return reports, requests
}

// begin opens a step, or moves the time of the open one on.
func (d *decider) begin() {
	now, leapt := d.clock.read()
	if d.core.Begin(now); leapt || time.Since(d.expected) > deafAfter {
		d.core.Excuse()
	}
	if d.expected = time.Now(); d.open == nil {
		d.open = &openStep{}
	}
}

// noteStored takes how long the journal took, or 0 for a step with no commit.
func (d *decider) noteStored(took time.Duration) {
	if took > 0 {
		d.commits.Observe(took)
	}
	if d.storing = false; time.Since(d.sealedAt) > deafAfter {
		// Workers have had no answers meanwhile.
		d.expected = d.sealedAt
		d.begin()
	}
}

// gather gives the core what is waiting. The loop is the only receiver, so what has been counted is there to take.
func (d *decider) gather(first input) {
	waiting := len(d.inbox.reports)
	if first.apply != nil {
		d.inbox.bytes.Add(-int64(first.size))
		d.take(&d.open.reports, first)
	}
	for ; waiting > 0 && !d.open.reports.full() && !d.sealed.Load(); waiting-- {
		report := <-d.inbox.reports
		d.inbox.bytes.Add(-int64(report.size))
		d.take(&d.open.reports, report)
	}
	if !d.serving {
		return
	}
	requests := d.inbox.requests
	select {
	case <-requests.ready:
	default:
	}
	for waiting = requests.len(); waiting > 0 && !d.open.requests.full() && !d.sealed.Load(); waiting-- {
		d.take(&d.open.requests, requests.pop())
	}
	if requests.len() > 0 {
		wake.Poke(requests.ready)
	}
}

func (d *decider) take(into *portion, in input) {
	began := time.Now()
	in.apply(d.core)
	into.inputs, into.bytes, into.took = into.inputs+1, into.bytes+in.size, into.took+time.Since(began)
	d.open.inputs = append(d.open.inputs, in)
}

// seal ends the open step. It does all that needs the core, which is in the next step by the time that this one is stored.
func (d *decider) seal() *step {
	d.sealedAt = time.Now()
	d.timeOut()
	d.housekeeper.beforeFlush()
	s := &step{inputs: d.open.inputs, Output: d.core.Flush()}
	if d.open, d.storing = nil, true; s.Commit != nil {
		s.view, s.stock = d.viewer.changesIn(s.Output, d.core), takeStock(d.core)
	}
	d.courier.take(s)
	d.payloads.follow(d.core.Payloads())
	// Whoever these wake asks again, and is answered after this step.
	d.watches.follow(s.Output)
	d.signals.raise(s.Output, d.core.Live() == 0)
	if live := d.core.Live(); !d.serving && !d.barrier.raised {
		// Every result that was stored while no owner ran has now been counted.
		d.serving, s.inputs = true, append(s.inputs, input{committed: func() { d.announce(live) }})
	}
	return s
}

// plan returns how long the loop may sleep, and starts on a timeout that is due.
func (o *Owner) plan(ctx context.Context) time.Duration {
	now, _ := (&clock{o.clock.anchor}).read()
	sleep := longestSleep
	if at, needed := o.core.NextWake(); needed {
		sleep = min(sleep, at.Sub(now))
	}
	if at, needed := o.core.NextTimeout(); needed && !o.barrier.raised {
		if at.After(now) {
			sleep = min(sleep, at.Sub(now))
		} else {
			o.raiseBarrier(ctx, now)
		}
	}
	return max(sleep, 0)
}

func (o *Owner) announce(liveJobs int) {
	close(o.serving)
	o.log.Info("serving", "epoch", o.claim.Epoch, "live_jobs", liveJobs)
	if data, err := wire.Binary.Encode(&pb.Announcement{Epoch: o.claim.Epoch, Admin: o.config.Admin}); err == nil {
		_ = o.config.Conn.Publish(o.names.Announcements(), data) // It only hastens what callers do anyway.
	}
}
