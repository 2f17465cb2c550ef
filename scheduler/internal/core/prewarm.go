package core

import (
	"cmp"
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const (
	hintPause = 200 * time.Millisecond
	// hintedLanes is how far into the line hints look.
	hintedLanes = 32
)

// hints tell busy workers of the jobs at the front of the line, a different one each.
// A job goes to the worker that was told of it only if that has room at its turn.
type hints struct {
	// takers are the workers that want any.
	takers []*worker
	of     map[*job]*worker
	nextAt int64
}

func (h *hints) forget(j *job) {
	if w := h.of[j]; w != nil {
		w.hinted = nil
		delete(h.of, j)
	}
}

func (c *Core) sendHints() {
	if len(c.hints.takers) == 0 || c.waiting == 0 {
		return
	}
	if c.now < c.hints.nextAt {
		c.wakeBy(c.hints.nextAt)
		return
	}
	c.hints.nextAt = c.after(hintPause)
	// The worker that was given work longest ago is likely to be free first.
	untold := slices.DeleteFunc(slices.Clone(c.hints.takers), func(w *worker) bool { return w.hinted != nil || len(w.attempts) == 0 })
	slices.SortStableFunc(untold, func(a, b *worker) int { return cmp.Compare(a.lastUsed, b.lastUsed) })

	var front []*job
	for _, l := range c.frontLanes() {
		kind := l.route.kind
		if kind.policy.Enabled && kind.sound() && c.roomInQuotas(kind, l.tenant, demand{gpus: min(l.route.demand().gpus, 1)}) {
			front = append(front, l.best())
		}
	}
	for len(front) > 0 && len(untold) > 0 {
		j := front[0]
		front = front[1:]
		if c.hints.of[j] == nil {
			at := slices.IndexFunc(untold, func(w *worker) bool { return w.wantsHintOf(j) })
			if at < 0 {
				continue
			}
			c.hint(j, untold[at])
			untold = slices.Delete(untold, at, at+1)
		}
		if j.next != nil {
			front = append(front, j.next)
		}
	}
}

// frontLanes lists some lanes whose turn is near, roughly in order.
func (c *Core) frontLanes() []*lane {
	lanes := slices.Clone(c.reservations.lanes)
	for _, t := range c.ready[:min(len(c.ready), hintedLanes)] {
		lanes = append(lanes, t.lanes[:min(len(t.lanes), hintedLanes)]...)
	}
	for _, r := range c.heldRoutes {
		if len(r.parked) > 0 {
			lanes = append(lanes, (*lane)(r.parked.top()))
		}
	}
	return lanes[:min(len(lanes), hintedLanes)]
}

func (w *worker) wantsHintOf(j *job) bool {
	o, r := w.offers[j.kind], j.lane.route
	return o != nil && o.executes && o.prewarms && r.matches(w) && w.suits(j.kind, r.demand())
}

func (c *Core) hint(j *job, w *worker) {
	c.hints.of[j], w.hinted = w, j
	c.send(subjects.Prewarm, j.kind, w, &pb.Prewarm{
		Epoch: c.config.Epoch, Config: j.kind.config, Context: c.record.Context, Instance: w.instance,
		Job: j.id, Payload: j.payload, Tenant: j.origin.Value().tenant,
	})
}
