package core

import (
	"cmp"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Retry reopens jobs that ended without completing. The records of shelved jobs
// lie in history, so it changes nothing and returns the places of those that
// fetched lacks, if there are any.
func (c *Core) Retry(caller string, request *pb.ChangeJobsRequest, fetched map[Place]*pb.Job) (*pb.ChangeJobsReply, []Place) {
	var missing []Place
	asked := map[Place]bool{}
	for _, id := range request.Ids {
		for _, e := range c.jobs.byID(id).family() {
			if at := e.place(); e.job == nil && e.unarchived == nil && fetched[at] == nil && !asked[at] {
				missing, asked[at] = append(missing, at), true
			}
		}
	}
	if len(missing) > 0 {
		return nil, missing
	}

	reply := &pb.ChangeJobsReply{Refused: map[string]*pb.Error{}}
	for _, id := range request.Ids {
		e := c.jobs.byID(id)
		if e == nil {
			reply.Refused[id] = c.noSuchJob(id)
			continue
		}
		token, record := limits.Clip(request.Request, limits.Label), e.record(fetched)
		if token != "" && record.Status.GetRetryRequest() == token {
			continue
		}
		if e.lacksSteps(fetched) {
			reply.Refused[id] = api.Errorf(api.ErrNotFound, "job %s cannot be retried: other steps of its pipeline are no longer kept", id)
			continue
		}
		if err := c.checkRetry(e, record.Spec); err != nil {
			reply.Refused[id] = api.AsError(err)
			continue
		}
		for _, member := range e.family() {
			if member.job == nil {
				c.unshelve(member, member.record(fetched))
			}
		}
		c.reopen(e.job, caller, token)
	}
	return reply, nil
}

// family is the entries that are shelved together: a pipeline's steps, or the one.
func (e *entry) family() []*entry {
	switch {
	case e == nil:
		return nil
	case e.pipeline != nil:
		return e.pipeline.steps
	}
	return []*entry{e}
}

// record returns nil for a job that only history has, and that was not fetched.
func (e *entry) record(fetched map[Place]*pb.Job) *pb.Job {
	switch {
	case e.job != nil:
		return e.job.message()
	case e.unarchived != nil:
		return e.unarchived
	}
	return fetched[e.place()]
}

// lacksSteps is for a pipeline whose start went with a purge of history.
func (e *entry) lacksSteps(fetched map[Place]*pb.Job) bool {
	for _, member := range e.family() {
		for _, need := range member.record(fetched).Spec.Options.GetNeeds() {
			if parent := e.pipeline.step(need); parent == nil || parent.pipeline != e.pipeline {
				return true
			}
		}
	}
	return false
}

func (c *Core) checkRetry(e *entry, spec *pb.JobSpec) error {
	if !e.state.Final() || e.state == completed {
		return api.Errorf(api.ErrConflict, "job %s is %s: only a failed, canceled or stale job can be retried", e.id, e.state.Word())
	}
	if twin := e.kind.liveKeys[spec.Options.GetDedupeKey()]; twin != nil {
		return api.Errorf(api.ErrConflict, "job %s has the same dedupe key as job %s, which is live", e.id, twin.id)
	}
	if parent := c.brokenNeed(spec); parent != nil {
		return api.Errorf(api.ErrConflict, "job %s needs job %s, which is %s: retry that one", e.id, parent.id, parent.state.Word())
	}
	return cmp.Or(c.beyondQuota(spec.Type, spec.Tenant, askOf(spec.Options)), c.roomForJobs(spec.Tenant, 1))
}

func (c *Core) reopen(j *job, caller, request string) {
	was := j.state
	status := c.setState(j, pending)
	status.Error, status.FinishedAt, status.Failures, status.Interruptions = "", 0, 0, 0
	status.ReadyAt, status.Delay, status.Progress = c.now, pb.Delay_DELAY_UNSPECIFIED, nil
	status.RetryRequest, status.Orphaned = request, false
	c.enlist(j)
	if j.run != nil {
		c.tally(j.run, was, -1)
	}
	c.jobEvent(j, pb.EventKind_EVENT_KIND_JOB_RETRIED, caller, "")
	c.await(j)
	if j.pipeline != nil {
		c.reviveDependants(j, caller, request)
	}
}
