package core

import (
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Cancel stops jobs, and runs with their detections. What is canceled already
// is no error, so that a request can be repeated.
func (c *Core) Cancel(caller string, request *pb.ChangeJobsRequest) *pb.ChangeJobsReply {
	reason := canceledBy(caller, request.Reason)
	reply := &pb.ChangeJobsReply{Refused: map[string]*pb.Error{}}
	for _, id := range request.Ids {
		switch e, r := c.jobs.byID(id), c.runs[id]; {
		case e != nil && !e.state.Final():
			c.cancel(e.job, caller, reason)
		case e != nil && e.state != canceled:
			reply.Refused[id] = api.Errorf(api.ErrConflict, "job %s has already ended: it is %s", id, e.state.Word())
		case e == nil && r == nil:
			reply.Refused[id] = c.noSuchJob(id)
		case e == nil && r.active():
			c.cancelRun(r, caller, reason)
		case e == nil && r.run().State != pb.RunState_RUN_STATE_CANCELED:
			reply.Refused[id] = api.Errorf(api.ErrConflict, "run %s has already ended: it is %s", id, r.run().State.Word())
		}
	}
	return reply
}

func canceledBy(caller, why string) string {
	if why == "" {
		return "canceled by " + caller
	}
	return "canceled by " + caller + ": " + limits.Clip(why, limits.Note)
}

func (c *Core) cancel(j *job, actor, reason string) {
	if a := j.attempt; a != nil {
		c.recall(a, reason)
		c.end(a, reason)
	}
	c.finish(j, canceled, actor, reason)
}

func (c *Core) noSuchJob(id string) *pb.Error {
	return api.Errorf(api.ErrNotFound, "there is no job %.130q in queue %s; one that has ended is kept only as long as the queue's retention", id, c.config.Queue)
}
