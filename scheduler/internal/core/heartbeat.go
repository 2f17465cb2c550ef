package core

import (
	"fmt"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/subjects"
)

// Heartbeat takes a worker's word for what it holds.
func (c *Core) Heartbeat(name subjects.Worker, beat *pb.Heartbeat) *pb.HeartbeatReply {
	w := c.sender(name)
	if w == nil || w.hello == nil || w.instance != beat.Instance {
		return &pb.HeartbeatReply{Epoch: c.config.Epoch, HelloAgain: true}
	}
	if beat.Draining && !w.draining && !w.drain {
		c.step.Emit(w.event(pb.EventKind_EVENT_KIND_WORKER_DRAINING, "", "it was told to stop"))
	}
	w.draining = w.draining || beat.Draining
	c.heard(w)
	w.noteReloadError(beat.ReloadError)
	c.askDescriptors(w)
	c.noteTroubles(w, beat.Troubles)
	if beat.Congested {
		c.excuseCongestion(w)
	}
	drop := c.reconcile(w, beat.Held, false)
	w.updateState(c.fleet)
	return &pb.HeartbeatReply{Epoch: c.config.Epoch, Drop: drop, Drain: w.drain, HiddenDefaults: c.hiddenDefaultsFor(w)}
}

// excuseCongestion gives a worker its time afresh for the requests that may still be on their way to it.
func (c *Core) excuseCongestion(w *worker) {
	w.congestedAt = c.step.Now
	for a := range w.attempts.all {
		if a.job != nil && a.job.State() == jobs.Assigned {
			c.watch(a)
		}
	}
	for _, r := range w.detections {
		r.misses = 0
	}
}

// reconcile compares what a worker holds with what it should, and returns the
// tokens that it must drop. If certain, one absence is proof of a loss.
func (c *Core) reconcile(w *worker, held []*pb.Held, certain bool) (drop []uint64) {
	listed := make(map[uint64]bool, len(held))
	w.unstarted = map[string]uint32{}
	for _, h := range held {
		listed[h.Token] = true
		switch a := w.attempts.byToken[h.Token]; {
		case a != nil && a.job != nil && h.Phase == pb.Phase_PHASE_AHEAD:
			a.ahead, a.misses = true, 0
			c.watch(a)
		case a != nil && a.job != nil:
			a.misses = 0
			if h.Phase == pb.Phase_PHASE_WAITING {
				w.unstarted[a.offer.jobType.Name]++
			}
			if a.mustStop() {
				drop = append(drop, h.Token)
			}
			c.report(a, h.Progress)
			c.noteEndpoint(a, h.Endpoint)
			c.settle(a, false)
		case w.detections[h.Token] != nil:
			w.detections[h.Token].misses = 0
		case h.Phase != pb.Phase_PHASE_REPORTING:
			drop = append(drop, h.Token)
		}
	}
	missed := 1
	if certain {
		missed = missesToLose
	}
	for a := range w.attempts.all {
		if listed[a.token] || !certain && a.job != nil && a.job.State() != jobs.Running {
			continue
		}
		if a.misses += missed; a.job != nil {
			c.watch(a)
		} else if a.misses >= missesToLose {
			c.vacate(a)
		}
	}
	for _, r := range ordered.Values(w.detections) {
		if listed[r.Record.Token] {
			continue
		}
		if r.misses += missed; r.misses >= missesToLose {
			r.LoseDetection(fmt.Sprintf("worker %s no longer has the detection", w.ID))
			c.followRun(r)
		}
	}
	return drop
}

// adopt counts the room of attempts that ended while the worker was away, and whose handlers still run.
func (c *Core) adopt(w *worker, held []*pb.Held) {
	for _, h := range held {
		busy := h.Phase == pb.Phase_PHASE_WAITING || h.Phase == pb.Phase_PHASE_RUNNING
		if t := c.types[h.Type]; busy && t != nil && w.attempts.byToken[h.Token] == nil {
			o, request := w.offerOf(t), h.Request
			if api.CheckResources(request) != nil {
				request = nil
			}
			c.occupy(o, h.Token, &line.Bill{Request: new(placement.OnWorker(o.Service, min(h.Gpus, limits.GPUs), request))})
		}
	}
}
