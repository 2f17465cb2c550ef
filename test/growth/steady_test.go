//go:build linux

package growth

import (
	"flag"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

var steadyFor = flag.Duration("steady", 10*time.Minute, "how long the steady load lasts")

// BenchmarkSteady compares the most memory and disk in the last fifth of a steady
// load with those in the third, by when retention has set in.
func BenchmarkSteady(b *testing.B) {
	const perSecond, fifths = 10_000, 5
	r := newRig(b, testproc.Build(b))
	r.work()
	var memory, disk [fifths]float64
	began, jobs := time.Now(), 0
	for tick := range time.Tick(time.Second * 1000 / perSecond) {
		fifth := int(tick.Sub(began) * fifths / *steadyFor)
		if fifth >= fifths {
			break
		}
		r.submit(1000)
		if jobs += 1000; jobs%perSecond == 0 {
			memory[fifth], disk[fifth] = max(memory[fifth], r.memory("VmRSS")), max(disk[fifth], r.disk())
		}
	}
	b.Logf("MiB in each fifth: memory %.0f, disk %.0f", memory, disk)
	b.ReportMetric(float64(jobs)/steadyFor.Seconds(), "jobs/s")
	b.ReportMetric(memory[4]/memory[2], "memory-growth")
	b.ReportMetric(disk[4]/disk[2], "disk-growth")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkIdle has one worker connected.
func BenchmarkIdle(b *testing.B) {
	const period, ticksPerSecond = time.Minute, 100
	r := newRig(b, testproc.Build(b))
	r.work()
	r.runOne()
	used := func() float64 {
		// The fields for time in user and kernel mode are the 14th and 15th.
		fields := strings.Fields(r.proc("stat"))
		return float64(expect.Must(strconv.Atoi(fields[13]))+expect.Must(strconv.Atoi(fields[14]))) / ticksPerSecond
	}
	before := used()
	time.Sleep(period)
	b.ReportMetric(100*(used()-before)/period.Seconds(), "percent-of-a-core")
	b.ReportMetric(r.memory("VmRSS"), "MiB")
	b.ReportMetric(0, "ns/op")
}
