package core

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

const (
	// mostReservations bounds the work of renewing them at each step.
	mostReservations = 64
	// longestRateWait is how long room may stand idle for a job whose type is at its rate limit.
	longestRateWait = time.Minute
)

// reservations keep small jobs from starving a large one. A lane gets one when its
// turn comes and only part of what it needs is free. What it claims is left for it
// as other jobs end.
//
// The claims are made afresh at each step, oldest reservation first, so a younger
// one never holds up an older. They are not stored: a new owner makes its own.
type reservations struct {
	lanes []*lane
	// workers and gpus are what the lanes claim: room on workers, and in quotas.
	workers []*worker
	gpus    map[scope]int
}

// prospects lists the workers that will have room for a route's job once all but their services have ended.
func (c *Core) prospects(r *route) (found []*worker) {
	d := r.demand()
	for w := range r.candidates {
		if w.suits(r.kind, d) && len(w.hello.Gpus)-w.used.serviceGPUs >= d.gpus && (!d.service || w.freeFor(d) > 0 && w.offers[r.kind].spare() > 0) {
			found = append(found, w)
		}
	}
	return found
}

// inReach returns the prospects of a large job that only has to wait for others to
// end, and else nil. With a nil tenant, it leaves out the tenants' own quotas.
func (c *Core) inReach(r *route, t *tenant) []*worker {
	d := r.demand()
	if !d.large() || slices.ContainsFunc(scopesOf(r.kind, t), func(s scope) bool { return !c.quotaOf(s).allows(c.usage[s].lasting(), d) }) {
		return nil
	}
	if prospects := c.prospects(r); len(prospects) >= d.workers() {
		return prospects
	}
	return nil
}

// worthReserving reports whether a job is about to be overtaken: some of what it lacks
// is free. To reserve any sooner would starve the small jobs whose turn comes first.
func (c *Core) worthReserving(r *route, t *tenant) bool {
	d := r.demand()
	if !d.large() || len(c.reservations.lanes) == mostReservations || c.holdOn(r.kind) != notHeld {
		return false
	}
	prospects, piece := c.inReach(r, t), demand{gpus: min(d.gpus, 1)}
	switch {
	case prospects == nil || !c.roomInQuotas(r.kind, t, piece):
		return false
	case !c.roomInQuotas(r.kind, t, d):
		return true
	}
	return !slices.ContainsFunc(prospects, (*worker).claimed) &&
		slices.ContainsFunc(prospects, func(w *worker) bool { return w.freeFor(d) > 0 && w.freeGPUs() >= piece.gpus })
}

func (w *worker) claimed() bool { return w.claimant != nil }

// claim takes room in a lane's quotas, up to the first that is short. If none is, it takes
// room on the workers that are nearest to having it, unless an older lane waits for the same.
func (c *Core) claim(l *lane) {
	kind, d := l.route.kind, l.route.demand()
	for _, s := range scopesOf(kind, l.tenant) {
		short := !c.roomIn(s, d)
		if c.reservations.gpus[s] += d.allGPUs(); short {
			return
		}
	}
	prospects := c.prospects(l.route)
	if slices.ContainsFunc(prospects, (*worker).claimed) {
		return
	}
	lack := func(w *worker) int {
		return max(d.gpus-w.freeGPUs(), 0) + max(1-w.freeFor(d), 0) + max(1-w.offers[kind].spare(), 0)
	}
	slices.SortFunc(prospects, func(a, b *worker) int { return cmp.Or(lack(a)-lack(b), cmp.Compare(a.id, b.id)) })
	for _, w := range prospects[:d.workers()] {
		w.claimant, c.reservations.workers = l, append(c.reservations.workers, w)
	}
}

// renewReservations starts the jobs whose room has come free, and claims again for the rest.
func (c *Core) renewReservations() {
	all := &c.reservations
	before := maps.Clone(all.gpus)
	for _, w := range all.workers {
		w.claimant = nil
	}
	all.workers = nil
	clear(all.gpus)
	for _, l := range slices.Clone(all.lanes) {
		if c.renew(l) {
			c.claim(l)
			continue
		}
		c.setAside(l, nil)
		c.placeLane(l)
	}
	c.eased = c.eased || !maps.Equal(before, all.gpus)
}

// renew reports whether a lane still needs its reservation. It keeps it through a limit
// that will soon pass by itself, and so gets the first opening there too.
func (c *Core) renew(l *lane) bool {
	j, r := l.best(), l.route
	limited := j.key.full() || l.tenant.atLimit() && !r.kind.service()
	if crew := c.crewFor(r, j); crew != nil && !limited && c.withinQuota(j) {
		c.assign(j, crew)
		return false
	}
	return c.limitsWillPass(j) && c.inReach(r, l.tenant) != nil
}

func (c *Core) limitsWillPass(j *job) bool {
	switch held := c.holdOn(j.kind); {
	case held == heldByConcurrency || held == notHeld && j.key.full():
		// A service has no end to wait for.
		return !j.kind.service()
	case held == heldByRate:
		return c.rateOpensAt(j.kind) <= c.after(longestRateWait)
	default:
		return held == notHeld
	}
}
