package core

import "slices"

// dispatch serves reservations, then services, and then all other jobs.
func (c *Core) dispatch() {
	c.renewReservations()
	c.retryOverQuota()
	c.heldRoutes = slices.DeleteFunc(c.heldRoutes, func(r *route) bool {
		r.held = len(r.parked) > 0
		return !r.held
	})
	c.fillServiceSlots()
	if c.freeSlots > 0 {
		c.fillSlots()
	}
	for _, r := range c.heldRoutes {
		// A route that a quota has closed gives no turns, and its first job should still have its event.
		if len(r.parked) > 0 {
			c.withinQuota((*lane)(r.parked.top()).best())
		}
	}
}

// fillSlots starts jobs until no slot is free, or no job can start.
//
// A route that has opened gives back one parked lane for each decision, and not
// all of them at once: with many tenants behind one limit, a freed slot would
// otherwise move them all.
func (c *Core) fillSlots() {
	opening := slices.Clone(c.heldRoutes)
	var scouts []*lane

	for c.freeSlots > 0 {
		keysFreed := c.unparkTracks(false)
		scouts = scouts[:0]
		opening = slices.DeleteFunc(opening, func(r *route) bool {
			if r.kind.service() || !c.open(r) {
				return true
			}
			scouts = append(scouts, c.unparkLane(r))
			return false
		})

		if j, crew := c.next(); j != nil {
			served := j.lane
			c.assign(j, crew)
			c.repark(served, scouts)
		} else if len(opening) == 0 && !keysFreed {
			return
		}
	}
}

// open reports whether a lane that is parked on a route could use a turn.
func (c *Core) open(r *route) bool {
	return len(r.parked) > 0 && (c.crewFor(r, nil) != nil || c.worthReserving(r, nil))
}

// next returns the job that goes next, and its workers.
func (c *Core) next() (j *job, crew []*worker) {
	for t := c.ready.top(); t != nil && j == nil; t = c.ready.top() {
		j, crew = c.takeTurn(t.lanes.top())
	}
	return j, crew
}

// takeTurn returns a lane's best job and its workers, or else moves what is held back out of the way.
func (c *Core) takeTurn(l *lane) (*job, []*worker) {
	j, r := l.best(), l.route
	crew, withinQuota := c.crewFor(r, j), c.withinQuota(j)
	switch {
	case crew == nil && !c.worthReserving(r, nil):
		c.parkLane(l)
	case j.key.full():
		c.parkTrack(l.tracks.top())
	case crew != nil && withinQuota:
		return j, crew
	case c.worthReserving(r, l.tenant):
		c.setAside(l, &c.reservations.lanes)
		c.claim(l)
	default:
		c.setAside(l, &c.overQuota)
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
