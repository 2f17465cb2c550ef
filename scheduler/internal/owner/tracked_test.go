package owner

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestATrackedJobIsWhatAClientPrints(t *testing.T) {
	text, instant := rapid.StringN(1, 8, -1), rapid.Int64Range(1, 1<<62)
	rarely, value := rapid.SampledFrom([]string{"", "", "", "no"}), rapid.SampledFrom([]string{"", "{}", `{"a":["<",1e400]}`})
	jobs := rapid.Custom(func(t *rapid.T) *pb.Job {
		job := &pb.Job{Spec: &pb.JobSpec{
			Id: text.Draw(t, "id"), Type: "a", Tenant: rapid.String().Draw(t, "tenant"), Priority: rapid.Int32().Draw(t, "priority"),
			Payload: value.Draw(t, "payload"), SubmittedAt: instant.Draw(t, "submitted"),
		}}
		for number := range rapid.Uint32Range(0, 2).Draw(t, "attempts") {
			ended := rapid.Int64Range(0, 1).Draw(t, "ended") * instant.Draw(t, "end")
			attempt := &pb.Attempt{Number: number + 1, Worker: "w", StartedAt: instant.Draw(t, "start"), FinishedAt: ended, Error: rarely.Draw(t, "failure")}
			job.Status = &pb.JobStatus{
				State: pb.JobState(rapid.Int32Range(1, 7).Draw(t, "state")), Attempts: append(job.Status.GetAttempts(), attempt),
				Result: value.Draw(t, "result"), Error: rarely.Draw(t, "error"), FinishedAt: ended,
			}
		}
		return job
	})
	for seed := range 1000 {
		job := jobs.Example(seed)
		expect.Equal(t, string(expect.Must(appendTracked(nil, "q", job))), string(expect.Must(wire.Marshal(client.JobFromProto("q", job)))))
	}
}
