package core

import (
	"slices"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// CheckOwn returns the error for an unknown job, unless a caller submitted it.
func (c *Core) CheckOwn(caller, id string) error {
	if e := c.jobs.ByID(id); e == nil || e.Caller() != caller {
		return c.noSuchJob(id)
	}
	return nil
}

// CheckOwnPipeline is CheckOwn for a pipeline.
func (c *Core) CheckOwnPipeline(caller, id string) error {
	if p := c.jobs.Pipeline(id); p == nil || p.Steps[0].Caller() != caller {
		return c.noSuchPipeline(id)
	}
	return nil
}

// CheckNoClash is for a caller who cannot see others' jobs, and so must not be given one as a duplicate.
func (c *Core) CheckNoClash(caller string, batch []*pb.NewJob) error {
	for _, request := range batch {
		switch e := c.existing(c.types[request.Type], request); {
		case e == nil || e.Caller() == caller:
		case e == c.jobs.ByID(request.Id):
			return api.Errorf(api.ErrConflict, "another caller has a job with the id %s: choose another", request.Id)
		default:
			return api.Errorf(api.ErrConflict, "another caller has a job with the dedupe key %q: choose another", request.DedupeKey)
		}
	}
	return nil
}

// CheckNoPipelineClash is CheckNoClash for a pipeline.
func (c *Core) CheckNoPipelineClash(caller, id string) error {
	if c.jobs.Pipeline(id) != nil && c.CheckOwnPipeline(caller, id) != nil {
		return api.Errorf(api.ErrConflict, "another caller has a pipeline with the id %s: choose another", id)
	}
	return nil
}

// keptCallers bounds a job's record.
const keptCallers = 64

// withCallers notes whose workers have had a job, since only they may write to its log.
func withCallers(callers []string, workers []*worker) []string {
	for _, w := range workers {
		if caller := w.name.Caller(); caller != subjects.Anonymous && !slices.Contains(callers, caller) {
			callers = append(slices.Clip(callers), caller)
		}
	}
	return callers[max(len(callers)-max(keptCallers, len(workers)), 0):]
}
