package line

import (
	"cmp"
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
}

// A pick is the job that a pool would serve next.
type pick struct {
	job *Job
	// pool is nil for a job that goes in another tenant's turn.
	pool *pool
	// saved is the turn that the job goes in, if that is not its tenant's present one.
	saved     *savedTurn
	inherited bool
	// It has workers to start on, or else a plan for a reservation.
	workers []*placement.Offer
	plan    *placement.Reservation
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
	for more := true; more && r.budget > 0; {
		// Half of the budget is left for starts, so that they go on however many keys have opened.
		forKeys := r.budget/2 + 1
		r.budget -= forKeys
		l.openKeys(&forKeys)
		r.budget += forKeys
		more = r.serve() && l.anyKeyOpen()
	}
	r.keepTurns()
	l.raiseLevels()
	if r.budget <= 0 {
		l.step.WakeBy(l.step.Now)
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
		case p.workers == nil:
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
		if next := r.takeTurns(r.keepOrder(r.firstOf(picks))); next.plan != nil {
			r.reserve(next)
		} else {
			r.launch(next)
			r.budget -= startCost * (1 + (r.fleet.Looks-looks)/looksPerStart)
		}
	}
}

// canGo is the test of a job that can use a turn in a pool. A large job may use it to start or to reserve on any workers.
func (l *Line) canGo(p *pool) test {
	return func(j placement.Job) bool {
		o := l.fleet.Check(&j, placement.Question{Pool: p.workers})
		if !o.Blocks() || !j.Class.Large() || o.Cause < placement.OverQuota {
			return !o.Blocks()
		}
		return l.passes(&j, placement.Question{When: placement.Eventually, Pool: p.workers}) && l.canGoAnywhere(j)
	}
}

func (l *Line) canGoAnywhere(j placement.Job) bool {
	return l.fleet.CanReserve(&j, placement.Terms{}) || l.passes(&j, placement.Question{})
}

func (l *Line) passes(j *placement.Job, q placement.Question) bool {
	return l.fleet.Check(j, q).Cause == placement.None
}

// pickIn gives no new turn in a pool that has no free slot. Saved turns go on there.
func (r *round) pickIn(s *search) pick {
	var first *poolAccount
	var f *fifo
	if s.pool.workers.HasFreeSlot() {
		first, f = s.first()
	}
	if r.budget <= 0 {
		return pick{}
	}
	for turn := r.firstSaved(s.pool, nil); turn != nil && (first == nil || turn.place <= first.place()); turn = r.firstSaved(s.pool, nil) {
		if best, own := turn.job.Tenant().best(s.pool, s.passes), r.rankOf(turn.job); best != nil && !own.before(&best.rank) {
			return r.place(pick{job: best.first(), pool: s.pool, saved: turn})
		}
		// A limit is in the way, or else the job can no longer reserve.
		if job := turn.job.Placement(); r.passes(&job, placement.Question{When: placement.Eventually, Pool: s.pool.workers}) {
			if plan := r.fleet.Plan(&job, turn.job.Ordinal, placement.Terms{Renewal: true}); plan != nil {
				return pick{job: turn.job, pool: s.pool, saved: turn, plan: plan}
			}
		}
		turn.over = true
	}
	if f == nil {
		return pick{}
	}
	return r.place(pick{job: f.first(), pool: s.pool})
}

// place finds the workers for a job that can go: in the pick's pool if it can, and else in any.
func (r *round) place(p pick) pick {
	job, from := p.job.Placement(), len(r.chosen)
	switch {
	case p.pool != nil && job.Need().Nodes < 2 && (!job.Class.Large() || r.passes(&job, placement.Question{Pool: p.pool.workers})):
		r.chosen = r.fleet.Choose(r.chosen, &job, p.pool.workers, p.job.Prefer)
	case r.passes(&job, placement.Question{}):
		r.chosen = r.fleet.Choose(r.chosen, &job, nil, p.job.Prefer)
	default:
		p.plan = r.fleet.Plan(&job, p.job.Ordinal, placement.Terms{})
	}
	p.workers = r.chosen[from:]
	return p
}

// served is when the job's tenant last started one, or had when the job first reserved.
func (p *pick) served() uint64 {
	if p.saved != nil {
		return p.saved.served
	}
	return p.job.Tenant().served
}

func (p *pick) offers() []*placement.Offer {
	if p.plan != nil {
		return p.plan.Offers
	}
	return p.workers
}

// firstOf chooses between the pools. That matters only where their jobs share a limit, or want each other's workers.
func (r *round) firstOf(picks []pick) pick {
	if len(picks) == 1 {
		return picks[0]
	}
	// A job waits before it takes workers from a pool in which it is another job's turn.
	intrudes := func(p *pick) bool {
		return !p.pool.workers.Services && slices.ContainsFunc(picks, func(other pick) bool {
			return other.job != p.job && other.pool != p.pool &&
				slices.ContainsFunc(p.offers(), func(o *placement.Offer) bool { return o.Worker.Pool() == other.pool.workers })
		})
	}
	// Nor does it go before a better job of its own tenant that another pool has picked.
	outranked := func(p *pick) bool {
		return slices.ContainsFunc(picks, func(other pick) bool {
			return other.job.Tenant() == p.job.Tenant() && other.pool.workers.Services == p.pool.workers.Services && r.better(other.job, p.job) && !intrudes(&other)
		})
	}
	return slices.MinFunc(picks, func(a, b pick) int {
		order := cmp.Or(
			firstIf(a.pool.workers.Services, b.pool.workers.Services), firstIf(!intrudes(&a), !intrudes(&b)), firstIf(!outranked(&a), !outranked(&b)),
			cmp.Compare(a.served(), b.served()), cmp.Compare(a.job.Tenant().arrived, b.job.Tenant().arrived),
			firstIf(r.better(a.job, b.job), r.better(b.job, a.job)),
		)
		if job := a.job.Placement(); order == 0 && a.plan == nil {
			need := job.Need()
			order = placement.Compare(&need, a.job.Prefer, a.workers[0].Worker, b.workers[0].Worker)
		}
		return cmp.Or(order, cmp.Compare(a.pool.id, b.pool.id))
	})
}

// keepOrder is for a job that would start outside the pool that picked it. A better job of its tenant that can go there goes instead.
func (r *round) keepOrder(p pick) pick {
	for _, offer := range p.workers {
		if in := offer.Worker.Pool(); !p.pool.workers.Services && in != p.pool.workers {
			there := r.poolOf(in)
			if best := p.job.Tenant().best(there, r.canGo(there)); best != nil && best.Before(p.job.fifo) {
				return r.keepOrder(r.place(pick{job: best.first(), pool: there}))
			}
		}
	}
	return p
}

func firstIf(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// takeTurns gives what is scarce to the tenant that has had least of it, if that one's best job needs it too.
// If not, that tenant lets its turn go by.
func (r *round) takeTurns(p pick) pick {
	if p.saved != nil || p.pool.workers.Services {
		return p
	}
	for thing := range scarceThings {
		own := p.job.fifo.keyLine.noteScarce(thing)
		for passes := 0; own != nil && own.turns.waiting.Top() != own && passes < maxPasses; passes++ {
			first := own.turns.waiting.Top()
			if k := p.job.fifo.keyLine.key; k != nil && first.turns == &k.turns {
				r.unparkFor(first.tenant, k)
			}
			if f := first.tenant.best(nil, r.canGoInBatch); f != nil && f.keyLine.account(thing) == first {
				p = r.place(pick{job: f.first()})
				break
			}
			first.used = max(first.used, own.used)
			first.start(p.job.fifo.keyLine.line.expected()/first.tenant.weight, &first.turns.level, r.next())
			first.changed()
		}
	}
	return p
}

func (l *Line) canGoInBatch(j placement.Job) bool { return !j.Class.Type.Service && l.canGoAnywhere(j) }

func (l *Line) unparkFor(t *Tenant, k *key) {
	for _, cl := range t.lines.Items() {
		if parked := l.keyLines[keyLineID{cl, k}]; parked != nil && parked.parked {
			l.unparkKeyLine(parked)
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
