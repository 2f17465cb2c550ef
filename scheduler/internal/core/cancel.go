package core

import (
	"fmt"
	"time"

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
	c.cancelFor(j, &doom{actor: actor, reason: reason})
}

func (c *Core) cancelFor(j *job, d *doom) {
	if a := j.Live.attempt; a != nil {
		c.stop(a, d.reason)
		c.end(a, d.reason)
	}
	// A step that was bound to be canceled with another can be revived with it too.
	if verdict, _ := j.Verdict(); verdict == jobs.Orphan && !j.HasChildren() {
		c.orphan(j)
	} else {
		c.finishFor(j, jobs.Canceled, d.cause, d.actor, d.reason)
	}
}

// A doom is why a live job must be canceled.
type doom struct {
	actor, reason string
	cause         pb.CanceledFor
}

// doomOf returns nil for a job that may go on. A new owner can tell the same from the records.
func (c *Core) doomOf(j *job) *doom {
	if r := j.Live.run; r != nil && r.Closing() {
		return &doom{actor: r.Record.ClosedBy, reason: r.Summary().Error}
	}
	for parent := j.Parent(); parent != nil; parent = parent.Parent() {
		if parent.State().Final() {
			return &doom{reason: fmt.Sprintf("it descends from job %s, which %s", parent.ID, howItEnded(parent))}
		}
	}
	for b := range j.Batches {
		switch stop := b.Stop(); {
		case stop == nil:
		case j.Ordinal <= stop.Through:
			return &doom{actor: stop.Actor, reason: stop.Reason}
		case stop.Through == 0 && waitsToRun(j.Entry) && !j.CleansUp():
			return &doom{reason: stop.Reason, cause: pb.CanceledFor_CANCELED_FOR_MAX_FAILURES}
		}
	}
	switch {
	case !waitsToRun(j.Entry):
	case expiresAt(j) <= c.step.Now:
		return &doom{reason: "it expired, as it had not started by " + time.Unix(0, expiresAt(j)).UTC().Format(time.RFC3339), cause: pb.CanceledFor_CANCELED_FOR_EXPIRED}
	case j.IsThen() && !j.Siblings().Held() && c.lostChildren(j.Siblings()):
		return &doom{reason: lostChildren}
	}
	return nil
}

func howItEnded(e *entry) string {
	switch {
	case e.Skipped():
		return "was skipped"
	case e.State() == jobs.Canceled:
		return "was canceled"
	case e.State() == jobs.Stale:
		return "went stale"
	}
	return e.State().Word()
}

// skip ends a pending job that there is no need to run.
func (c *Core) skip(j *job, reason string) {
	c.finishFor(j, jobs.Canceled, pb.CanceledFor_CANCELED_FOR_SKIPPED, "", "skipped: "+reason)
}

func (c *Core) noSuchJob(id string) *pb.Error {
	return api.Errorf(api.ErrNotFound, "there is no job %.130q in queue %s; one that has ended is kept only as long as the queue's retention", id, c.config.Queue)
}
