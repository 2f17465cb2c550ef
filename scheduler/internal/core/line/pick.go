package line

import (
	"cmp"
	"slices"

	"github.com/muster/muster/scheduler/internal/core/placement"
)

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
