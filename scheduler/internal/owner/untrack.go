package owner

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// Untrack turns a value of the view back into a job. It returns nil if the view left out the payload.
func Untrack(value []byte) *pb.Job {
	var job client.Job
	if json.Unmarshal(value, &job) != nil || job.ID == "" || len(job.Payload) == 0 {
		return nil
	}
	spec := &pb.JobSpec{
		Id: job.ID, Type: job.Type, Tenant: job.Tenant, Priority: int32(job.Priority), Payload: string(job.Payload),
		SubmittedAt: instantOf(job.SubmittedAt), SubmittedBy: cmp.Or(job.SubmittedBy, subjects.Anonymous), Batch: job.Batch, Parent: job.Parent, Then: job.Then,
	}
	options := &pb.JobOptions{
		DedupeKey: job.DedupeKey, NotBefore: instantOf(job.NotBefore), ConcurrencyKey: job.ConcurrencyKey, Require: job.Require, Summary: job.Summary,
		Run: job.Run, Schedule: job.Schedule, Pipeline: job.Pipeline, Step: job.Step, Needs: job.Needs, Nodes: uint32(job.Nodes), Hook: job.Hook,
	}
	// What a view holds was checked when the job was made.
	if given, err := api.JobOf(&api.Options{OnDuplicate: job.OnDuplicate, RetryLimit: job.RetryLimit}); err == nil {
		options.OnDuplicate, options.RetryLimit = given.OnDuplicate, given.RetryLimit
	}
	if timeout, err := spelling.Duration(job.ExecutionTimeout); err == nil || job.ExecutionTimeout == "none" {
		options.ExecutionTimeout = durationpb.New(timeout)
	}
	options.When, _ = api.WhenToProto(job.When)
	options.Tags, options.Prefer, options.ExpiresAt = job.Tags, job.Prefer, instantOf(job.ExpiresAt)
	if job.GPUs > 0 {
		options.Gpus = new(uint32(job.GPUs))
	}
	if job.CPUs > 0 {
		options.Cpus = &job.CPUs
	}
	if job.Memory > 0 {
		options.Memory = new(uint64(job.Memory))
	}
	options.Resources, _ = api.NamedToProto(job.Resources) // They were checked when the job was submitted.
	if job.TraceParent != "" {
		options.Trace = &pb.Trace{Parent: job.TraceParent}
	}
	if proto.Size(options) > 0 {
		spec.Options = options
	}
	status := &pb.JobStatus{State: stateNamed(string(job.State)), Result: string(job.Result), Error: job.Error, FinishedAt: instantOf(job.FinishedAt), Orphaned: job.Blocked}
	status.Children, status.CanceledFor = uint32(job.Children), pb.CanceledFor(pb.CanceledFor_value["CANCELED_FOR_"+strings.ToUpper(job.CanceledFor)])
	for _, a := range job.Attempts {
		status.Attempts = append(status.Attempts, untrackAttempt(a))
	}
	if job.State == client.Completed && len(job.Result) == 0 {
		// Nothing tells a result that was too large from none.
		status.Error = "recovered by a repair: any result over 16 KiB was lost"
	}
	return &pb.Job{Spec: spec, Status: status}
}

func untrackAttempt(a client.Attempt) *pb.Attempt {
	attempt := &pb.Attempt{
		Number: uint32(a.Number), Worker: a.Worker, StartedAt: instantOf(a.StartedAt), FinishedAt: instantOf(a.FinishedAt), Error: a.Error, Gpus: uint32(a.GPUs),
	}
	named, _ := api.NamedToProto(a.Resources) // As for the job's.
	if request := (&pb.Resources{Cpus: a.CPUs, Memory: uint64(a.Memory), Named: named}); proto.Size(request) > 0 {
		attempt.Request = request
	}
	if a.PeakMemory > 0 || a.CPUSeconds > 0 {
		attempt.Usage = &pb.Usage{PeakMemory: uint64(a.PeakMemory), CpuSeconds: a.CPUSeconds}
	}
	return attempt
}

func instantOf(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixNano()
}
