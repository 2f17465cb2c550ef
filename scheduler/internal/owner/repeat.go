package owner

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

// A repeat is a submitted job whose id was there already. The job that has it may lie in history, so the two are compared outside the loop.
type repeat struct {
	index uint32
	given *pb.NewJob
	kept  core.Found
}

// repeatsIn leaves out those that are plainly the same.
func repeatsIn(state *core.Core, batch []*pb.NewJob, duplicates []uint32) (repeats []repeat) {
	for _, i := range duplicates {
		given := batch[i]
		kept, found := state.Record(given.Id)
		if spec := kept.Job.GetSpec(); found && given.Type != "" && (spec.GetType() != given.Type || spec.GetPayload() != cmp.Or(given.Payload, "{}")) {
			repeats = append(repeats, repeat{i, given, kept})
		}
	}
	return repeats
}

func (o *Owner) noteDifferences(ctx context.Context, repeats []repeat, reply *pb.SubmitReply) error {
	records := o.reader()
	for _, r := range repeats {
		kept, err := records.fetch(ctx, r.kept)
		if err != nil {
			return err
		}
		if kept != nil {
			noteDifference(reply, r.index, difference(kept.Spec, r.given.Type, r.given.Payload))
		}
	}
	return nil
}

// difference compares only the type of a job whose payload could not be read.
func difference(kept *pb.JobSpec, typeName, payload string) string {
	if kept.Payload == "" && kept.Type == typeName {
		return ""
	}
	return api.Difference(kept, typeName, payload)
}

func noteDifference(reply *pb.SubmitReply, index uint32, what string) {
	if what == "" {
		return
	}
	if reply.Differences == nil {
		reply.Differences = map[uint32]string{}
	}
	reply.Differences[index] = what
}

// compareJobs says what a submit would of duplicate ids, and makes no job. A job with no type is only looked for.
func (c call) compareJobs(ctx context.Context, request *pb.SubmitRequest) (*pb.SubmitReply, error) {
	if len(request.Jobs) > limits.BatchJobs {
		return nil, api.Errorf(api.ErrInvalid, "the batch has %d jobs, over the limit of %d", len(request.Jobs), limits.BatchJobs)
	}
	reply := &pb.SubmitReply{}
	repeats, err := ask(ctx, c, func(state *core.Core) ([]repeat, error) {
		for i, job := range request.Jobs {
			if c.stateOf(state, job.Id) != pb.JobState_JOB_STATE_UNSPECIFIED {
				reply.Duplicates = append(reply.Duplicates, uint32(i))
			}
		}
		return repeatsIn(state, request.Jobs, reply.Duplicates), nil
	})
	if err != nil {
		return nil, err
	}
	return reply, c.noteDifferences(ctx, repeats, reply)
}

// pipelineDifference names the first step that is not as it was.
func (o *Owner) pipelineDifference(ctx context.Context, given *pb.NewPipeline, kept []core.Found) (string, error) {
	records, specs := o.reader(), map[string]*pb.JobSpec{}
	for _, found := range kept {
		job, err := records.fetch(ctx, found)
		if job == nil {
			return "", err
		}
		specs[job.Spec.Options.GetStep()] = job.Spec
	}
	for _, step := range given.Steps {
		spec := specs[step.Name]
		if delete(specs, step.Name); spec == nil {
			return fmt.Sprintf("no step %q", step.Name), nil
		}
		if what := difference(spec, step.Type, step.Payload); what != "" {
			return fmt.Sprintf("a step %q that has %s", step.Name, what), nil
		}
		if max(spec.Options.When, pb.When_WHEN_COMPLETED) != max(step.When, pb.When_WHEN_COMPLETED) {
			return fmt.Sprintf("a step %q with another when", step.Name), nil
		}
		if !slices.Equal(slices.Sorted(slices.Values(spec.Options.Needs)), slices.Sorted(slices.Values(step.Needs))) {
			return fmt.Sprintf("a step %q that needs other steps", step.Name), nil
		}
	}
	if len(specs) > 0 {
		return fmt.Sprintf("a further step, %q", slices.Min(slices.Collect(maps.Keys(specs)))), nil
	}
	return "", nil
}
