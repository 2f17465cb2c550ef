package owner

import (
	"context"
	"time"

	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

const (
	// A step takes what is waiting, up to these, so batches form only under load.
	stepInputs = 4096
	stepBytes  = 4 << 20
	// Inputs that are left after stepTime wait for the next step, so that a burst of large ones holds up nothing.
	stepTime = 15 * time.Millisecond
	// deafAfter is how long a step or a late wake must last to excuse the workers.
	deafAfter = time.Second
	// longestSleep is so that a leap of the wall clock is noticed.
	longestSleep = time.Minute
)

func (o *Owner) loop(ctx context.Context) error {
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	// requests is nil until the owner serves.
	var requests chan struct{}
	var inputs []input
	expected := time.Now()
	for {
		var first input
		select {
		case first = <-o.inbox.reports:
		case <-requests:
		case <-alarm.C:
		case <-ctx.Done():
			return ctx.Err()
		}

		began := time.Now()
		o.begin(began.Sub(expected) > deafAfter)
		inputs = o.apply(inputs, first, requests != nil)
		if err := o.commit(ctx, inputs); err != nil {
			return err
		}
		if o.sealed.Load() {
			<-ctx.Done()
			return ctx.Err()
		}
		if requests == nil && !o.barrier.raised {
			// Every result that was stored while no owner ran has now been counted.
			requests = o.inbox.requests.ready
			o.announce()
		}
		sleep := o.plan(ctx)
		if expected = time.Now().Add(sleep); time.Since(began) > deafAfter {
			sleep, expected = 0, began
		}
		alarm.Reset(sleep)
		clear(inputs)
		inputs = inputs[:0]
	}
}

func (o *Owner) begin(wasDeaf bool) {
	now, leapt := o.clock.read()
	o.core.Begin(now)
	if wasDeaf || leapt {
		o.core.Excuse()
	}
}

// apply gives the core what is waiting, and returns that. Workers and clients each have their own part of a step.
func (o *Owner) apply(inputs []input, first input, serving bool) []input {
	began := time.Now()
	take := func(in input) {
		in.apply(o.core)
		inputs = append(inputs, in)
	}
	// The loop is the only receiver, so what has been counted is there to take.
	takeSome := func(waiting int, next func() input) {
		for n, size := min(waiting, stepInputs), 0; n > 0 && size < stepBytes && (size == 0 || time.Since(began) < stepTime) && !o.sealed.Load(); n-- {
			take(next())
			size += 1 + inputs[len(inputs)-1].size
		}
	}
	if first.apply != nil {
		take(first)
	}
	takeSome(len(o.inbox.reports), func() input { return <-o.inbox.reports })
	for _, report := range inputs {
		o.inbox.bytes.Add(-int64(report.size))
	}
	if requests := o.inbox.requests; serving {
		select {
		case <-requests.ready:
		default:
		}
		began = began.Add(stepTime / 2)
		if takeSome(requests.len(), requests.pop); requests.len() > 0 {
			wake.Poke(requests.ready)
		}
	}
	return inputs
}

func (o *Owner) commit(ctx context.Context, inputs []input) error {
	o.timeOut()
	o.housekeeper.beforeFlush()
	out := o.core.Flush()

	size := 0
	if out.Commit != nil {
		var err error
		if err = o.raiseFormat(ctx, out); err != nil {
			return err
		}
		began := time.Now()
		if size, err = o.streams.Journal.Append(ctx, out.Commit); err != nil {
			return err
		}
		o.commits.Observe(time.Since(began))
		if o.trouble.Swap(nil) != nil {
			o.log.Info("commits work again")
		}
	}
	return o.act(ctx, inputs, out, size)
}

// act does what may be done only once the step is stored.
func (o *Owner) act(ctx context.Context, inputs []input, out core.Output, size int) error {
	for _, m := range out.Messages {
		err := m.Encoding.Lend(m.Body, func(data []byte) error {
			if err := o.config.Conn.Publish(o.names.Work(m.Verb, m.Type, m.Worker), data); err != nil {
				o.log.Debug("a request was not sent, and will be repaired", "worker", m.Worker, "error", err)
			}
			return nil
		})
		if err != nil {
			o.log.Error("cannot encode a request", "worker", m.Worker, "error", err)
		}
	}
	for _, request := range out.Describes {
		o.tasks.Go(func() { o.describe(ctx, request) })
	}
	if out.Commit != nil {
		// A reply may lead to a read of history, which must know what to wait for.
		o.proof.Store(out.Commit.Counters.Proof)
		o.archiver.add(out, size)
		o.viewer.add(out, o.core)
		o.housekeeper.afterCommit(out, size)
	}
	for _, in := range inputs {
		if in.committed != nil {
			in.committed()
		}
	}
	o.watches.follow(out)
	o.signals.raise(out, o.core.Live() == 0)

	if out.Commit != nil {
		if pause := o.config.Gauge.pauseAfter(o.housekeeper, size); pause > 0 && !wake.After(ctx, pause) {
			return ctx.Err()
		}
	}
	if err := o.archiver.pacer.awaitRoom(ctx); err != nil {
		return err
	}
	return o.viewer.pacer.awaitRoom(ctx)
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

func (o *Owner) announce() {
	close(o.serving)
	o.log.Info("serving", "epoch", o.claim.Epoch, "live_jobs", o.core.Live())
	if data, err := wire.Binary.Encode(&pb.Announcement{Epoch: o.claim.Epoch, Admin: o.config.Admin}); err == nil {
		_ = o.config.Conn.Publish(o.names.Announcements(), data) // It only hastens what callers do anyway.
	}
}
