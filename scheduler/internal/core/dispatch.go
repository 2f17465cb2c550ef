package core

import "slices"

// dispatch starts jobs until no slot is free, or no job can start.
//
// A route that has opened gives back one parked lane for each decision, and not
// all of them at once: with many tenants behind one limit, a freed slot would
// otherwise move them all.
func (c *Core) dispatch() {
	if c.freeSlots == 0 {
		return
	}
	c.heldRoutes = slices.DeleteFunc(c.heldRoutes, func(r *route) bool {
		r.held = len(r.parked) > 0
		return !r.held
	})
	opening := slices.Clone(c.heldRoutes)
	var scouts []*lane

	for c.freeSlots > 0 {
		c.unparkTracks()
		scouts = scouts[:0]
		opening = slices.DeleteFunc(opening, func(r *route) bool {
			if len(r.parked) == 0 || c.workerFor(r, "") == nil {
				return true
			}
			scouts = append(scouts, c.unparkLane(r))
			return false
		})

		if j, w := c.next(); j != nil {
			served := j.lane
			c.assign(j, w)
			c.repark(served, scouts)
		} else if len(opening) == 0 && len(c.freedKeys) == 0 {
			return
		}
	}
}

// next returns the job that goes next and its worker, parking whatever is held
// back on the way.
func (c *Core) next() (*job, *worker) {
	for t := c.ready.top(); t != nil; t = c.ready.top() {
		l := t.lanes.top()
		best := l.tracks.top()
		j := best.buckets.top().head
		w := c.workerFor(l.route, j.status.GetAvoidWorker())
		switch {
		case w == nil:
			c.parkLane(l)
		case best.key.full():
			c.parkTrack(best)
		default:
			return j, w
		}
	}
	return nil, nil
}

// repark sends a lane that was served back behind the others that wait for its
// route. So too a lane whose tenant spent its turn on another of its jobs, which
// could otherwise stay first for ever.
func (c *Core) repark(served *lane, scouts []*lane) {
	for _, l := range scouts {
		if l != served && l.tenant == served.tenant && l.index != 0 && len(l.route.parked) > 0 {
			l.share.used += served.estimate / l.tenant.settings.Weight
			c.parkLane(l)
		}
	}
	if served.index != 0 && len(served.route.parked) > 0 {
		c.parkLane(served)
	}
}

// workerFor returns the worker for a route's next job, or nil if none may start.
func (c *Core) workerFor(r *route, avoid string) *worker {
	if c.holdOn(r.kind) != notHeld {
		return nil
	}
	if w := c.roomiest(r, avoid); w != nil || avoid == "" {
		return w
	}
	return c.roomiest(r, "")
}

// A hold is what keeps every job of a type from starting.
type hold uint8

const (
	notHeld hold = iota
	heldPaused
	heldUndescribed
	heldByConfig
	heldForTurn
	heldByConcurrency
	heldByRate
)

func (c *Core) holdOn(kind *jobType) hold {
	switch limit := kind.policy.GlobalConcurrency; {
	case !kind.policy.Enabled:
		return heldPaused
	case !kind.described():
		return heldUndescribed
	case kind.configProblem != "":
		return heldByConfig
	case kind.group != nil && !c.mayStartJobs(kind):
		return heldForTurn
	case limit > 0 && kind.attempts() >= limit:
		return heldByConcurrency
	case c.rateLimited(kind):
		return heldByRate
	}
	return notHeld
}
