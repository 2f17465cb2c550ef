//go:build linux

package growth

import (
	"slices"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

const smallBacklog, largeBacklog = 100_000, 1_000_000

func BenchmarkBacklog(b *testing.B) {
	binary := testproc.Build(b)
	var rates []float64
	for range 3 {
		small := newRig(b, binary)
		small.work()
		small.fill(smallBacklog)
		rates = append(rates, small.drain(smallBacklog))
		small.admin.Kill()
	}

	r := newRig(b, binary)
	r.work()
	r.fill(largeBacklog)
	b.ReportMetric(r.memory("VmHWM"), "filled-MiB")
	b.ReportMetric(timed(func() {
		r.admin.Kill()
		r.admin.Start()
		r.runOne()
	}).Seconds(), "restart-s")
	r.awaitView()
	b.ReportMetric(r.memory("VmHWM"), "restarted-MiB")
	rate := r.drain(largeBacklog)
	b.ReportMetric(r.memory("VmHWM"), "drained-MiB")
	b.ReportMetric(rate, "jobs/s")
	b.ReportMetric(rate/median(rates), "of-small-backlog")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkQueries times whole commands, with a million jobs waiting and a million finished.
func BenchmarkQueries(b *testing.B) {
	r := newRig(b, testproc.Build(b))
	r.work()
	expect.Must(r.client.Submit(b.Context(), client.NewJob{Type: "unserved", Tenant: "rare"}))
	finished := r.fill(largeBacklog)
	r.enable(true)
	expect.Must(r.client.Wait(b.Context(), finished))
	expect.Eventually(b, "the backlog has drained", func() bool { return expect.Must(r.client.QueueInfo(b.Context())).Jobs.Live() == 1 })
	waiting := r.fill(largeBacklog)
	b.ReportMetric(r.memory("VmHWM"), "MiB")

	commands := map[string][]string{
		"list": {"job", "list"}, "list-finished": {"job", "list", "--state=completed"}, "list-rare": {"job", "list", "--tenant=rare"},
		"show": {"job", "show", waiting}, "show-finished": {"job", "show", finished}, "status": {"status"},
	}
	ask := func(args []string) {
		run(b, slices.Concat([]string{r.binary}, args, []string{"--server", r.server})...)
	}
	for name, args := range commands {
		b.ReportMetric(medianTime(11, func() { ask(args) }), name+"-ms")
	}

	b.ReportMetric(medianTime(501, r.runOne), "job-alone-ms")
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			expect.Must(r.client.IDs(b.Context(), client.Filter{Tenant: "rare"}))
			select {
			case <-stop:
				return
			default:
			}
		}
	}()
	b.ReportMetric(medianTime(501, r.runOne), "job-beside-rare-lists-ms")
	close(stop)
	<-stopped
	b.ReportMetric(0, "ns/op")
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// medianTime is in milliseconds.
func medianTime(tries int, do func()) float64 {
	took := make([]float64, tries)
	for i := range took {
		took[i] = float64(timed(do)) / float64(time.Millisecond)
	}
	return median(took)
}

// BenchmarkForgetting drains a backlog in a queue that must forget a job for each one that ends.
func BenchmarkForgetting(b *testing.B) {
	const jobs = 500_000
	binary := testproc.Build(b)
	for _, tracked := range []string{"all", "off"} {
		r := newRig(b, binary)
		expect.Must(r.client.SetQueue(b.Context(), client.Settings{"max_finished": 10_000, "tracked_jobs": tracked}))
		r.work()
		r.fill(jobs)
		b.ReportMetric(r.drain(jobs), tracked+"-jobs/s")
		r.admin.Kill()
	}
	b.ReportMetric(0, "ns/op")
}
