//go:build linux

package growth

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

// A benchReport is what `muster bench --json` prints.
type benchReport struct {
	SubmitPerSecond       float64 `json:"submit_per_second"`
	SingleSubmitPerSecond float64 `json:"single_submit_per_second"`
	DrainPerSecond        float64 `json:"drain_per_second"`
	LatencyP50            float64 `json:"latency_p50_ms"`
	LatencyP99            float64 `json:"latency_p99_ms"`
}

func musterBench(b *testing.B, binary string, flags ...string) (report benchReport) {
	expect.NoError(b, json.Unmarshal(run(b, append([]string{binary, "bench", "--json"}, flags...)...), &report))
	expect.Equal(b, min(report.SubmitPerSecond, report.SingleSubmitPerSecond, report.DrainPerSecond, report.LatencyP50, report.LatencyP99) > 0, true)
	return report
}

// BenchmarkBreadth gives each drain rate as a part of the plain one, in rounds of all in turn.
func BenchmarkBreadth(b *testing.B) {
	binary, ratios := testproc.Build(b), map[string][]float64{}
	for range 3 {
		plain := musterBench(b, binary).DrainPerSecond
		for name, flags := range map[string][]string{
			"10000-tenants": {"--tenants=10000"}, "200-types": {"--types=200"},
			"1000-workers-of-2": {"--workers=1000"}, "1000-workers-of-16": {"--workers=1000", "--slots=16000"},
			"1000-workers-of-100": {"--workers=1000", "--slots=100000"},
		} {
			ratios[name] = append(ratios[name], musterBench(b, binary, flags...).DrainPerSecond/plain)
		}
	}
	for name, each := range ratios {
		b.ReportMetric(median(each), name)
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkThreeReplicas has all three nodes on this machine, and so on one disk.
func BenchmarkThreeReplicas(b *testing.B) {
	binary := testproc.Build(b)
	one := musterBench(b, binary)
	var servers []string
	routes := []string{testproc.FreeAddress(), testproc.FreeAddress(), testproc.FreeAddress()}
	for i, route := range routes {
		servers = append(servers, testproc.FreeAddress())
		testproc.Start(b, nil, binary, "admin", "serve", fmt.Sprint("--name=a", i), "--data-dir", b.TempDir(), "--http-listen=",
			"--nats-listen", servers[i], "--cluster-listen", route, "--routes", strings.Join(routes, ","))
	}
	c := connect(b, strings.Join(servers, ","))
	expect.Eventually(b, "the cluster is whole", func() bool { return len(expect.Must(c.Status(b.Context())).Admins) == len(routes) })
	three := musterBench(b, binary, "--server", strings.Join(servers, ","))
	b.ReportMetric(three.DrainPerSecond, "drain/s")
	b.ReportMetric(three.DrainPerSecond/one.DrainPerSecond, "of-one-replica")
	b.ReportMetric(three.SubmitPerSecond, "submit/s")
	b.ReportMetric(three.SingleSubmitPerSecond, "single-submit/s")
	b.ReportMetric(three.LatencyP50, "p50-ms")
	b.ReportMetric(three.LatencyP99, "p99-ms")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkCommands runs `true`, eight at a time, as jobs and under xargs.
func BenchmarkCommands(b *testing.B) {
	const jobs = 5000
	r, jobFile := newRig(b, testproc.Build(b)), filepath.Join(b.TempDir(), "jobs.yaml")
	expect.NoError(b, os.WriteFile(jobFile, []byte("types:\n  plain:\n    run: [\"true\"]\n"), 0o600))
	testproc.Start(b, nil, r.binary, "worker", "run", "--server", r.server, "--jobs", jobFile, "--slots=8", "--log-level=warn")
	r.fill(jobs)
	expect.Eventually(b, "the worker has joined", func() bool { return expect.Must(r.client.QueueInfo(b.Context())).Workers == 1 })
	rate := r.drain(jobs)
	expect.Equal(b, len(expect.Must(r.client.IDs(b.Context(), client.Filter{States: []client.State{client.Completed}}))), jobs)
	xargs := jobs / timed(func() { run(b, "sh", "-c", fmt.Sprint("seq ", jobs, " | xargs -P 8 -n 1 true")) }).Seconds()
	b.ReportMetric(rate, "jobs/s")
	b.ReportMetric(xargs, "xargs/s")
	b.ReportMetric(rate/xargs, "of-xargs")
	b.ReportMetric(0, "ns/op")
}
