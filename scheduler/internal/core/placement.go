package core

import (
	"cmp"
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
)

// crewFor returns the workers for a job of a route, or nil if none may start. The
// job is nil if any will do. The crew is good until the next call.
func (c *Core) crewFor(r *route, j *job) []*worker {
	d, avoid := r.demand(), ""
	if c.holdOn(r.kind) != notHeld || !c.roomInQuotas(r.kind, nil, d) {
		return nil
	}
	if j != nil {
		avoid = j.status.GetAvoidWorker()
	}
	switch hinted := c.hints.of[j]; {
	case hinted != nil && hinted.id != avoid && d.workers() == 1 && c.takes(hinted, r.kind, d):
		c.lone[0] = hinted
	case d != demand{}:
		return c.bestFit(r, d, avoid)
	default:
		if c.lone[0] = c.roomiest(r, avoid); c.lone[0] == nil && avoid != "" {
			c.lone[0] = c.roomiest(r, "")
		}
	}
	if c.lone[0] == nil {
		return nil
	}
	return c.lone[:]
}

// suits reports whether a worker that executes a type could take a demand if it had nothing else.
func (w *worker) suits(kind *jobType, d demand) bool {
	return w.takesWork() && w.offers[kind].service == d.service && w.inModeFor(d) && len(w.hello.Gpus) >= d.gpus && (d.nodes == 0 || w.hello.Gangs)
}

func (w *worker) inModeFor(d demand) bool {
	if d.service {
		return w.mode != pb.Mode_MODE_BATCH && w.hello.ServiceSlots > 0
	}
	return w.mode != pb.Mode_MODE_SERVICE
}

func (w *worker) slotsFor(d demand) int {
	if d.service {
		return int(w.hello.ServiceSlots)
	}
	return int(w.hello.Slots)
}

func (w *worker) freeFor(d demand) int {
	if d.service {
		return max(w.slotsFor(d)-w.used.services, 0)
	}
	return w.free
}

func (w *worker) freeGPUs() int { return max(len(w.hello.Gpus)-w.used.gpus, 0) }

// takes reports whether a worker has room for a demand now, besides what is reserved there.
func (c *Core) takes(w *worker, kind *jobType, d demand) bool {
	o := w.offers[kind]
	slots, gpus, spare := w.freeFor(d), w.freeGPUs(), o.spare()
	if w.claimant != nil {
		claimed := w.claimant.route.demand()
		if gpus = max(gpus-claimed.gpus, 0); claimed.service == d.service {
			slots--
		}
		if w.claimant.route.kind == kind {
			spare--
		}
	}
	return slots > 0 && gpus >= d.gpus && spare > 0 && w.suits(kind, d) && c.usable(o)
}

// roomiest returns the worker with most free slots that can take an ordinary job of a route.
func (c *Core) roomiest(r *route, avoid string) *worker {
	var best *worker
	// consider reports whether a worker that comes after w could still be best.
	consider := func(w *worker) bool {
		if w.free == 0 || best != nil && !w.before(best) {
			return false
		}
		if w.id == avoid || !c.takes(w, r.kind, demand{}) {
			return true
		}
		best = w
		return false
	}
	if len(r.require) > 0 {
		for _, w := range r.workers {
			consider(w)
		}
		return best
	}
	for _, p := range r.kind.pools {
		descend(p.workers, 0, consider)
	}
	return best
}

func descend(workers heap[*worker], at int, visit func(*worker) bool) {
	if at < len(workers) && visit(workers[at]) {
		descend(workers, 2*at+1, visit)
		descend(workers, 2*at+2, visit)
	}
}

// bestFit looks at every candidate. It packs GPUs, so that whole machines stay free for large jobs.
func (c *Core) bestFit(r *route, d demand, avoid string) []*worker {
	var able []*worker
	for w := range r.candidates {
		if c.takes(w, r.kind, d) {
			able = append(able, w)
		}
	}
	if len(able) < d.workers() {
		return nil
	}
	if len(able) > d.workers() {
		able = slices.DeleteFunc(able, func(w *worker) bool { return w.id == avoid })
	}
	slices.SortFunc(able, func(a, b *worker) int {
		return cmp.Or(min(d.gpus, 1)*(a.freeGPUs()-b.freeGPUs()), b.freeFor(d)-a.freeFor(d), cmp.Compare(a.lastUsed, b.lastUsed), cmp.Compare(a.id, b.id))
	})
	return able[:d.workers()]
}
