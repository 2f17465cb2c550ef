package core

import (
	"cmp"
	"time"
)

const (
	// firstEstimate is what a job of an unknown type is taken to cost, in seconds.
	firstEstimate = 1.0
	// leastCost keeps jobs that end within one step from being free.
	leastCost = 1e-4
	// learningRate is how far one job moves an estimate.
	learningRate = 0.2
)

// A share is slot time, in seconds divided by weight. Whoever has used the least
// goes next. This is start-time fair queueing: a job is charged an estimate when
// it starts, and the difference as it becomes known.
type share struct {
	used float64
	// credit is a refund that would have put used behind the clock. It is kept
	// for later charges, so that a bad estimate buys no burst.
	credit float64
	// served breaks ties in favour of whoever was served longest ago.
	served uint64
}

func (s *share) before(other *share) bool {
	if s.used != other.used {
		return s.used < other.used
	}
	return s.served < other.served
}

// catchUp forfeits the time that was spent with nothing to run.
func (s *share) catchUp(clock float64) {
	if s.used < clock {
		s.used, s.credit = clock, 0
	}
}

func (s *share) correct(by, clock float64) {
	if by > 0 {
		covered := min(by, s.credit)
		s.used, s.credit = s.used+by-covered, s.credit-covered
		return
	}
	refund := min(-by, max(s.used-clock, 0))
	s.used, s.credit = s.used-refund, s.credit-by-refund
}

func (c *Core) placeTenant(t *tenant) {
	switch {
	case len(t.lanes) == 0 || t.atLimit():
		c.ready.remove(t)
	case t.index == 0:
		t.share.catchUp(c.clock)
		c.ready.put(t)
	}
}

// chargeStart bills a lane and its tenant for a job that starts, and returns the seconds billed.
// Each worker of a gang counts, and so does each GPU. A service costs nothing.
func (c *Core) chargeStart(l *lane, d demand) float64 {
	if c.serial++; d.service {
		return 0
	}
	t, r := l.tenant, l.route
	l.share.catchUp(r.clock)
	// A tenant with a reservation is served out of its turn.
	first := min(t.share.used, cmp.Or(c.ready.top(), t).share.used)
	c.clock, r.clock = max(c.clock, first), l.share.used
	for _, s := range []*share{&t.share, &l.share} {
		s.used += l.estimate * float64(d.workers()*max(d.gpus, 1)) / t.settings.Weight
		s.served = c.serial
	}
	c.shareChanged(l)
	return l.estimate
}

// settle corrects the bill of an attempt to the time that it has taken so far.
// One that still runs is never refunded.
func (c *Core) settle(a *attempt, ended bool) {
	l := a.job.lane
	taken := max(time.Duration(c.now-a.startedAt).Seconds(), leastCost)
	if a.service || !ended && taken <= a.charged {
		return
	}
	by := (taken - a.charged) * float64(max(a.gpus, 1)) / l.tenant.settings.Weight
	a.charged = taken
	l.tenant.share.correct(by, c.clock)
	l.share.correct(by, l.route.clock)
	c.shareChanged(l)

	// Slot time that nobody else wanted is no debt.
	if t := l.tenant; c.waiting == t.waiting {
		c.clock = max(c.clock, t.share.used)
	}
	if l.route.lanes == 1 {
		l.route.clock = max(l.route.clock, l.share.used)
	}
}

// learn moves the estimates towards the length of an attempt that ran to its end.
func (c *Core) learn(a *attempt) {
	l, kind := a.job.lane, a.offer.kind
	taken := max(time.Duration(c.now-a.startedAt).Seconds(), leastCost)
	if !kind.measured {
		kind.measured, kind.estimate = true, taken
	}
	if l.estimate == firstEstimate {
		l.estimate = taken
	}
	l.estimate += (taken - l.estimate) * learningRate
	kind.estimate += (taken - kind.estimate) * learningRate
}

func (c *Core) shareChanged(l *lane) {
	if l.tenant.index != 0 {
		c.ready.put(l.tenant)
	}
	if l.parkedIndex != 0 {
		l.route.parked.put((*parkedLane)(l))
	}
	c.saveTenant(l.tenant)
}
