package core

import (
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// reopen makes a job that has ended pending again. A parent goes back to waiting for its children.
func (c *Core) reopen(j *job, r *Retry) {
	was := j.State()
	status := c.jobs.SetState(j, jobs.Pending)
	status.Error, status.FinishedAt, status.Failures, status.Interruptions = "", 0, 0, 0
	status.ReadyAt, status.Delay, status.Progress = c.step.Now, pb.Delay_DELAY_UNSPECIFIED, nil
	if status.RetryRequest, status.Orphaned = r.token, false; !j.HasChildren() {
		status.Result = ""
	}
	c.liftExpiry(j)
	if c.enlist(j); j.Live.run != nil {
		j.Live.run.JobRetried(was)
	}
	for b := range j.Batches {
		c.resume(b)
	}
	c.jobs.Event(j, pb.EventKind_EVENT_KIND_JOB_RETRIED, r.Caller, "")
	c.holdWhileStopping(j)
	c.await(j)
	c.overtake(j)
}

// reviveAfter has the jobs that come after one that was reopened wait for it again.
func (c *Core) reviveAfter(e *entry, r *Retry) {
	if then := e.Siblings().Then(); then != nil && then != e {
		c.rewind(then.Job, r)
	}
	if p := e.Pipeline(); p != nil {
		again := map[string]bool{e.NameInFamily(): true}
		for step := range p.From(e.Ordinal + 1) {
			if slices.ContainsFunc(step.Job.Options().Needs, func(name string) bool { return again[name] }) {
				again[step.NameInFamily()] = c.rewind(step.Job, r)
			}
		}
	}
}

// rewind reports whether a job is to run again, now that one which it needs is. Even one that has
// completed is, since it was cleaning up after an end that no longer stands.
func (c *Core) rewind(j *job, r *Retry) bool {
	verdict, _ := j.Verdict()
	switch spec := j.Message().Spec; {
	case j.HasChildren():
		return false
	case j.Live.attempt != nil:
		const reason = "a job that it needs was retried"
		c.stop(j.Live.attempt, reason)
		c.requeue(c.end(j.Live.attempt, reason), reason)
	case j.State() == jobs.Pending:
		c.leaveLine(j)
		c.await(j)
	case j.State() == jobs.Canceled && !j.Status().Orphaned && !j.Skipped() && j.CanceledFor() != pb.CanceledFor_CANCELED_FOR_MAX_FAILURES:
		return false
	case j.Status().Orphaned && (verdict == jobs.Orphan || j.IsThen() && j.Siblings().Broken() > 1):
		if reason := whyOrphaned(j); reason != j.Status().Error {
			c.jobs.Edit(j).Error = reason
		}
		return false
	case j.Skipped() && (verdict == jobs.Skip || c.jobs.Twin(spec.Type, jobs.KeyHolder(spec), spec.Tenant, spec.Options.GetDedupeKey()) != nil):
		return false
	default:
		c.reopen(j, r)
	}
	return true
}
