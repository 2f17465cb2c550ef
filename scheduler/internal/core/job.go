package core

import (
	"cmp"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/placement"
)

type (
	job   = jobs.Job[live]
	entry = jobs.Entry[live]
)

// live is what the core keeps with a job that has not ended. Such a job is in line, waits for a step, or has an attempt.
type live struct {
	line.Job
	attempt *attempt
	run     *run
}

var endEvents = [...]pb.EventKind{
	jobs.Completed: pb.EventKind_EVENT_KIND_JOB_COMPLETED,
	jobs.Failed:    pb.EventKind_EVENT_KIND_JOB_FAILED,
	jobs.Canceled:  pb.EventKind_EVENT_KIND_JOB_CANCELED,
	jobs.Stale:     pb.EventKind_EVENT_KIND_JOB_STALE,
}

func (c *Core) typeOf(j *job) *jobType { return c.types[j.Type.Name] }

// create makes a pending job of a spec that has been checked.
func (c *Core) create(spec *pb.JobSpec) *job {
	j := c.jobs.Create(spec)
	c.enlist(j).meter.Submitted()
	c.jobs.Event(j, pb.EventKind_EVENT_KIND_JOB_SUBMITTED, spec.SubmittedBy, "")
	c.await(j)
	return j
}

// enlist takes what a job holds for as long as it is live, and returns its type. finish gives it back.
func (c *Core) enlist(j *job) *jobType {
	t, tenant, options := c.typeNamed(j.Type.Name), c.tenants.named(j.Tenant()), j.Options()
	j.Live.Ordinal, t.submitter = j.Ordinal, cmp.Or(t.submitter, j.Caller())
	c.line.Join(&j.Live.Job, new(specOf(j, t, tenant)))
	c.countLive(tenant, 1)
	if id := options.GetRun(); id != "" && c.runs[id] != nil {
		j.Live.run = c.runs[id]
		j.Live.run.AddJob(j.Ordinal)
	}
	return t
}

func specOf(j *job, t *jobType, tenant *tenant) line.Spec {
	spec := line.Spec{Type: &t.Type, Tenant: &tenant.Tenant, Ask: placement.AskOf(j.Options()), Key: j.Options().GetConcurrencyKey(), Priority: j.Priority, Caller: j.Caller()}
	// A job that was retried by hand has no failures, and still has a worker to avoid.
	spec.Ask.Retry = j.Status().GetAvoidWorker() != "" && j.LastAttempt().GetError() != ""
	return spec
}

// await puts a pending job in line, unless it must wait for a step.
func (c *Core) await(j *job) {
	if avoid := j.Status().GetAvoidWorker(); avoid != "" {
		j.Live.Prefer = &placement.Preference{Avoid: avoid}
	}
	if j.UnmetNeed() == nil {
		c.line.Wait(&j.Live.Job, j.Since())
	}
}

// finish ends a live job that has no attempt.
func (c *Core) finish(j *job, state pb.JobState, actor, reason string) {
	t := c.typeOf(j)
	c.hints.forget(j)
	c.line.Leave(&j.Live.Job)
	status := c.jobs.SetState(j, state)
	status.Error, status.FinishedAt = reason, c.step.Now
	c.jobs.Event(j, endEvents[state], actor, reason)
	t.meter.Ended(state)
	c.countLive(c.tenants.named(j.Tenant()), -1)

	// A job that was canceled before it had a try has done nothing that needs a rest.
	tried := state != jobs.Canceled || status.Failures+status.Interruptions > 0 || j.LastAttempt().GetFinishedAt() == c.step.Now
	if key := j.SharedKey(); key != "" && tried {
		t.detection.Cool(key, state == jobs.Completed)
	}
	if r := j.Live.run; r != nil {
		j.Live.run = nil
		r.JobEnded(state)
		c.followRun(r)
	}
	if j.Pipeline != nil {
		c.stepEnded(j.Pipeline)
	}
}
