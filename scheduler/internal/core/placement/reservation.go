package placement

import (
	"cmp"
	"maps"
	"slices"

	"github.com/muster/muster/scheduler/internal/core/resource"
)

const (
	// maxReservations bounds the work of making them afresh in each round. As many again can wait for their tenants' own quotas.
	maxReservations = 64
	// maxAlike is how many jobs that differ only in size can reserve on workers at once. More would idle the fleet.
	maxAlike = 3
)

// A Reservation keeps smaller jobs from starving a large one. Until it is released, Check
// counts the job as if it ran: against its limits, in its quotas and on its workers.
type Reservation struct {
	Job Job
	// Ordinal says which job it is for.
	Ordinal uint64
	Need    Need
	// Lacks is the resource that the job waits for.
	Lacks resource.Name
	// Offers is empty while the job waits for a quota.
	Offers []*Offer

	scopes   []Scope
	onQuota  bool
	ownQuota bool
}

// Reservations lists them, oldest first.
func (f *Fleet) Reservations() []*Reservation { return f.reservations }

// CanReserve reports whether a job that Check stops now may have a reservation.
func (f *Fleet) CanReserve(j *Job) bool {
	need := j.Need()
	if !f.mayReserve(j, &need) {
		return false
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
func (f *Fleet) mayReserve(j *Job, need *Need) bool {
	t := j.Class.Type
	var o Obstacle
	if !j.Class.large || t.Hold != None || t.OutOfTurn || t.MustStart || o.overLimit(j, Now) || !f.quotasWillAllow(j, need, true) {
		return false
	}
	others := len(f.reservations) - f.ownQuotaOnly
	if f.overQuota(&o, j, need, Now) && o.Quota.Tenant != nil && f.ownQuotaOnly == maxReservations || others == maxReservations {
		return false
	}
	alike := 0
	for _, r := range f.reservations {
		if r.onQuota || r.Job.Class.Type != t || !maps.Equal(r.Job.Class.Labels, j.Class.Labels) {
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

// quotasWillAllow reports whether a job only has to wait for others to end, and something is free that a smaller job could take.
func (f *Fleet) quotasWillAllow(j *Job, need *Need, shared bool) bool {
	total := need.Total()
	least := total.Least()
	for s := range j.scopes {
		if quota, use := f.quotaOf(s), f.quotaUse[s]; quota != nil && (shared || s.Tenant != nil) {
			if !use.Fits(&total, quota, counts[Eventually]) || !use.Fits(&least, quota, counts[Now]) {
				return false
			}
		}
	}
	return true
}

// OwnQuotaStops reports whether a job can neither start nor reserve until its tenant holds less.
func (f *Fleet) OwnQuotaStops(j *Job) bool {
	var o Obstacle
	need := j.Need()
	if j.Class.plain || !f.overQuota(&o, j, &need, Now) || o.Quota.Tenant == nil {
		return false
	}
	return !j.Class.large || f.ownQuotaOnly == maxReservations || !f.quotasWillAllow(j, &need, false)
}

func (offer *Offer) hasRoomBesideReservations(need *Need) bool {
	var o Obstacle
	w, reserved := offer.Worker, Count{reserved: offer.Running.reserved}
	return w.Use.Fits(&need.Each, &w.Capacity, resource.Lasting|resource.Reserved) &&
		!o.at(PerWorkerLimit, &reserved, offer.Type.PerWorker, true) && !o.at(HandlerLimit, &reserved, offer.HandlerLimit, true)
}

// Plan returns the reservation that a job would get, or nil if it may have none. It takes room in the job's quotas
// up to the first that is short. If none is, it takes room on the workers that are nearest to having it.
// With partial set it makes do with too few workers, as when some have yet to come back.
func (f *Fleet) Plan(j *Job, ordinal uint64, partial bool) *Reservation {
	r := &Reservation{Job: *j, Ordinal: ordinal, Need: j.Need()}
	if partial && !f.mayReserve(j, &r.Need) || !partial && !f.CanReserve(j) {
		return nil
	}
	var o Obstacle
	r.onQuota = f.overQuota(&o, j, &r.Need, Now)
	for s := range j.scopes {
		if r.scopes = append(r.scopes, s); r.onQuota && s == o.Quota {
			r.Lacks, r.ownQuota = o.Resource, s.Tenant != nil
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

// Release ends every reservation, and returns them.
func (f *Fleet) Release() []*Reservation {
	released := f.reservations
	f.reservations = nil
	for _, r := range released {
		f.countReservation(r, -1)
	}
	return released
}

func (f *Fleet) countReservation(r *Reservation, by int) {
	j := &r.Job
	j.Class.Type.Running.reserved += by
	j.Class.Type.Rate.reserved += by
	if j.Key != nil {
		j.Key.Running.reserved += by
	}
	if !r.Need.Service() {
		j.Tenant.Running.reserved += by
	}
	if r.ownQuota {
		f.ownQuotaOnly += by
	}
	total := r.Need.Total()
	for _, s := range r.scopes {
		f.changeUse(s, func(use *resource.Use) { use.Reserved.Add(&total, by) })
	}
	for _, offer := range r.Offers {
		offer.Running.reserved += by
		offer.Worker.Use.Reserved.Add(&r.Need.Each, by)
	}
}

// ReservationIn returns the one that is part of an obstacle to a job, or nil if the obstacle would stand without any.
func (f *Fleet) ReservationIn(o *Obstacle, j *Job) *Reservation {
	if o.Reserved == 0 || o.Held+o.Requested > o.Capacity {
		return nil
	}
	at := slices.IndexFunc(f.reservations, func(r *Reservation) bool {
		switch o.Cause {
		case TypeConcurrency, TypeRate:
			return r.Job.Class.Type == j.Class.Type
		case KeyConcurrency:
			return r.Job.Key == j.Key
		case TenantConcurrency:
			return r.Job.Tenant == j.Tenant && !r.Need.Service()
		case OverQuota:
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
