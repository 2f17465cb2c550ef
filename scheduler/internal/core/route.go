package core

import (
	"slices"
)

// A route is a job type with what some of its jobs ask of workers. Whatever keeps one of its
// jobs from starting, short of a key or a tenant's limit, keeps them all.
type route struct {
	name string
	kind *jobType
	ask
	// workers are those with the labels, if any are required.
	workers []*worker

	lanes, waiting int
	// parked lanes take turns by a clock of the route's own, so that what a
	// tenant uses elsewhere cannot starve it here.
	parked heap[*parkedLane]
	clock  float64
	held   bool
}

// parkedLane is a lane in the order of its route's heap.
type parkedLane lane

func (l *parkedLane) before(other *parkedLane) bool { return l.share.before(&other.share) }
func (l *parkedLane) place() *int                   { return &l.parkedIndex }

func (c *Core) routeFor(kind *jobType, asked ask) *route {
	name := asked.routeName()
	r := kind.routes[name]
	if r == nil {
		r = &route{name: name, kind: kind, ask: asked}
		for _, p := range kind.pools {
			for _, w := range p.workers {
				r.admit(w)
			}
		}
		kind.routes[name] = r
		c.routeCount++
	}
	return r
}

func (c *Core) leaveRoute(r *route) {
	if r.lanes--; r.lanes == 0 {
		delete(r.kind.routes, r.name)
		c.routeCount--
	}
}

func (r *route) admit(w *worker) {
	if len(r.require) > 0 && r.matches(w) {
		r.workers = append(r.workers, w)
	}
}

func (r *route) matches(w *worker) bool {
	for name, value := range r.require {
		if has, found := w.hello.Labels[name]; !found || has != value {
			return false
		}
	}
	return true
}

// candidates yields the workers that execute the route's type and have its labels.
func (r *route) candidates(yield func(*worker) bool) {
	if len(r.require) > 0 {
		slices.Values(r.workers)(yield)
		return
	}
	for _, p := range r.kind.pools {
		for _, w := range p.workers {
			if !yield(w) {
				return
			}
		}
	}
}

// staffed reports whether some worker, busy or not, could run the route's jobs.
func (r *route) staffed() bool {
	return len(r.workers) > 0 || len(r.require) == 0 && r.kind.executors > 0
}

func (c *Core) parkLane(l *lane) {
	r := l.route
	l.tenant.lanes.remove(l)
	c.placeTenant(l.tenant)
	l.share.catchUp(r.clock)
	r.parked.put((*parkedLane)(l))
	if !r.held {
		r.held = true
		c.heldRoutes = append(c.heldRoutes, r)
	}
}

// unparkLane returns the route's first parked lane to its tenant.
func (c *Core) unparkLane(r *route) *lane {
	l := (*lane)(r.parked.top())
	r.parked.remove((*parkedLane)(l))
	l.tenant.lanes.put(l)
	c.placeTenant(l.tenant)
	return l
}
