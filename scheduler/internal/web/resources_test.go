package web

import (
	"fmt"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func readJob(members string) (client.NewJob, error) {
	var body newJob
	if err := readBody(strings.NewReader(`{"type": "a", `+members+`}`), &body); err != nil {
		return client.NewJob{}, err
	}
	return body.convert()
}

func TestMemoryIsANumberOfBytesOrASize(t *testing.T) {
	for members, want := range map[string]string{
		`"cpus": 2.5, "memory": "16GiB", "resources": {"licence": 1}`: "2.5 17179869184 map[licence:1]",
		`"memory": 17179869184`: "0 17179869184 map[]", `"memory": 1.6e10`: "0 16000000000 map[]",
		`"cpus": 0, "memory": 0`: "-1 -1 map[]", `"cpus": null, "memory": null, "resources": null`: "0 0 map[]",
	} {
		job := expect.Must(readJob(members))
		expect.Equal(t, fmt.Sprint(job.CPUs, job.Memory, job.Resources), want)
	}
	for members, cause := range map[string]string{
		`"memory": "16"`: "memory: 16 has no unit", `"memory": -1`: "memory: -1 is neither", `"memory": 1.5`: "whole number", `"memory": true`: "memory: ", `"memory": 1e30`: "memory: ",
		`"cpus": -1`: "cpus: ", `"cpus": "2"`: "cpus: ", `"resources": {"a": -1}`: "resources: ", `"resources": {"gpu": 1}`: "give it as gpus",
	} {
		_, err := readJob(members)
		expect.Error(t, err, nil, cause)
	}
}

func FuzzMemoryThatIsTakenCanBeSubmitted(f *testing.F) {
	f.Add(`"16GiB"`)
	f.Add(`1.6e10`)
	f.Fuzz(func(t *testing.T, text string) {
		if !size(text).given() {
			return
		}
		if bytes, err := size(text).bytes(); err == nil {
			expect.NoError(t, client.NewJob{Type: "a", Memory: int64(bytes)}.Check())
			expect.Equal(t, int64(bytes) >= 0, true)
		}
	})
}

func TestMetricsHaveCapacityRequestsAndWhatWasMeasured(t *testing.T) {
	found := &snapshot{status: &pb.Status{Queues: []*pb.QueueInfo{{Name: "q"}}}, queues: []*pb.Metrics{{
		Capacity: &pb.Resources{Cpus: 8, Memory: 4096, Named: map[string]uint32{"licence": 2}}, Requested: &pb.Resources{Cpus: 2.5, Memory: 1024},
		Types: []*pb.TypeMetrics{{Type: "measured", CpuSeconds: 1.5, PeakMemory: 512}, {Type: "not"}},
	}}}
	registry, got := prometheus.NewRegistry(), map[string]string{}
	registry.MustRegister(found)
	for _, family := range expect.Must(registry.Gather()) {
		for _, metric := range family.Metric {
			got[family.GetName()] += fmt.Sprint(metric.Gauge.GetValue() + metric.Counter.GetValue())
		}
	}
	for name, want := range map[string]string{
		"cpus": "8", "cpus_requested": "2.5", "memory_bytes": "4096", "memory_requested_bytes": "1024", "resources": "2", "resources_requested": "0",
		"job_cpu_seconds_total": "1.5", "job_peak_memory_bytes": "512",
	} {
		expect.Equal(t, got["muster_"+name], want)
	}
	expect.Equal(t, fmt.Sprint(expect.Must(promlint.NewWithMetricFamilies(expect.Must(registry.Gather())).Lint())), "[]")
}
