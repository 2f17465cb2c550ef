package core

import (
	"slices"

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
	if p := c.pipeline(id); p == nil || p.Caller != caller {
		return c.noSuchPipeline(id)
	}
	return nil
}

// isSubmitter is true of a caller that sees only its own jobs.
func (c *Core) isSubmitter(caller string) bool {
	return c.config.Callers != nil && !c.config.Callers.Trusts(caller)
}

// keptApart reports whether neither of two callers may be given the other's job as a duplicate of its own.
func (c *Core) keptApart(a, b string) bool { return a != b && (c.isSubmitter(a) || c.isSubmitter(b)) }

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
