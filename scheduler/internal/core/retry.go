package core

import (
	"cmp"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// A Retry is a request to reopen jobs that ended without completing. It can take several steps.
type Retry struct {
	Caller  string
	Request *pb.ChangeJobsRequest
	// Fetched is where the caller puts the records that Core.Retry asks for.
	Fetched map[jobs.Place]*pb.Job
	Reply   *pb.ChangeJobsReply
	// done counts the request's ids that have been dealt with.
	done int
}

// NewRetry has done nothing yet.
func NewRetry(caller string, request *pb.ChangeJobsRequest) *Retry {
	return &Retry{Caller: caller, Request: request, Fetched: map[jobs.Place]*pb.Job{}, Reply: &pb.ChangeJobsReply{Refused: map[string]*pb.Error{}}}
}

// Done reports whether the reply is whole.
func (r *Retry) Done() bool { return r.done == len(r.Request.Ids) }

// Retry does a slice of one. The records of finished jobs lie in history, so it returns the places of those that it needs next.
func (c *Core) Retry(r *Retry) (missing []jobs.Place) {
	budget, asked := step.Slice, map[jobs.Place]bool{}
	for _, id := range r.Request.Ids[r.done:] {
		e := c.jobs.ByID(id)
		if e != nil {
			for _, member := range e.Family() {
				if budget--; member.Job == nil && !asked[member.Place()] && member.Record(r.Fetched) == nil {
					missing, asked[member.Place()] = append(missing, member.Place()), true
				}
			}
		}
		if len(missing) == 0 {
			if err := c.retry(r, id, e); err != nil {
				r.Reply.Refused[id] = api.AsError(err)
			}
			r.done++
		}
		if budget <= 0 {
			break
		}
	}
	return missing
}

func (c *Core) retry(r *Retry, id string, e *entry) error {
	if e == nil {
		return c.noSuchJob(id)
	}
	token, record := limits.Clip(r.Request.Request, limits.Label), e.Record(r.Fetched)
	if token != "" && record.Status.GetRetryRequest() == token {
		return nil
	}
	if !e.Pipeline.Whole(r.Fetched) {
		return api.Errorf(api.ErrNotFound, "job %s cannot be retried: other steps of its pipeline are no longer kept", id)
	}
	if err := c.checkRetry(e, record.Spec, r.Fetched); err != nil {
		return err
	}
	c.jobs.Withdraw(e, r.Fetched)
	c.reopen(e.Job, r.Caller, token)
	if e.Pipeline != nil {
		c.reviveSteps(e.Pipeline, r.Caller, token)
	}
	return nil
}

func (c *Core) checkRetry(e *entry, spec *pb.JobSpec, fetched map[jobs.Place]*pb.Job) error {
	if !e.Broken() {
		return api.Errorf(api.ErrConflict, "job %s is %s: only a failed, canceled or stale job can be retried", e.ID, e.State().Word())
	}
	keyHolder := spec.SubmittedBy
	if spec.Options.GetRun() != "" {
		keyHolder = ""
	}
	if twin := c.jobs.Twin(spec.Type, keyHolder, spec.Tenant, spec.Options.GetDedupeKey()); twin != nil {
		return api.Errorf(api.ErrConflict, "job %s has the same dedupe key as job %s, which is live", e.ID, twin.ID)
	}
	if r := c.runs[spec.Options.GetRun()]; r != nil && r.Closing() {
		return api.Errorf(api.ErrConflict, "the run of job %s is still being canceled: retry it once that has ended", e.ID)
	}
	for _, name := range spec.Options.GetNeeds() {
		if parent := e.Pipeline.Step(name); parent.Broken() {
			return api.Errorf(api.ErrConflict, "job %s needs job %s, which is %s: retry that one", e.ID, parent.ID, parent.State().Word())
		}
	}
	more := demandOf(spec.Tenant, spec.Payload)
	for _, other := range e.Family() {
		// The steps of a pipeline come back from history together.
		if other != e && other.Job == nil {
			record := other.Record(fetched)
			more.bytes += demandOf(record.Spec.Payload, record.Status.GetResult()).bytes
		}
	}
	// The job stays its submitter's, whoever retries it.
	return cmp.Or(
		c.beyondQuota(spec.Type, spec.Tenant, new(placement.AskOf(spec.Options))),
		c.roomForTypes(spec.SubmittedBy, spec.Type), c.roomForJobs(spec.SubmittedBy, spec.Tenant, more),
	)
}

func (c *Core) reopen(j *job, caller, request string) {
	was := j.State()
	status := c.jobs.SetState(j, jobs.Pending)
	status.Error, status.FinishedAt, status.Failures, status.Interruptions = "", 0, 0, 0
	status.ReadyAt, status.Delay, status.Progress = c.step.Now, pb.Delay_DELAY_UNSPECIFIED, nil
	status.RetryRequest, status.Orphaned = request, false
	if c.enlist(j); j.Live.run != nil {
		j.Live.run.JobRetried(was)
	}
	c.jobs.Event(j, pb.EventKind_EVENT_KIND_JOB_RETRIED, caller, "")
	c.holdWhileStopping(j)
	c.await(j)
}
