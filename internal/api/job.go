package api

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// DefaultTenant has the jobs that name no tenant.
const DefaultTenant = "default"

// CheckJob returns an error unless a job can be submitted.
func CheckJob(job *pb.NewJob) error {
	if err := subjects.CheckName("job type", job.Type); err != nil {
		return err
	}
	if job.Id != "" {
		if err := subjects.CheckID(job.Id); err != nil {
			return err
		}
	}
	switch {
	case job.Nodes > limits.Nodes || job.GetGpus() > limits.GPUs:
		return fmt.Errorf("a job takes at most %d nodes, and %d GPUs on each", limits.Nodes, limits.GPUs)
	case job.Delay != nil && job.At != nil:
		return errors.New("a job takes a delay or a time, not both")
	case job.Delay != nil && (job.Delay.AsDuration() < 0 || job.Delay.AsDuration() > spelling.MaxDuration):
		return errors.New("the delay must be from 0 to 50 years")
	case job.At != nil && (job.At.CheckValid() != nil || job.At.Seconds < 0 || job.At.AsTime().Year() > 2200):
		return fmt.Errorf("the time %s is not between 1970 and 2200", job.At.AsTime().Format(time.DateOnly))
	}
	return cmp.Or(
		checkWork(job.Payload, job.Tenant, job.DedupeKey),
		limits.CheckText("concurrency key", job.ConcurrencyKey, limits.Key),
		limits.CheckLabels(job.Require),
		CheckResources(&pb.Resources{Cpus: job.GetCpus(), Memory: job.GetMemory(), Named: job.Resources}),
	)
}

// CheckProposal returns an error unless a proposal can become a job.
func CheckProposal(p *pb.Proposal) error { return checkWork(p.Payload, p.Tenant, p.DedupeKey) }

func checkWork(payload, tenant, dedupeKey string) error {
	return cmp.Or(
		limits.CheckJSON("payload", []byte(cmp.Or(payload, "{}")), limits.Payload),
		limits.CheckText("tenant", tenant, limits.Tenant),
		limits.CheckText("dedupe key", dedupeKey, limits.Key),
	)
}

// StepID is the id of a pipeline step's job.
func StepID(pipeline, step string) string { return pipeline + "." + step }

// OrderSteps checks a pipeline, and returns its steps with each after those that it needs. It sorts their needs.
func OrderSteps(pipeline *pb.NewPipeline) ([]*pb.NewStep, error) {
	if n := len(pipeline.Steps); n == 0 || n > limits.Steps {
		return nil, fmt.Errorf("a pipeline has from 1 to %d steps, and this has %d", limits.Steps, n)
	}
	byName := map[string]*pb.NewStep{}
	var names []string
	for _, step := range pipeline.Steps {
		err := cmp.Or(
			subjects.CheckName("step", step.Name),
			CheckJob(&pb.NewJob{Type: step.Type, Id: StepID(pipeline.Id, step.Name), Payload: step.Payload, Tenant: pipeline.Tenant}),
		)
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
