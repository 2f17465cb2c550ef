package core

import (
	"cmp"
	"time"

	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/placement"
)

type (
	job   = jobs.Job[live]
	entry = jobs.Entry[live]
	batch = jobs.Batch[live]
)

// live is what the core keeps with a job that has not ended. Such a job is in line, waits for other jobs, or has an attempt.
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
	// The id may be that of a job that was canceled and dropped a moment ago.
	if c.stopping[j.ID] != nil {
		c.jobs.Edit(j)
		c.holdWhileStopping(j)
	}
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
		if j.Live.run.AddJob(); j.HasChildren() {
			j.Live.run.CountParents(1)
		}
	}
	return t
}

func specOf(j *job, t *jobType, tenant *tenant) line.Spec {
	return line.Spec{Type: &t.Type, Tenant: &tenant.Tenant, Ask: askOf(j, j.Options()), Key: j.Options().GetConcurrencyKey(), Priority: j.Priority, Caller: j.Caller()}
}

func askOf(j *job, options *pb.JobOptions) placement.Ask {
	ask := placement.AskOf(options)
	// A job that was retried by hand has no failures, and still has a worker to avoid.
	ask.Retry = j.Status().GetAvoidWorker() != "" && j.LastAttempt().GetError() != ""
	ask.Batches, ask.UnlistedNeeds = batchLimitsOf(j), hasUnlistedNeeds(j)
	return ask
}

func batchLimitsOf(j *job) placement.BatchLimits {
	return placement.BatchLimits{j.Family().Limit(), j.NamedBatch().Limit()}
}

// executionTimeout and retryLimit are a job's own, or else its type's.
func executionTimeout(j *job, policy *settings.Policy) time.Duration {
	if own := j.Options().GetExecutionTimeout(); own != nil {
		return own.AsDuration()
	}
	return policy.ExecutionTimeout
}

func retryLimit(j *job, policy *settings.Policy) int {
	if options := j.Options(); options != nil && options.RetryLimit != nil {
		return int(*options.RetryLimit)
	}
	return policy.RetryLimit
}

// finish ends a live job that has no attempt.
func (c *Core) finish(j *job, state pb.JobState, reason string) {
	c.finishFor(j, state, pb.CanceledFor_CANCELED_FOR_UNSPECIFIED, "", reason)
}

func (c *Core) finishFor(j *job, state pb.JobState, cause pb.CanceledFor, actor, reason string) {
	t := c.typeOf(j)
	c.hints.forget(j)
	c.line.Leave(&j.Live.Job)
	status := c.jobs.End(j, state, cause, reason)
	c.jobs.Event(j, endEvents[state], actor, reason)
	t.meter.Ended(state)
	c.noteOutcome(j, t, reason)
	if c.countLive(c.tenants.named(j.Tenant()), -1); standsAlone(j) {
		return
	}
	c.forgetExpiry(j)
	c.makeWay(j)

	// A job that was canceled before it had a try has done nothing that needs a rest.
	tried := state != jobs.Canceled || status.Failures+status.Interruptions > 0 || j.HasChildren() || j.LastAttempt().GetFinishedAt() == c.step.Now
	if key := j.SharedKey(); key != "" && tried {
		t.detection.Cool(key, state == jobs.Completed)
	}
	if r := j.Live.run; r != nil {
		if j.Live.run = nil; j.HasChildren() {
			r.CountParents(-1)
		}
		r.JobEnded(state)
		c.followRun(r)
	}
	if children := c.jobs.ChildrenOf(j.Entry); children != nil && children.Counts.Live() > 0 {
		c.reconsiderAll(children, nil)
	}
	for b := range j.Batches {
		c.memberEndedIn(b, state)
	}
}
