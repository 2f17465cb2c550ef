package placement

import "github.com/muster/muster/scheduler/internal/core/resource"

// A Job is what Check must know of one. With no Tenant or no Key, their limits are left out.
type Job struct {
	Class  *Class
	Size   resource.Size
	Tenant *Tenant
	Key    *Key
}

// A Horizon says how much of what is in the way a question takes to have passed.
type Horizon uint8

const (
	// Now takes everything as it is.
	Now Horizon = iota
	// GivenRoom asks whether the job is competing for room: could it start if other jobs
	// made way on the workers and in the quotas that tenants share? Limits stay as they are,
	// and so do its tenant's own quotas, where its own reservation may stop it.
	GivenRoom
	// Eventually is when all jobs but services have ended.
	Eventually
	// Ever is when services have ended too.
	Ever
)

// counts is what a horizon counts of a worker or a quota that tenants share.
var counts = [...]resource.Parts{Now: resource.Held | resource.Reserved, GivenRoom: resource.Lasting, Eventually: resource.Lasting, Ever: 0}

// A Question is how Check is asked. The zero value asks whether the job can start now, on any worker.
type Question struct {
	When Horizon
	// Pool, if set, must have a worker that can take the job. It stands for the whole of a gang.
	Pool *Pool
	// AsIfItsTurn leaves out the turns of exclusive groups.
	AsIfItsTurn bool
	// figures asks which worker comes nearest, and why it falls short. That takes a look at every one.
	figures bool
}

// Check returns the first thing that keeps a job from starting. A job that passes would
// also pass with a smaller size.
func (f *Fleet) Check(j *Job, q Question) (o Obstacle) {
	t := j.Class.Type
	switch {
	case t.Hold != None:
		return Obstacle{Cause: t.Hold}
	case t.OutOfTurn && q.When < Eventually && !q.AsIfItsTurn:
		return Obstacle{Cause: OutOfTurn}
	}
	if o.overLimit(j, q.When) {
		return o
	}
	need := j.Need()
	if !j.Class.plain && f.overQuota(&o, j, &need, q.When) {
		return o
	}
	switch c := j.Class; {
	case q.Pool != nil && !f.enough(1, c, &need, q.Pool, q.When):
	case q.Pool != nil && need.Nodes < 2, f.enough(need.Workers(), c, &need, nil, q.When):
		return o
	}
	if q.figures {
		return f.nearest(j.Class, &need, q.When)
	}
	return Obstacle{Cause: NoRoom}
}

// Explain is Check for a person. It names first what will not pass by itself. A type that can
// start nothing does not get its group's turn, so the turn comes last.
func (f *Fleet) Explain(j *Job) (Obstacle, Horizon) {
	for _, q := range []Question{{When: Ever}, {When: Eventually}, {AsIfItsTurn: true}, {}} {
		q.figures = true
		if o := f.Check(j, q); o.Blocks() {
			return o, q.When
		}
	}
	return Obstacle{}, Now
}

func (o *Obstacle) overLimit(j *Job, when Horizon) bool {
	t := j.Class.Type
	if when == Ever || when == Eventually && !t.Service {
		return false
	}
	return o.at(TypeConcurrency, t.Running, 0, t.Concurrency) ||
		when != Eventually && o.at(TypeRate, t.Rate.Len(), 0, t.Rate.Most) ||
		j.Key != nil && o.at(KeyConcurrency, j.Key.Running, 0, t.KeyConcurrency) ||
		j.Tenant != nil && !t.Service && o.at(TenantConcurrency, j.Tenant.Running, 0, j.Tenant.MaxRunning) ||
		o.atBatchLimit(j.Class.ask.Batches[0]) || o.atBatchLimit(j.Class.ask.Batches[1])
}

func (o *Obstacle) atBatchLimit(limit *BatchLimit) bool {
	if limit == nil || !o.at(BatchConcurrency, limit.Running, 0, limit.Most) {
		return false
	}
	o.Batch = limit
	return true
}

// at becomes the obstacle of a count that has reached its limit, and reports whether it has. A limit of 0 is none.
func (o *Obstacle) at(cause Cause, held, reserved, limit int) bool {
	if limit == 0 || held+reserved < limit {
		return false
	}
	o.Cause, o.Shortage = cause, resource.Shortage{Requested: 1, Held: int64(held), Reserved: int64(reserved), Capacity: int64(limit)}
	return true
}

func (f *Fleet) overQuota(o *Obstacle, j *Job, need *Need, when Horizon) bool {
	total := need.Total()
	for s := range j.scopes {
		parts := counts[when]
		if when == GivenRoom && s.Tenant != nil {
			parts = counts[Now]
		}
		if quota := f.quotaOf(s); quota != nil {
			if shortage, short := f.quotaUse[s].Lacks(&total, quota, parts); short {
				o.Cause, o.Quota, o.Shortage = OverQuota, s, shortage
				return true
			}
		}
	}
	return false
}

// enough reports whether so many workers can take their part of a job.
func (f *Fleet) enough(workers int, c *Class, need *Need, in *Pool, when Horizon) bool {
	f.able(c, need, in, when, func(*Offer) bool {
		workers--
		return workers > 0
	})
	return workers <= 0
}

// nearest says why there are not enough.
func (f *Fleet) nearest(c *Class, need *Need, when Horizon) Obstacle {
	nearest, able, suited, slots := Obstacle{Cause: NoWorker}, 0, 0, 0
	tolerance := f.tolerance(c, need, when)
	for offer := range f.offers(c, nil) {
		o := Obstacle{Worker: offer.Worker}
		f.Looks += 4
		if !offer.refuses(&o, need, when, tolerance) {
			able++
		} else if o.sayWhatIsShort(&need.Each, when); o.nearer(&nearest) {
			nearest = o
		}
		if !o.Blocks() || o.Cause >= NoSlot {
			suited, slots = suited+1, slots+int(offer.Worker.Capacity.Of(need.slot()))
		}
	}
	if able > 0 && able == suited {
		nearest = Obstacle{Cause: TooFew}
	}
	nearest.Able, nearest.Suited, nearest.Slots = able, suited, slots
	return nearest
}

// refuses reports whether a worker cannot take its part of a job, and makes o the reason.
func (offer *Offer) refuses(o *Obstacle, need *Need, when Horizon, tolerance int) bool {
	switch w := offer.Worker; {
	case w.unavailable:
		o.Cause = Unavailable
	case offer.Service != need.Service() || !w.inModeFor(need):
		o.Cause = WrongMode
	case need.Nodes > 0 && !w.Gangs:
		o.Cause = NoGangs
	case need.unlistedNeeds && !w.ListsNeeds:
		o.Cause = TooOld
	case offer.Barred && need.Each.Within(&w.Capacity):
		o.Cause = Barred
	case !w.Use.Fits(&need.Each, &w.Capacity, counts[when]):
		o.Cause = NoRoom
	case offer.failures > tolerance:
		o.Cause = Suspect
	default:
		return offer.capped(o, need, when)
	}
	return true
}

// sayWhatIsShort tells a worker that is too small from one that is busy, and that from one whose room is reserved.
func (o *Obstacle) sayWhatIsShort(request *resource.Vector, when Horizon) {
	if o.Cause != NoRoom {
		return
	}
	w, short := o.Worker, false
	if o.Shortage, short = w.Use.Lacks(request, &w.Capacity, 0); short {
		o.Cause = TooSmall
	} else if o.Shortage, short = w.Use.Lacks(request, &w.Capacity, counts[when]&^resource.Reserved); !short {
		o.Cause = ReservedRoom
		o.Shortage, _ = w.Use.Lacks(request, &w.Capacity, counts[when])
	} else if o.Resource == resource.Slots || o.Resource == resource.ServiceSlots {
		o.Cause = NoSlot
	}
}

func (offer *Offer) capped(o *Obstacle, need *Need, when Horizon) bool {
	if when == Ever || when != Now && !need.Service() {
		return false
	}
	if offer.atLimit(o, offer.Running, 0) {
		return true
	}
	if when == Now && offer.atLimit(o, offer.Running, offer.reserved) {
		o.Cause = ReservedRoom
		return true
	}
	if when == Now && (offer.Unread || offer.Resting) {
		o.Cause = NotReady
		return true
	}
	return false
}

func (offer *Offer) atLimit(o *Obstacle, held, reserved int) bool {
	return o.at(PerWorkerLimit, held, reserved, offer.Type.PerWorker) || o.at(HandlerLimit, held, reserved, offer.HandlerLimit)
}
