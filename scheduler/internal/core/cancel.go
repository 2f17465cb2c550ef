package core

import (
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// Cancel stops jobs, and runs with their detections. What is canceled already
// is no error, so that a request can be repeated.
func (c *Core) Cancel(caller string, request *pb.ChangeJobsRequest) *pb.ChangeJobsReply {
	reason := canceledBy(caller, request.Reason)
	reply := &pb.ChangeJobsReply{Refused: map[string]*pb.Error{}}
	for _, id := range request.Ids {
		switch e, r := c.jobs.ByID(id), c.detection.Run(id); {
		case e != nil && !e.State().Final():
			c.cancel(e.Job, caller, reason)
		case e != nil && e.State() != jobs.Canceled:
			reply.Refused[id] = api.Errorf(api.ErrConflict, "job %s has already ended: it is %s", id, e.State().Word())
		case e != nil:
		case r == nil:
			reply.Refused[id] = c.noSuchJob(id)
		case r.Active() && !r.Closing():
			c.closeRun(c.runs[id], detection.Canceled, caller, reason)
		case !r.Active() && r.Summary().State != detection.Canceled:
			reply.Refused[id] = api.Errorf(api.ErrConflict, "run %s has already ended: it is %s", id, r.Summary().State.Word())
		}
	}
	return reply
}

func canceledBy(caller, note string) string {
	if note == "" {
		return "canceled by " + caller
	}
	return "canceled by " + caller + ": " + limits.Clip(note, limits.Note)
}

func (c *Core) cancel(j *job, actor, reason string) {
	if a := j.Live.attempt; a != nil {
		c.stop(a, reason)
		c.end(a, reason)
	}
	// A step that was bound to be canceled with another can be revived with it too.
	if !c.orphan(j) {
		c.finish(j, jobs.Canceled, actor, reason)
	}
}

func (c *Core) noSuchJob(id string) *pb.Error {
	return api.Errorf(api.ErrNotFound, "there is no job %.130q in queue %s; one that has ended is kept only as long as the queue's retention", id, c.config.Queue)
}
