package line

import (
	"slices"

	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// A savedTurn is the place in a pool's order at which a large job reserved. It goes from there
// in the next round too, so it does not lose its room when its tenant starts smaller jobs meanwhile.
// Any better job of the tenant may go from there first.
type savedTurn struct {
	job   *Job
	pool  *pool
	place float64
	// served is the same for the order between pools.
	served uint64
	lacks  resource.Name
	// over is set once the round has dealt with it.
	over bool
}

// firstSaved returns the earliest turn in a pool that the round has yet to deal with: that of one tenant, or with nil of any.
func (r *round) firstSaved(in *pool, of *Tenant) (first *savedTurn) {
	for _, turn := range r.saved {
		if !turn.over && turn.pool == in && turn.job.Ready() && (of == nil || turn.job.Tenant() == of) && (first == nil || turn.place < first.place) {
			first = turn
		}
	}
	return first
}

func (r *round) releaseReservations() {
	r.fleet.Release()
	clear(r.reserved)
	r.reserved = r.reserved[:0]
}

func (r *round) reserve(p pick) {
	t := p.job.Tenant()
	r.noteQuota(p.job)
	var pools []*pool
	if p.pool != nil {
		pools = append(pools, p.pool)
	}
	for _, offer := range p.plan.Offers {
		if in := r.poolOf(offer.Worker.Pool()); !p.plan.Need.Service() && !slices.Contains(pools, in) {
			pools = append(pools, in)
		}
	}
	for _, in := range pools {
		turn := &savedTurn{job: p.job, pool: in, place: r.accountIn(t, in).place(), served: t.served, lacks: p.plan.Lacks}
		if earlier := r.firstSaved(in, t); earlier != nil {
			turn.place, turn.served = min(turn.place, earlier.place), earlier.served
		}
		if p.inherited {
			turn.place, turn.served = in.level.at, 0
		}
		r.passed = append(r.passed, turn)
	}
	for _, turn := range r.saved {
		turn.over = turn.over || turn.job == p.job
	}
	r.fleet.Reserve(p.plan)
	r.reserved = append(r.reserved, p.job)
}

// overtakes reports whether a request takes something that an earlier job in a pool has reserved and still lacks.
func (r *round) overtakes(request *resource.Vector, in *pool) bool {
	return slices.ContainsFunc(r.passed, func(turn *savedTurn) bool { return turn.pool == in && request.Of(turn.lacks) > 0 })
}

// keepTurns also keeps those that a round which was cut short did not reach.
func (r *round) keepTurns() {
	for _, turn := range r.saved {
		if !turn.over && turn.job.Ready() && !turn.pool.gone {
			r.passed = append(r.passed, turn)
		}
	}
	r.saved = r.passed
}

// Reserved lists the ordinals of the jobs that have room or a turn kept for them, for the next owner to Inherit.
func (l *Line) Reserved() (ordinals []uint64) {
	add := func(j *Job) {
		if j.Ready() && !slices.Contains(ordinals, j.Ordinal) {
			ordinals = append(ordinals, j.Ordinal)
		}
	}
	for _, j := range slices.Concat(l.inherited, l.reserved) {
		add(j)
	}
	for _, turn := range l.saved {
		add(turn.job)
	}
	return ordinals
}

// Inherit has a job go first while workers are awaited. After that it has a saved turn at the front.
func (l *Line) Inherit(j *Job) { l.inherited = append(l.inherited, j) }

// serveInherited reserves what there is while workers are awaited, so that the first to come back are not given away.
func (r *round) serveInherited(awaiting bool) {
	r.inherited = slices.DeleteFunc(r.inherited, func(j *Job) bool {
		if !j.Ready() {
			return true
		}
		job := j.Placement()
		if r.passes(&job, placement.Question{}) {
			r.start(j, r.fleet.Choose(nil, &job, nil, j.Prefer))
			return true
		}
		plan := r.fleet.Plan(&job, j.Ordinal, placement.Terms{Renewal: true, Partial: awaiting})
		if plan != nil {
			r.reserve(pick{job: j, plan: plan, inherited: true})
		}
		return !awaiting
	})
}
