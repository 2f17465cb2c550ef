package placement

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

const (
	// maxReservations bounds the work of making them afresh in each round. As many again can wait for their tenants' own quotas.
	maxReservations = 64
	// maxAlike is how many jobs that differ only in size can reserve on workers at once. More would idle the fleet.
	maxAlike = 3
	// longestRateWait is how long room may stand idle for a job whose type is at its rate limit.
	longestRateWait = time.Minute
)

// A Reservation keeps smaller jobs from starving a large one. Until it is released, Check
// counts the job as if it ran, in its quotas and on its workers. It holds no place under a limit.
type Reservation struct {
	Job Job
	// Ordinal says which job it is for.
	Ordinal uint64
	Need    Need
	// Lacks is the resource that the job waits for.
	Lacks resource.Name
	// Offers is empty while the job waits for a quota. Quota is then its obstacle.
	Offers []*Offer
	Quota  Obstacle

	scopes []Scope
}

func (r *Reservation) onOwnQuota() bool { return r.Quota.Quota.Tenant != nil }

// Terms say what a reservation may do without.
type Terms struct {
	// Renewal is for a job that had one in the last round. It keeps it through a limit that
	// will soon pass by itself, and so gets the first opening there too.
	Renewal bool
	// Partial makes do with too few workers, as when some have yet to come back.
	Partial bool
}

// Reservations lists them, oldest first.
func (f *Fleet) Reservations() []*Reservation { return f.reservations }

// CanReserve reports whether a job that Check stops now may have a reservation.
func (f *Fleet) CanReserve(j *Job, terms Terms) bool {
	need := j.Need()
	if allowed := f.mayReserve(j, &need, terms); !allowed || terms.Partial {
		return allowed
	}
	wanted := need.Workers()
	f.able(j.Class, &need, nil, Eventually, func(offer *Offer) bool {
		if offer.hasRoomBesideReservations(&need) {
			wanted--
		}
		return wanted > 0
	})
	return wanted == 0
}

// mayReserve is CanReserve apart from the workers.
func (f *Fleet) mayReserve(j *Job, need *Need, terms Terms) bool {
	t, limits := j.Class.Type, Now
	if opensAt := t.Rate.OpensAt(); terms.Renewal && (opensAt == ordered.Never || opensAt-t.Rate.now <= int64(longestRateWait)) {
		limits = Eventually
	}
	var o Obstacle
	if !j.Class.large || t.Hold != None || t.OutOfTurn || t.MustStart || o.overLimit(j, limits) || !f.quotasWillAllow(j, need) {
		return false
	}
	others := len(f.reservations) - f.ownQuotaOnly
	if f.overQuota(&o, j, need, Now) && o.Quota.Tenant != nil && f.ownQuotaOnly == maxReservations || others == maxReservations {
		return false
	}
	alike := 0
	for _, r := range f.reservations {
		if r.Quota.Blocks() || r.Job.Class.Type != t || !maps.Equal(r.Job.Class.Labels, j.Class.Labels) {
			continue
		}
		if r.Need.Nodes <= need.Nodes && r.Need.Each.Within(&need.Each) {
			// That job will have its room first. To reserve for both would idle twice as much.
			return false
		}
		resized := r.Need
		if resized.Each.Size = need.Each.Size; resized.Nodes == need.Nodes && resized.Each.Equal(&need.Each) {
			alike++
		}
	}
	return alike < maxAlike
}

// quotasWillAllow reports whether a job only has to wait for others to end, and no job is before it for a quota.
// A tenant's own quota is reserved only once a part is free, which a smaller job could take.
func (f *Fleet) quotasWillAllow(j *Job, need *Need) bool {
	total := need.Total()
	least := total.Least()
	for s := range j.scopes {
		quota, use := f.quotaOf(s), f.quotaUse[s]
		if quota == nil {
			continue
		}
		awaited := s.Tenant != nil || slices.ContainsFunc(f.reservations, func(r *Reservation) bool { return r.Quota.Blocks() && r.Quota.Quota == s })
		if !use.Fits(&total, quota, counts[Eventually]) || awaited && !use.Fits(&least, quota, counts[Now]) {
			return false
		}
	}
	return true
}

// OwnQuotaStops reports whether a job can neither start nor reserve until its tenant's attempts hold less.
func (f *Fleet) OwnQuotaStops(j *Job) bool {
	o := f.CheckQuotas(j)
	if o.Quota.Tenant == nil {
		return false
	}
	total := new(j.Need()).Total()
	return !j.Class.large || f.ownQuotaOnly == maxReservations || o.Free() == 0 || !f.quotaUse[o.Quota].Fits(&total, f.quotaOf(o.Quota), counts[Eventually])
}

func (offer *Offer) hasRoomBesideReservations(need *Need) bool {
	w := offer.Worker
	return w.Use.Fits(&need.Each, &w.Capacity, resource.Lasting|resource.Reserved) && !offer.atLimit(&Obstacle{}, 0, offer.reserved)
}

// Plan returns the reservation that a job would get, or nil if it may have none. It takes room in the job's quotas
// up to the first that is short. If none is, it takes room on the workers that are nearest to having it.
func (f *Fleet) Plan(j *Job, ordinal uint64, terms Terms) *Reservation {
	if !f.CanReserve(j, terms) {
		return nil
	}
	r := &Reservation{Job: *j, Ordinal: ordinal, Need: j.Need()}
	short := f.overQuota(&r.Quota, j, &r.Need, Now)
	for s := range j.scopes {
		if r.scopes = append(r.scopes, s); short && s == r.Quota.Quota {
			r.Lacks = r.Quota.Resource
			return r
		}
	}

	type candidate struct {
		offer   *Offer
		missing float64
		lacks   resource.Name
	}
	var candidates []candidate
	nearer := func(a, b candidate) int {
		if a.missing != b.missing {
			return cmp.Compare(a.missing, b.missing)
		}
		return cmp.Compare(a.offer.Worker.ID, b.offer.Worker.ID)
	}
	f.able(j.Class, &r.Need, nil, Eventually, func(offer *Offer) bool {
		if offer.hasRoomBesideReservations(&r.Need) {
			c := candidate{offer: offer}
			c.missing, c.lacks = offer.missing(&r.Need)
			if at, _ := slices.BinarySearchFunc(candidates, c, nearer); at < r.Need.Workers() {
				candidates = slices.Insert(candidates[:min(len(candidates), r.Need.Workers()-1)], at, c)
			}
		}
		return true
	})
	for _, c := range candidates {
		r.Offers, r.Lacks = append(r.Offers, c.offer), cmp.Or(r.Lacks, c.lacks)
	}
	return r
}

// missing adds up the parts of each resource that a worker lacks for a job, and names the last.
func (offer *Offer) missing(need *Need) (parts float64, lacks resource.Name) {
	if w := offer.Worker; offer.capped(&Obstacle{}, need, Now) {
		parts, lacks = 1, need.slot()
	} else if w.Use.Fits(&need.Each, &w.Capacity, counts[Now]) {
		return 0, ""
	}
	offer.Worker.Use.Shortages(&need.Each, &offer.Worker.Capacity, counts[Now], func(s resource.Shortage) bool {
		parts, lacks = parts+s.Missing(), s.Resource
		return true
	})
	return parts, lacks
}

// Reserve makes a plan count. Nothing may have changed since Plan.
func (f *Fleet) Reserve(r *Reservation) {
	f.reservations = append(f.reservations, r)
	f.countReservation(r, 1)
}

// Release ends every reservation.
func (f *Fleet) Release() {
	for _, r := range f.reservations {
		f.countReservation(r, -1)
	}
	f.reservations = nil
}

func (f *Fleet) countReservation(r *Reservation, by int) {
	if r.onOwnQuota() {
		f.ownQuotaOnly += by
	}
	total := r.Need.Total()
	for _, s := range r.scopes {
		f.changeUse(s, func(use *resource.Use) { use.Reserved.Add(&total, by) })
	}
	for _, offer := range r.Offers {
		offer.reserved += by
		offer.Worker.Use.Reserved.Add(&r.Need.Each, by)
	}
}

// ReservationIn returns the one that is part of an obstacle to a job, or nil if the obstacle would stand without any.
func (f *Fleet) ReservationIn(o *Obstacle, j *Job) *Reservation {
	if o.Reserved == 0 || o.Held+o.Requested > o.Capacity {
		return nil
	}
	at := slices.IndexFunc(f.reservations, func(r *Reservation) bool {
		if o.Cause == OverQuota {
			return slices.Contains(r.scopes, o.Quota) && r.Need.Each.Of(o.Resource) > 0
		}
		return r.On(o.Worker) && (o.Resource == "" && r.Job.Class.Type == j.Class.Type || r.Need.Each.Of(o.Resource) > 0)
	})
	if at < 0 {
		return nil
	}
	return f.reservations[at]
}

// On reports whether it has room on a worker.
func (r *Reservation) On(w *Worker) bool {
	return slices.ContainsFunc(r.Offers, func(offer *Offer) bool { return offer.Worker == w })
}
