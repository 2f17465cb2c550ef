package line

import (
	"slices"

	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
)

const (
	// roundBudget bounds a round, in things parked. A start costs startCost of those, and so do looksPerStart looks at workers.
	roundBudget   = 2 * step.Slice * startCost
	startCost     = 3
	looksPerStart = 100
	// maxPasses is how many tenants in a row may let their turn at something scarce go by.
	maxPasses = 32
)

// A round is one dispatch. It takes the jobs in the order of their turns, and starts each that can start.
// A large one that cannot gets a reservation, which holds against the jobs after it until the next round.
type round struct {
	*Line
	start    func(*Job, []*placement.Offer)
	budget   int
	searches []search
	// passed are the large jobs that reserved, with the places that they keep.
	passed []*savedTurn
	// ahead is set for a round that goes beyond the workers' slots.
	ahead *aheadRound
}

// Dispatch calls start for each job that starts. That must call Start and take the job's room,
// or else remove the job. awaiting says that a new owner still waits for some of its workers.
// If the round is too long for one step, it asks for another.
func (l *Line) Dispatch(awaiting bool, start func(*Job, []*placement.Offer)) {
	l.matchPools()
	if !awaiting {
		l.dropPools(func(p *pool) bool { return p.workers == nil })
	}
	r := &round{Line: l, start: start, budget: roundBudget}
	r.releaseReservations()
	r.serveInherited(awaiting)
	r.serveAll()
	r.keepTurns()
	l.raiseLevels()
	if l.cutShort = r.budget <= 0; l.cutShort {
		l.step.WakeBy(l.step.Now)
	}
}

func (r *round) serveAll() {
	for more := true; more && r.budget > 0; {
		// Half of the budget is left for starts, so that they go on however many keys have opened.
		forKeys := r.budget/2 + 1
		r.budget -= forKeys
		r.openKeys(&forKeys)
		r.budget += forKeys
		more = r.serve() && r.anyKeyOpen()
	}
}

func (l *Line) anyKeyOpen() bool {
	return slices.ContainsFunc(l.freedKeys.Items(), func(k *key) bool { return k.parked.Len() > 0 && !k.typ.KeyFull(&k.Key) })
}

// serve goes on until no pool has a job to serve, and reports whether one is left with a free slot.
func (r *round) serve() bool {
	r.searches = r.searches[:0]
	for _, p := range r.pools {
		switch {
		case p.workers == nil || r.ahead != nil && !slices.Contains(r.ahead.pools, p):
		case p.workers.HasFreeSlot():
			r.searches = append(r.searches, r.newSearch(p, r.canGo(p), &r.budget))
		case r.firstSaved(p, nil) != nil:
			r.searches = append(r.searches, search{line: r.Line, pool: p, passes: r.canGo(p), budget: &r.budget})
		}
	}
	var picks []pick
	for {
		looks := r.fleet.Looks
		picks, r.chosen = picks[:0], r.chosen[:0]
		for i := range r.searches {
			if p := r.pickIn(&r.searches[i]); p.job != nil {
				picks = append(picks, p)
			}
		}
		if len(picks) == 0 || r.budget <= 0 {
			return slices.ContainsFunc(r.searches, func(s search) bool { return s.pool.workers.HasFreeSlot() })
		}
		first := r.firstOf(picks)
		if r.stopsAhead(first, first.pool) {
			continue
		}
		if next := r.takeTurns(r.keepOrder(first)); r.stopsAhead(next, first.pool) {
			continue
		} else if next.plan != nil {
			r.reserve(next)
		} else {
			r.launch(next)
			r.budget -= startCost * (1 + (r.fleet.Looks-looks)/looksPerStart)
		}
	}
}

// launch starts a job. One that goes in its tenant's own turn shows that everyone before it has let theirs go by.
func (r *round) launch(p pick) {
	job, t := p.job.Placement(), p.job.Tenant()
	request := job.Need().Each
	switch {
	case p.pool == nil || job.Class.Type.Service:
	case p.saved != nil:
		p.saved.place += cost(t, p.pool.workers, &request, p.job.fifo.keyLine.line.expected())
	case p.workers[0].Worker.Pool() == p.pool.workers && !r.overtakes(&request, p.pool):
		p.pool.level.at = r.accountIn(t, p.pool).place()
	}
	r.start(p.job, p.workers)
}
