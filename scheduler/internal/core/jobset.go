package core

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// SetJobs changes waiting jobs in place.
func (c *Core) SetJobs(caller string, request *pb.ChangeJobsRequest, change *api.JobChange) *pb.ChangeJobsReply {
	reply, detail := &pb.ChangeJobsReply{Refused: map[string]*pb.Error{}}, limits.Clip(describeChanges(request.Changes, nil), limits.Note)
	for _, id := range request.Ids {
		if err := c.setJob(caller, id, change, detail); err != nil {
			reply.Refused[id] = api.AsError(err)
		}
	}
	return reply
}

func (c *Core) setJob(caller, id string, change *api.JobChange, detail string) error {
	e := c.jobs.ByID(id)
	switch {
	case e == nil:
		return c.noSuchJob(id)
	case e.HasChildren() && !e.State().Final():
		return api.Errorf(api.ErrConflict, "job %s has run, and waits for its children: change those with --batch %[1]s", id)
	case !waitsToRun(e):
		return api.Errorf(api.ErrConflict, "job %s is %s: only a pending job can be changed", id, e.State().Word())
	}
	j, old := e.Job, e.Job.Message().Spec
	spec, err := change.Apply(old, c.step.Now)
	if err != nil {
		return api.Invalid(fmt.Errorf("job %s: %w", id, err))
	}
	if at := spec.Options.GetExpiresAt(); at != 0 && at != old.Options.GetExpiresAt() && j.LastAttempt() != nil {
		return api.Errorf(api.ErrConflict, "job %s has started before, so it cannot expire", id)
	}
	// The job stays its submitter's, whoever changes it.
	in, ask := intake{caller: j.Caller(), newFormat: true}, askOf(j, spec.Options)
	if err := c.beyondQuota(spec.Type, spec.Tenant, &ask); err != nil {
		return fmt.Errorf("job %s: %w", id, err)
	}
	in.addClass(c.typeOf(j), spec.Type, ask.ClassName())
	if growth := proto.Size(spec.Options) - proto.Size(old.Options); growth > smallGrowth {
		in.add(spec.Tenant, demand{bytes: int64(growth)})
	}
	if err := c.admit(&in); err != nil {
		return err
	}
	if delay := j.Status().GetDelay(); change.MovesStart() && (delay == pb.Delay_DELAY_BACKOFF || delay == pb.Delay_DELAY_SNOOZE) {
		status := c.jobs.Edit(j)
		status.ReadyAt, status.Delay = c.step.Now, pb.Delay_DELAY_UNSPECIFIED
	}
	c.respecify(j, spec, caller, detail)
	return nil
}

// respecify moves a waiting job to where a new spec places it.
func (c *Core) respecify(j *job, spec *pb.JobSpec, actor, detail string) {
	c.leaveLine(j)
	c.jobs.Respecify(j, spec)
	c.rejoin(j)
	c.jobs.Event(j, pb.EventKind_EVENT_KIND_JOB_CHANGED, actor, detail)
	c.await(j)
}
