package main

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// These match `muster bench`.
const (
	manySlots, fewSlots = 2000, 100
	batchSize           = 1000
	submitters          = 64
	probes              = 500
	probeGap            = 5 * time.Millisecond
	poll                = 10 * time.Millisecond
)

var payload = strings.Repeat("x", 100)

// figures are rates in jobs a second, and latencies in milliseconds. One that does not apply is 0.
type figures struct {
	drainMany, drainFew, submitBatches, submitSingly, latencyP50, latencyP99, drainPython float64
}

// A peer is another queue, with its server running.
type peer interface {
	submit(ctx context.Context) error
	// submitBatch returns errors.ErrUnsupported if the peer has no such call.
	submitBatch(ctx context.Context, jobs int) error
	// settle gets the peer ready for a drain, off the clock.
	settle(ctx context.Context) error
	// work runs jobs until stop is called. It calls started in each handler.
	work(ctx context.Context, slots int, started func()) (stop func(), err error)
	// drained reports whether the completions of all these jobs are stored.
	drained(ctx context.Context, jobs int) (bool, error)
	close()
}

type opener func(ctx context.Context, dir string) (peer, error)

// measurePeer gives each number of slots a new server, as Muster gets.
func measurePeer(open opener) func(context.Context, string, int) (figures, error) {
	return func(ctx context.Context, dir string, jobs int) (f figures, err error) {
		err = withPeer(ctx, open, dir, func(p peer) (err error) {
			if f.submitBatches, err = fill(ctx, p, jobs); err != nil {
				return err
			}
			if f.drainMany, err = drain(ctx, p, jobs, manySlots); err != nil {
				return err
			}
			f.submitSingly, err = rate(jobs/4, func() error { return submitSingly(ctx, p, jobs/4) })
			return err
		})
		return f, errors.Join(err, withPeer(ctx, open, dir, func(p peer) (err error) {
			if _, err = fill(ctx, p, jobs); err != nil {
				return err
			}
			if f.drainFew, err = drain(ctx, p, jobs, fewSlots); err != nil {
				return err
			}
			f.latencyP50, f.latencyP99, err = latency(ctx, p)
			return err
		}))
	}
}

func withPeer(ctx context.Context, open opener, under string, use func(peer) error) error {
	// A server may run as another user.
	if err := os.Chmod(under, 0o755); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(under, "")
	if err != nil {
		return err
	}
	p, err := open(ctx, dir)
	if err != nil {
		return err
	}
	defer p.close()
	return use(p)
}

func rate(jobs int, do func() error) (float64, error) {
	began := time.Now()
	err := do()
	return float64(jobs) / time.Since(began).Seconds(), err
}

// fill returns the rate of submits in batches, or 0 for a peer that has none.
func fill(ctx context.Context, p peer, jobs int) (float64, error) {
	perSecond, err := rate(jobs, func() (err error) {
		for left := jobs; left > 0 && err == nil; left -= batchSize {
			err = p.submitBatch(ctx, min(left, batchSize))
		}
		return err
	})
	if errors.Is(err, errors.ErrUnsupported) {
		return 0, submitSingly(ctx, p, jobs)
	}
	return perSecond, err
}

func submitSingly(ctx context.Context, p peer, jobs int) error {
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for range submitters {
		group.Go(func() (err error) {
			for err == nil && next.Add(1) <= int64(jobs) {
				err = p.submit(ctx)
			}
			return err
		})
	}
	return group.Wait()
}

func drain(ctx context.Context, p peer, jobs, slots int) (float64, error) {
	if err := p.settle(ctx); err != nil {
		return 0, err
	}
	var started atomic.Int64
	began := time.Now()
	stop, err := p.work(ctx, slots, func() { started.Add(1) })
	if err != nil {
		return 0, err
	}
	defer stop()
	err = await(ctx, 10*time.Minute, func() (bool, error) {
		// Asking costs the peer time, so it waits until it can be true.
		if started.Load() < int64(jobs) {
			return false, nil
		}
		return p.drained(ctx, jobs)
	})
	return float64(jobs) / time.Since(began).Seconds(), err
}

func latency(ctx context.Context, p peer) (p50, p99 float64, err error) {
	if err := p.settle(ctx); err != nil {
		return 0, 0, err
	}
	starts := make(chan time.Time, probes)
	stop, err := p.work(ctx, fewSlots, func() { starts <- time.Now() })
	if err != nil {
		return 0, 0, err
	}
	defer stop()
	var took []float64
	for range probes {
		time.Sleep(probeGap)
		sent := time.Now()
		if err := p.submit(ctx); err != nil {
			return 0, 0, err
		}
		select {
		case at := <-starts:
			took = append(took, float64(at.Sub(sent).Microseconds())/1000)
		case <-time.After(time.Minute):
			return 0, 0, errors.New("a job did not start within a minute")
		case <-ctx.Done():
			return 0, 0, ctx.Err()
		}
	}
	slices.Sort(took)
	return took[probes/2], took[probes*99/100], nil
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
