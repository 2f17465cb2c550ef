// Package bench measures a Muster through its public libraries, with workers in
// processes of their own. Its jobs decode their payloads, and do nothing more.
package bench

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/muster/muster/client"
)

const (
	batchSize  = 1000
	submitters = 64
	poll       = 10 * time.Millisecond
	jobType    = "bench"
	// Past mostProcesses, workers share processes. Each still has a connection of its own.
	mostProcesses = 10
)

// Options say what to measure.
type Options struct {
	// Server is "" to start an admin, with its data in a folder under the present one.
	Server string
	Queue  string
	NATS   []nats.Option
	// Child returns the command that calls Serve in another process, with these arguments.
	Child func(args ...string) []string

	// Slots are shared among the Workers.
	Jobs, Slots, Workers, Tenants, Types, PayloadSize int
	// Progress hears how far each phase has come.
	Progress func(phase string, done, total int)
}

// A Report is what was measured.
type Report struct {
	Jobs        int `json:"jobs"`
	Slots       int `json:"slots"`
	Workers     int `json:"workers"`
	Tenants     int `json:"tenants"`
	Types       int `json:"types"`
	PayloadSize int `json:"payload_size"`

	// SubmitPerSecond is in batches of 1,000, and SingleSubmitPerSecond one at a time from 64 goroutines.
	SubmitPerSecond       float64 `json:"submit_per_second"`
	SingleSubmitPerSecond float64 `json:"single_submit_per_second"`
	// DrainPerSecond counts until every completion is committed and tracked in KV.
	DrainPerSecond float64 `json:"drain_per_second"`
	// The latencies are from a submit to its handler's start, in an idle queue.
	LatencyP50 float64 `json:"latency_p50_ms"`
	LatencyP99 float64 `json:"latency_p99_ms"`
}

type run struct {
	Options
	client         *client.Client
	conn           *nats.Conn
	noise          *noise
	types, tenants []string
}

// Run measures, and stops all that it started.
func Run(ctx context.Context, options Options) (report Report, err error) {
	r := &run{Options: options, noise: newNoise()}
	if r.types, r.tenants = names(jobType, r.Types), []string{""}; r.Tenants > 1 {
		r.tenants = names("tenant", r.Tenants)
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	children := &children{command: r.Child, fail: fail}
	defer children.stop()
	if err := r.connect(children); err != nil {
		return report, err
	}
	defer r.client.Close()
	defer r.conn.Close()
	if err := r.prepare(ctx, children); err != nil {
		return report, err
	}

	report = Report{Jobs: r.Jobs, Slots: r.Slots, Workers: r.Workers, Tenants: r.Tenants, Types: r.Types, PayloadSize: r.PayloadSize}
	singles := max(r.Jobs/4, 1)
	for _, phase := range []struct {
		rate *float64
		jobs int
		run  func(context.Context, int) error
	}{
		{&report.SubmitPerSecond, r.Jobs, r.submitBatches}, {&report.DrainPerSecond, r.Jobs, r.drain},
		{&report.SingleSubmitPerSecond, singles, r.submitSingly}, {new(float64), singles, r.drain},
	} {
		// What one phase leaves to be written behind must not slow the next.
		if err := r.awaitView(ctx); err != nil {
			return report, err
		}
		began := time.Now()
		if err := phase.run(ctx, phase.jobs); err != nil {
			return report, err
		}
		*phase.rate = float64(int(float64(phase.jobs) / time.Since(began).Seconds()))
	}
	report.LatencyP50, report.LatencyP99, err = r.latency(ctx)
	return report, err
}

func (r *run) job(n int) client.NewJob {
	return client.NewJob{Type: r.types[n%r.Types], Tenant: r.tenants[n%r.Tenants], Payload: r.noise.payload(r.PayloadSize)}
}

func names(prefix string, count int) []string {
	all := make([]string, count)
	for i := range all {
		all[i] = fmt.Sprint(prefix, "-", i)
	}
	return all
}

func (r *run) enable(ctx context.Context, enabled bool) error {
	var group errgroup.Group
	for _, name := range r.types {
		group.Go(func() error {
			_, err := r.client.SetType(ctx, name, client.Settings{"enabled": enabled})
			return err
		})
	}
	return group.Wait()
}

func (r *run) submitBatches(ctx context.Context, jobs int) error {
	batch := make([]client.NewJob, 0, batchSize)
	for n := range jobs {
		if batch = append(batch, r.job(n)); len(batch) < batchSize && n < jobs-1 {
			continue
		}
		if _, err := r.client.SubmitBatch(ctx, batch); err != nil {
			return err
		}
		batch = batch[:0]
		r.Progress("submit in batches", n+1, jobs)
	}
	return nil
}

func (r *run) submitSingly(ctx context.Context, jobs int) error {
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for i := range submitters {
		group.Go(func() error {
			for n := int(next.Add(1)); n <= jobs; n = int(next.Add(1)) {
				if _, err := r.client.Submit(ctx, r.job(n)); err != nil {
					return err
				}
				if i == 0 {
					r.Progress("submit singly", n, jobs)
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// drain leaves the type paused, as it found it.
func (r *run) drain(ctx context.Context, jobs int) error {
	if err := r.enable(ctx, true); err != nil {
		return err
	}
	for {
		info, err := r.client.QueueInfo(ctx)
		if err != nil {
			return err
		}
		if r.Progress("drain", jobs-int(info.Jobs.Live()), jobs); info.Jobs.Live() == 0 {
			return errors.Join(r.awaitView(ctx), r.enable(ctx, false))
		}
		time.Sleep(poll)
	}
}
