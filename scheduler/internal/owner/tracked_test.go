package owner

import (
	"math"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestATrackedJobIsWhatAClientPrints(t *testing.T) {
	text, instant := rapid.StringN(1, 8, -1), rapid.Int64Range(1, 1<<62)
	rarely, value := rapid.SampledFrom([]string{"", "", "", "no"}), rapid.SampledFrom([]string{"", "{}", `{"a":["<",1e400]}`})
	seconds := rapid.SampledFrom([]float64{0, 1e-9, 0.000712, 2.5, 86400, 1e30, -1, math.NaN(), math.Inf(1)})
	jobs := rapid.Custom(func(t *rapid.T) *pb.Job {
		job := &pb.Job{Spec: &pb.JobSpec{
			Id: text.Draw(t, "id"), Type: "a", Tenant: rapid.String().Draw(t, "tenant"), Priority: rapid.Int32().Draw(t, "priority"),
			Payload: value.Draw(t, "payload"), SubmittedAt: instant.Draw(t, "submitted"),
			Batch: rarely.Draw(t, "batch"), Parent: rarely.Draw(t, "parent"), Then: rapid.Bool().Draw(t, "then"),
		}}
		for number := range rapid.Uint32Range(0, 2).Draw(t, "attempts") {
			ended := rapid.Int64Range(0, 1).Draw(t, "ended") * instant.Draw(t, "end")
			attempt := &pb.Attempt{Number: number + 1, Worker: "w", StartedAt: instant.Draw(t, "start"), FinishedAt: ended, Error: rarely.Draw(t, "failure")}
			if rapid.Bool().Draw(t, "measured") {
				attempt.Usage = &pb.Usage{PeakMemory: rapid.Uint64().Draw(t, "peak"), CpuSeconds: seconds.Draw(t, "cpu")}
			}
			if rarely.Draw(t, "request") != "" {
				attempt.Request = &pb.Resources{Cpus: 0.5}
			}
			job.Status = &pb.JobStatus{
				State: pb.JobState(rapid.Int32Range(1, 7).Draw(t, "state")), Attempts: append(job.Status.GetAttempts(), attempt),
				Result: value.Draw(t, "result"), Error: rarely.Draw(t, "error"), FinishedAt: ended, Children: uint32(len(rarely.Draw(t, "children"))),
			}
		}
		return job
	})
	for seed := range 1000 {
		job := jobs.Example(seed)
		expect.Equal(t, string(expect.Must(appendTracked(nil, "q", job))), string(expect.Must(wire.Marshal(client.JobFromProto("q", job)))))
	}
}

func TestARepairRecoversFamiliesAndOptionsFromTheView(t *testing.T) {
	job := &pb.Job{
		Spec: &pb.JobSpec{Id: "p.j", Type: "a", Payload: "{}", SubmittedBy: "ada", Batch: "b", Parent: "p", Then: true, Options: &pb.JobOptions{
			DedupeKey: "k", OnDuplicate: pb.OnDuplicate_ON_DUPLICATE_FOLLOW, ExpiresAt: 5, Prefer: map[string]string{"a": "b"}, Tags: map[string]string{"c": "d"},
			ExecutionTimeout: durationpb.New(time.Minute), RetryLimit: new(uint32(0)), When: pb.When_WHEN_ALWAYS,
		}},
		Status: &pb.JobStatus{State: pb.JobState_JOB_STATE_CANCELED, Children: 2, CanceledFor: pb.CanceledFor_CANCELED_FOR_EXPIRED},
	}
	expect.Equal(t, string(wire.Readable(Untrack(expect.Must(appendTracked(nil, "q", job))))), string(wire.Readable(job)))
}

func TestARepairRecoversRequestsAndUsageFromTheView(t *testing.T) {
	named := map[string]uint32{"licence": 1}
	job := &pb.Job{
		Spec: &pb.JobSpec{Id: "j", Type: "a", Payload: "{}", SubmittedBy: "ada", Options: &pb.JobOptions{Cpus: new(2.5), Memory: new(uint64(1 << 34)), Resources: named}},
		Status: &pb.JobStatus{State: pb.JobState_JOB_STATE_FAILED, Attempts: []*pb.Attempt{
			{Number: 1, Request: &pb.Resources{Cpus: 2.5, Memory: 1 << 34, Named: named}, Usage: &pb.Usage{PeakMemory: 1 << 30, CpuSeconds: 1.5}},
			{Number: 2},
		}},
	}
	tracked := expect.Must(appendTracked(nil, "q", job))
	expect.Contains(t, string(tracked), `"cpus":2.5,"memory":17179869184,"resources":{"licence":1},"peak_memory":1073741824,"cpu_seconds":1.5`)
	expect.Equal(t, proto.Equal(Untrack(tracked), job), true)
}
