package main

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"
)

// A queue is Muster or a peer, with its server running.
type queue interface {
	// fill submits in batches. Its time is 0 for a queue that has no such call.
	fill(ctx context.Context, l load) (outcome, error)
	submitSingly(ctx context.Context, l load) (outcome, error)
	// drain starts a worker on a full queue, and flow starts one and then submits. Both end once every completion is stored.
	drain(ctx context.Context, l load) (outcome, error)
	flow(ctx context.Context, l load) (outcome, error)
	latency(ctx context.Context, l load) (outcome, error)
	close()
}

// An outcome is what one of those took.
type outcome struct {
	Seconds float64 `json:"seconds"`
	// Busy is the part of the slots' time that was spent in handlers.
	Busy float64 `json:"busy"`
	// Millis has the time from each submit to its handler's start.
	Millis []float64 `json:"millis"`
}

func (o outcome) rate(count int) float64 {
	if o.Seconds == 0 {
		return 0
	}
	return float64(count) / o.Seconds
}

type opener func(ctx context.Context, at site) (queue, error)

// A scenario gets a new server, and adds its figures. jobs is the size of a plain drain.
type scenario struct {
	id   string
	site site
	run  func(ctx context.Context, q queue, jobs int, into figures) error
}

var scenarios = []scenario{
	{"drain", site{}, drainAndSubmit},
	{"few-slots", site{}, drainAndLatency},
	{"4k", site{}, largePayloads(4<<10, 4, submit4K, drain4K)},
	{"64k", site{}, largePayloads(64<<10, 40, submit64K, drain64K)},
	{"busy", site{}, slotUse(busy)},
	{"busy-slow", site{slowDisk: true}, slotUse(busySlow)},
	{"busy-far", site{slowDisk: true, farWorker: true}, slotUse(busyFar)},
	{"slow", site{slowDisk: true}, drainSlowly},
	{"million", site{}, submitAndRun},
}

func (s scenario) measure(ctx context.Context, open opener, under string, jobs int, into figures) (err error) {
	// A server may run as another user.
	if err := os.Chmod(under, 0o755); err != nil {
		return err
	}
	if s.site.dir, err = os.MkdirTemp(under, ""); err != nil {
		return err
	}
	q, err := open(ctx, s.site)
	if err == nil {
		err = s.run(ctx, q, jobs, into)
		q.close()
	}
	return errors.Join(err, removeAndSync(s.site.dir))
}

func fillAndDrain(ctx context.Context, q queue, l load) (filled, drained outcome, err error) {
	if filled, err = q.fill(ctx, l); err == nil {
		drained, err = q.drain(ctx, l)
	}
	return filled, drained, err
}

func drainAndSubmit(ctx context.Context, q queue, jobs int, into figures) error {
	filled, drained, err := fillAndDrain(ctx, q, load{jobs: jobs, payloadSize: smallPayload, slots: manySlots})
	if err != nil {
		return err
	}
	singly, err := q.submitSingly(ctx, load{jobs: jobs / 4, payloadSize: smallPayload})
	into[submitBatches], into[drainMany], into[submitSingly] = filled.rate(jobs), drained.rate(jobs), singly.rate(jobs/4)
	return err
}

func drainAndLatency(ctx context.Context, q queue, jobs int, into figures) error {
	_, drained, err := fillAndDrain(ctx, q, load{jobs: jobs, payloadSize: smallPayload, slots: fewSlots})
	if err != nil {
		return err
	}
	probed, err := q.latency(ctx, load{jobs: probes, payloadSize: smallPayload, slots: fewSlots})
	if err != nil {
		return err
	}
	slices.Sort(probed.Millis)
	into[drainFew], into[latencyP50], into[latencyP99] = drained.rate(jobs), probed.Millis[probes/2], probed.Millis[probes*99/100]
	return nil
}

// largePayloads runs one job for each share of a plain drain.
func largePayloads(size, share int, submit, drain *measure) func(context.Context, queue, int, figures) error {
	return func(ctx context.Context, q queue, jobs int, into figures) error {
		l := load{jobs: jobs / share, payloadSize: size, slots: manySlots}
		filled, drained, err := fillAndDrain(ctx, q, l)
		into[submit], into[drain] = filled.rate(l.jobs*size)/1e6, drained.rate(l.jobs)
		return err
	}
}

func slotUse(of *measure) func(context.Context, queue, int, figures) error {
	return func(ctx context.Context, q queue, jobs int, into figures) error {
		_, drained, err := fillAndDrain(ctx, q, load{jobs: jobs / 5, payloadSize: smallPayload, slots: fewSlots, jobTime: 10 * time.Millisecond})
		into[of] = 100 * drained.Busy
		return err
	}
}

func drainSlowly(ctx context.Context, q queue, jobs int, into figures) error {
	_, drained, err := fillAndDrain(ctx, q, load{jobs: jobs / 10, payloadSize: smallPayload, slots: 8})
	into[drainSlow] = drained.rate(jobs / 10)
	return err
}

func submitAndRun(ctx context.Context, q queue, jobs int, into figures) error {
	flowed, err := q.flow(ctx, load{jobs: 5 * jobs, payloadSize: smallPayload, slots: manySlots})
	into[flow] = flowed.rate(5 * jobs)
	return err
}
