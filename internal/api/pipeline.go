package api

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// StepID is the id of a pipeline step's job, or of a job's child.
func StepID(pipeline, step string) string { return pipeline + "." + step }

// OrderSteps checks a pipeline, and returns its steps with each after those that it needs. It sorts their needs.
func OrderSteps(pipeline *pb.NewPipeline) ([]*pb.NewStep, error) {
	if n := len(pipeline.Steps); n == 0 || n > limits.Steps {
		return nil, fmt.Errorf("a pipeline has from 1 to %d steps, and this has %d", limits.Steps, n)
	}
	if pipeline.Options.GetDedupeKey() != "" {
		return nil, errors.New("one dedupe key for a whole pipeline would make its steps duplicates of each other: give it to a step, or give the pipeline an id")
	}
	byName := map[string]*pb.NewStep{}
	var names []string
	for _, step := range pipeline.Steps {
		err := cmp.Or(subjects.CheckName("step", step.Name), CheckJob(JobOfStep(pipeline, step)), checkWhen(step.When))
		if step.When == pb.When_WHEN_FAILED && len(step.Needs) == 0 {
			err = errors.New("with when: failed it needs the steps whose failure it waits for")
		}
		if err != nil {
			return nil, fmt.Errorf("step %.64q: %w", step.Name, err)
		}
		if byName[step.Name] != nil {
			return nil, fmt.Errorf("there are two steps named %q", step.Name)
		}
		byName[step.Name], names = step, append(names, step.Name)
	}

	var ordered []*pb.NewStep
	placed := map[string]bool{}
	var place func(step *pb.NewStep, path []string) error
	place = func(step *pb.NewStep, path []string) error {
		if placed[step.Name] {
			return nil
		}
		if at := slices.Index(path, step.Name); at >= 0 {
			return fmt.Errorf("the steps form a cycle: %s needs %s", strings.Join(path[at:], " needs "), step.Name)
		}
		for _, need := range step.Needs {
			if byName[need] == nil {
				return fmt.Errorf("step %q needs %.64q, which is not a step%s", step.Name, need, spelling.Suggest(need, slices.Values(names)))
			}
			if err := place(byName[need], append(path, step.Name)); err != nil {
				return err
			}
		}
		step.Needs = slices.Compact(slices.Sorted(slices.Values(step.Needs)))
		placed[step.Name], ordered = true, append(ordered, step)
		return nil
	}
	for _, step := range pipeline.Steps {
		if err := place(step, nil); err != nil {
			return nil, err
		}
	}
	return ordered, nil
}

// JobOfStep has the pipeline's options where the step's are silent.
func JobOfStep(pipeline *pb.NewPipeline, step *pb.NewStep) *pb.NewJob {
	job := Override(&pb.NewJob{Id: StepID(pipeline.Id, step.Name), Type: step.Type, Payload: step.Payload, Trace: pipeline.Trace}, pipeline.Options)
	if job.Tenant = cmp.Or(pipeline.Tenant, job.Tenant); step.When > pb.When_WHEN_COMPLETED {
		// Cleaning up is needed however late it comes.
		job.Expire = nil
	}
	job.Priority = cmp.Or(step.Priority, Override(job, step.Options).Priority)
	return job
}

func checkWhen(when pb.When) error {
	if when < 0 || when > pb.When_WHEN_FAILED {
		return errors.New("when is completed, always or failed")
	}
	return nil
}

// PipelineOf is what a schedule with steps submits, under an id.
func PipelineOf(schedule *pb.Schedule, id string) *pb.NewPipeline {
	pipeline := &pb.NewPipeline{Id: id, Tenant: schedule.Tenant, Options: schedule.Options}
	if schedule.Priority != 0 {
		pipeline.Options = proto.CloneOf(cmp.Or(schedule.Options, &pb.Options{}))
		pipeline.Options.Priority = &schedule.Priority
	}
	for _, s := range schedule.Steps {
		pipeline.Steps = append(pipeline.Steps, &pb.NewStep{Name: s.Name, Type: s.Type, Payload: s.Payload, Needs: s.Needs, When: s.When, Options: s.Options})
	}
	return pipeline
}

// ScheduledSteps is the reverse of PipelineOf, for the steps.
func ScheduledSteps(steps []*pb.NewStep) (scheduled []*pb.Step) {
	for _, s := range steps {
		step := &pb.Step{Name: s.Name, Type: s.Type, Payload: s.Payload, Needs: s.Needs, When: s.When, Options: s.Options}
		if s.Priority != 0 {
			step.Options = proto.CloneOf(cmp.Or(s.Options, &pb.Options{}))
			step.Options.Priority = &s.Priority
		}
		scheduled = append(scheduled, step)
	}
	return scheduled
}

// ScheduledJobs lists the job of a schedule, or those of its steps.
func ScheduledJobs(schedule *pb.Schedule, id string) (all []*pb.NewJob) {
	if len(schedule.Steps) == 0 {
		job := Override(&pb.NewJob{Id: id, Type: schedule.Type, Payload: schedule.Payload}, schedule.Options)
		job.Tenant, job.Priority = cmp.Or(schedule.Tenant, job.Tenant), cmp.Or(schedule.Priority, job.Priority)
		return []*pb.NewJob{job}
	}
	pipeline := PipelineOf(schedule, id)
	for _, step := range pipeline.Steps {
		all = append(all, JobOfStep(pipeline, step))
	}
	return all
}

// GiveOptions keeps a schedule's tenant and priority out of its options, since release 1 knows only those.
func GiveOptions(schedule *pb.Schedule, o Options) (err error) {
	if schedule.Tenant, o.Tenant = o.Tenant, ""; o.Priority != nil {
		schedule.Priority, o.Priority = int32(*o.Priority), nil
	}
	schedule.Options, err = OptionsToProto(&o)
	return Invalid(err)
}
