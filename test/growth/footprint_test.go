//go:build linux

package growth

import (
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

// restTime lets an admin give back the memory of a burst, and trim its journal.
const restTime = 20 * time.Second

// BenchmarkMemory gives what is resident with a backlog at rest, and the most that was while it came.
func BenchmarkMemory(b *testing.B) {
	binary := testproc.Build(b)
	for _, backlog := range []struct {
		name              string
		jobs, payloadSize int
		tracked           string
	}{
		{"1M-of-100B", 1_000_000, 100, "all"}, {"1M-untracked", 1_000_000, 100, "off"}, {"5M-of-100B", 5_000_000, 100, "all"},
		{"1.1GiB-of-4KB", 290_000, 4 << 10, "all"}, {"1.1GiB-of-64KB", 18_000, 64 << 10, "all"}, {"10GiB-of-64KB", 164_000, 64 << 10, "all"},
	} {
		b.Run(backlog.name, func(b *testing.B) {
			r := newRig(b, binary, "--storage-limit=24GiB")
			expect.Must(r.client.SetQueue(b.Context(), client.Settings{"max_backlog": backlog.jobs, "tracked_jobs": backlog.tracked}))
			r.payloadSize = backlog.payloadSize
			r.fill(backlog.jobs)
			time.Sleep(restTime)
			b.ReportMetric(r.memory("VmRSS"), "MiB")
			b.ReportMetric(r.memory("VmHWM"), "peak-MiB")
			if backlog.payloadSize >= 1<<10 {
				// Stored payloads come back through memory.
				r.work()
				b.ReportMetric(r.drain(backlog.jobs), "jobs/s")
				b.ReportMetric(r.memory("VmHWM"), "drained-peak-MiB")
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkDisk gives the bytes that stay of a finished job. One that has waited is in KV twice.
func BenchmarkDisk(b *testing.B) {
	const jobs = 200_000
	binary := testproc.Build(b)
	for _, way := range []string{"prompt", "waited", "untracked"} {
		r := newRig(b, binary)
		if r.work(); way == "untracked" {
			expect.Must(r.client.SetQueue(b.Context(), client.Settings{"tracked_jobs": "off"}))
		}
		if way == "prompt" {
			r.submit(jobs)
		} else {
			r.fill(jobs)
		}
		r.drain(jobs)
		time.Sleep(restTime / 2)
		b.ReportMetric(r.disk()*mebibyte/jobs, way+"-B/job")
	}
	b.ReportMetric(0, "ns/op")
}
