package placement

import (
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// A Fleet is a queue's workers, with what has been taken of them and of the quotas.
type Fleet struct {
	// Quota is the queue's own.
	Quota *resource.Vector
	// Looks counts how often a worker has been looked at, so that callers can bound their work.
	Looks int

	pools    []*Pool
	services Pool
	// version rises when a class may have gained or lost a pool.
	version uint64
	labels  map[label]*labelUse
	workers int
	starts  uint64

	quotaUse     map[Scope]*resource.Use
	reservations []*Reservation
	// ownQuotaOnly counts the reservations that wait for their tenant's own quota.
	ownQuotaOnly int
}

// NewFleet has no workers.
func NewFleet() *Fleet {
	return &Fleet{services: Pool{Services: true}, version: 1, labels: map[label]*labelUse{}, quotaUse: map[Scope]*resource.Use{}}
}

// A Worker is what placement knows of one. Its Use lasts while it is out of the fleet.
type Worker struct {
	ID string
	// These may change only while it is out of the fleet.
	Labels   map[string]string
	Capacity resource.Vector
	// Gangs and ListsNeeds are as in its hello.
	Gangs, ListsNeeds bool

	Use resource.Use

	mode        pb.Mode
	unavailable bool
	offers      map[*Type]*Offer
	// types names those, for its pool.
	types string
	pool  *Pool
	node  ordered.Node[*Worker]
	// free and freeForServices are the slots that can be given out.
	free, freeForServices int
	// lastUsed rotates work among workers that are equally free.
	lastUsed uint64
}

// An Offer is one worker's ability to run one type.
type Offer struct {
	Type    *Type
	Worker  *Worker
	Service bool
	// HandlerLimit is the handler's own, or 0.
	HandlerLimit int
	// Unread is set until the worker's descriptor is known, and Resting for a moment after it has turned work down.
	Unread, Resting bool
	// Barred is set while the worker cannot start the type's jobs, for however long.
	Barred   bool
	failures int
	// Running includes the attempts that have ended and whose handlers have not returned.
	Running  int
	reserved int
}

// Before puts the roomiest worker of a pool first.
func (w *Worker) Before(other *Worker) bool {
	switch {
	case w.free != other.free:
		return w.free > other.free
	case w.lastUsed != other.lastUsed:
		return w.lastUsed < other.lastUsed
	}
	return w.ID < other.ID
}

// Pool is nil while the worker is out of the fleet.
func (w *Worker) Pool() *Pool { return w.pool }

// LastUsed is higher for a worker that was given work later.
func (w *Worker) LastUsed() uint64 { return w.lastUsed }

func (w *Worker) inModeFor(need *Need) bool {
	if need.Service() {
		return w.mode != pb.Mode_MODE_BATCH && w.Capacity.ServiceSlots > 0
	}
	return w.mode != pb.Mode_MODE_SERVICE
}

// Workers is how many are in the fleet.
func (f *Fleet) Workers() int { return f.workers }

// Join adds a worker, with the types that it can run.
func (f *Fleet) Join(w *Worker, offers []*Offer) {
	w.offers, w.types = make(map[*Type]*Offer, len(offers)), typeNames(offers)
	for _, offer := range offers {
		w.offers[offer.Type] = offer
		offer.Type.Executors++
	}
	for name, value := range w.Labels {
		f.labelled(label{name, value}).workers.Add(w)
	}
	f.workers++
	f.enter(w, f.poolFor(w, nil))
}

// Leave is harmless for a worker that is not in the fleet.
func (f *Fleet) Leave(w *Worker) {
	if w.pool == nil {
		return
	}
	f.exit(w)
	f.workers--
	for t := range w.offers {
		t.Executors--
	}
	for name, value := range w.Labels {
		f.labels[label{name, value}].workers.Remove(w)
		f.tidy(label{name, value})
	}
	w.offers = nil
}

// SetState says what a worker takes. An unavailable one takes nothing.
func (f *Fleet) SetState(w *Worker, mode pb.Mode, unavailable bool) {
	w.mode, w.unavailable = mode, unavailable
	f.recount(w)
}

// Occupy gives an attempt its room on a worker.
func (f *Fleet) Occupy(offer *Offer, request *resource.Vector) {
	f.starts++
	offer.Worker.lastUsed = f.starts
	f.hold(offer, request, 1)
}

// Vacate gives that room back.
func (f *Fleet) Vacate(offer *Offer, request *resource.Vector) { f.hold(offer, request, -1) }

func (f *Fleet) hold(offer *Offer, request *resource.Vector, by int) {
	offer.Running += by
	offer.Worker.Use.Take(request, by)
	f.recount(offer.Worker)
}

func (f *Fleet) recount(w *Worker) {
	if w.pool == nil {
		return
	}
	w.pool.mostFree = nil
	var free, forServices int
	if !w.unavailable && w.mode != pb.Mode_MODE_SERVICE {
		free = int(max(w.Capacity.Slots-w.Use.Held.Slots, 0))
	}
	if !w.unavailable && w.mode != pb.Mode_MODE_BATCH {
		forServices = int(max(w.Capacity.ServiceSlots-w.Use.Held.ServiceSlots, 0))
	}
	f.setFree(w, free, forServices)
	if w.node.Item = w; free == 0 {
		w.pool.open.Remove(&w.node)
	} else {
		w.pool.open.Put(&w.node, shortfall(w.Capacity.Size, w.Use.Held.Size))
	}
}

func (f *Fleet) setFree(w *Worker, free, forServices int) {
	w.pool.free += free - w.free
	f.services.free += forServices - w.freeForServices
	w.free, w.freeForServices = free, forServices
}

// CouldRun reports whether a worker could take its part of a job once it has room.
func (w *Worker) CouldRun(j *Job) bool {
	need, offer := j.Need(), w.offers[j.Class.Type]
	return offer != nil && w.has(j.Class.Labels) && !offer.refuses(&Obstacle{}, &need, Ever, anyFailures)
}

// Stretch gives a worker more slots than it has, or with a negative number takes them away again.
func (f *Fleet) Stretch(w *Worker, slots int) {
	w.Capacity.Slots += int64(slots)
	f.recount(w)
}
