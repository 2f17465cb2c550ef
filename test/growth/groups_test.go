//go:build linux

package growth

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/worker"
)

func BenchmarkLargeBatch(b *testing.B) {
	r, ctx := newRig(b, testproc.Build(b)), b.Context()
	r.work()
	expect.Must(r.client.SetQueue(ctx, client.Settings{"max_finished": 2 * largeBacklog}))
	for name, size := range map[string]int{"small": 1000, "large": largeBacklog} {
		jobs := make([]client.NewJob, 1000)
		for first := 0; first < size; first += len(jobs) {
			for i := range jobs {
				jobs[i] = client.NewJob{Type: "plain", Batch: name, Payload: map[string]int{"n": first + i}}
			}
			expect.Must(r.client.SubmitBatch(ctx, jobs))
		}
		expect.Must(r.client.WaitBatch(ctx, name))
	}
	r.awaitView()
	show := func(name string) float64 {
		return medianTime(101, func() { expect.Must(r.client.Batch(ctx, name)) })
	}
	b.ReportMetric(show("large"), "show-ms")
	b.ReportMetric(show("large")/show("small"), "show-of-small")
	b.ReportMetric(medianTime(501, r.runOne), "job-alone-ms")
	r.beside("search", func() {
		expect.Equal(b, len(expect.Must(r.client.IDs(ctx, client.Filter{Where: []string{"payload.n=500000"}}))), 1)
	})
	b.ReportMetric(timed(func() { expect.NoError(b, client.WriteCSV(io.Discard, r.client.BatchResults(ctx, "large"))) }).Seconds(), "csv-s")
	b.ReportMetric(0, "ns/op")
}

func BenchmarkManyChildren(b *testing.B) {
	r, ctx := newRig(b, testproc.Build(b)), b.Context()
	r.work()
	r.runOne()
	r.beside("split-and-join", func() {
		parent := expect.Must(r.client.Wait(ctx, expect.Must(r.client.Submit(ctx, client.NewJob{Type: "split"})).ID))
		expect.Equal(b, string(parent.Result), fmt.Sprint(limits.Children))
	})
	b.ReportMetric(0, "ns/op")
}

// handleSplits adds a type that makes the most children that a job can have, with one that reads all their results.
func handleSplits(w *worker.Worker) {
	w.Describe("split", worker.Descriptor{Spawns: []string{"plain", "join"}})
	worker.Handle(w, "split", func(_ context.Context, job *worker.Job[struct{}]) (none struct{}, err error) {
		for i := 0; i < limits.Children && err == nil; i++ {
			err = job.Spawn(worker.Child{Name: fmt.Sprint("p", i), Type: "plain", Payload: randomPayload(100)})
		}
		return none, job.Spawn(worker.Child{Name: "join", Type: "join", Then: true})
	})
	worker.Handle(w, "join", func(ctx context.Context, job *worker.Job[struct{}]) (int, error) {
		for _, name := range job.Needs {
			if err := job.Parent(ctx, name, &json.RawMessage{}); err != nil {
				return 0, err
			}
		}
		return len(job.Needs), nil
	})
}

// beside times some work, and the jobs of another tenant that run one after another meanwhile.
func (r *rig) beside(name string, work func()) {
	done, neighbours := make(chan struct{}), make(chan []float64)
	go func() {
		var took []float64
		for {
			select {
			case <-done:
				neighbours <- took
				return
			default:
				took = append(took, medianTime(1, r.runOne))
			}
		}
	}()
	r.b.ReportMetric(timed(work).Seconds(), name+"-s")
	close(done)
	took := <-neighbours
	r.b.ReportMetric(median(took), "job-beside-"+name+"-ms")
	r.b.ReportMetric(slices.Max(took), "slowest-beside-"+name+"-ms")
}
