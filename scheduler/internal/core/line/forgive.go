package line

import (
	"math"

	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// raiseLevels forgives the time that nobody else wanted: a tenant owes only what it has used
// beyond the least served of those that wait for room in the pool.
func (l *Line) raiseLevels() {
	for _, p := range l.pools {
		if p.workers == nil || p.workers.Services || p.level.at >= p.level.highest {
			p.level.overrun = 0
		} else if least := l.leastServed(p); math.IsInf(least, 1) {
			p.level.forgiveAll()
		} else {
			p.level.forgive(least)
		}
	}
}

// leastServed returns the least use among the tenants that compete for a pool, which is infinite
// if none does. If it cannot find that in a slice of work, it returns 0.
func (l *Line) leastServed(p *pool) float64 {
	least, budget, competes := math.Inf(1), step.Slice, l.competes(p)
	for _, turn := range l.saved {
		if turn.pool == p {
			least = min(least, l.accountIn(turn.job.Tenant(), p).used)
		}
	}
	// This search leaves the waitlists closed. What competes and cannot start would only be parked again.
	active := search{id: l.next(), line: l, pool: p, passes: competes, budget: &budget}
	if first, _ := active.first(); first != nil {
		least = min(least, first.used)
	}
	for _, w := range p.waitlists.Items() {
		if least <= p.level.at || w.entries.First().share.used >= least {
			continue
		}
		sizes := sizeTest{test: competes, job: placement.Job{Class: &w.class.Class}}
		w.entries.Walk(sizes.fits, func(e *parkedEntry) bool {
			if e.account.used < least && e.line.best(competes, nil) != nil {
				least = e.account.used
			} else if e.share.used < least && e.account.used != least {
				budget--
			}
			return e.share.used < least && budget > 0
		})
	}
	if budget <= 0 {
		return 0
	}
	return least
}

// competes is the test of a job that lacks nothing but room in a pool.
func (l *Line) competes(p *pool) test {
	return func(j placement.Job) bool {
		return l.passes(&j, placement.Question{When: placement.GivenRoom, Pool: p.workers})
	}
}
