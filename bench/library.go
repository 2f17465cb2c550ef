package main

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// A library is a queue that is used from Go, in this process.
type library interface {
	submit(ctx context.Context, job payload) error
	// submitBatch returns errors.ErrUnsupported if the queue has no such call.
	submitBatch(ctx context.Context, jobs []payload) error
	// settle gets the queue ready for a drain, off the clock.
	settle(ctx context.Context) error
	// work runs jobs until stop is called. Each handler decodes its payload, and calls handle.
	work(ctx context.Context, slots int, handle func()) (stop func(), err error)
	// drained reports whether the completions of all these jobs are stored.
	drained(ctx context.Context, jobs int) (bool, error)
	close()
}

// inGo makes a queue of a library, as node/serve.js does of those for Node.
type inGo struct{ library }

func timed(do func() error) (outcome, error) {
	began := time.Now()
	err := do()
	return outcome{Seconds: time.Since(began).Seconds()}, err
}

func (q inGo) fill(ctx context.Context, l load) (outcome, error) {
	took, err := timed(func() (err error) {
		for left := l.jobs; left > 0 && err == nil; left -= l.batchSize() {
			batch := make([]payload, min(left, l.batchSize()))
			for i := range batch {
				batch[i] = l.payload()
			}
			err = q.submitBatch(ctx, batch)
		}
		return err
	})
	if errors.Is(err, errors.ErrUnsupported) {
		_, err = q.submitSingly(ctx, l)
		return outcome{}, err
	}
	return took, err
}

func (q inGo) submitSingly(ctx context.Context, l load) (outcome, error) {
	return timed(func() error {
		var next atomic.Int64
		group, ctx := errgroup.WithContext(ctx)
		for range submitters {
			group.Go(func() (err error) {
				for err == nil && next.Add(1) <= int64(l.jobs) {
					err = q.submit(ctx, l.payload())
				}
				return err
			})
		}
		return group.Wait()
	})
}

func (q inGo) drain(ctx context.Context, l load) (outcome, error) {
	if err := q.settle(ctx); err != nil {
		return outcome{}, err
	}
	return q.run(ctx, l, func() error { return nil })
}

func (q inGo) flow(ctx context.Context, l load) (outcome, error) {
	return q.run(ctx, l, func() error {
		_, err := q.fill(ctx, l)
		return err
	})
}

func (q inGo) run(ctx context.Context, l load, meanwhile func() error) (outcome, error) {
	var ended atomic.Int64
	var use slotClock
	began := time.Now()
	stop, err := q.work(ctx, l.slots, func() {
		if l.jobTime > 0 {
			use.spend(l.jobTime)
		}
		ended.Add(1)
	})
	if err != nil {
		return outcome{}, err
	}
	defer stop()
	if err = meanwhile(); err == nil {
		err = await(ctx, 10*time.Minute, func() (bool, error) {
			// Asking costs the queue time, so it waits until it can be true.
			if ended.Load() < int64(l.jobs) {
				return false, nil
			}
			return q.drained(ctx, l.jobs)
		})
	}
	return outcome{Seconds: time.Since(began).Seconds(), Busy: use.part(l.slots)}, err
}

// A slotClock adds up the time in handlers, from the first start to the last end.
type slotClock struct {
	mu          sync.Mutex
	busy        time.Duration
	first, last time.Time
}

func (c *slotClock) spend(d time.Duration) {
	began := time.Now()
	time.Sleep(d)
	ended := time.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.busy == 0 {
		c.first = began
	}
	c.busy, c.last = c.busy+ended.Sub(began), ended
}

func (c *slotClock) part(slots int) float64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return float64(c.busy) / float64(max(c.last.Sub(c.first), 1)) / float64(slots)
}

func (q inGo) latency(ctx context.Context, l load) (probed outcome, err error) {
	if err := q.settle(ctx); err != nil {
		return probed, err
	}
	starts := make(chan time.Time, l.jobs)
	stop, err := q.work(ctx, l.slots, func() { starts <- time.Now() })
	if err != nil {
		return probed, err
	}
	defer stop()
	for range l.jobs {
		time.Sleep(probeGap)
		sent := time.Now()
		if err := q.submit(ctx, l.payload()); err != nil {
			return probed, err
		}
		select {
		case at := <-starts:
			probed.Millis = append(probed.Millis, float64(at.Sub(sent).Microseconds())/1000)
		case <-time.After(time.Minute):
			return probed, errors.New("a job did not start within a minute")
		case <-ctx.Done():
			return probed, ctx.Err()
		}
	}
	return probed, nil
}

func await(ctx context.Context, patience time.Duration, met func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(poll) {
		if done, err := met(); done || err != nil {
			return err
		}
	}
	return ctx.Err()
}
