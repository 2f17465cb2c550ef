package placement

import (
	"slices"
	"time"

	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// A Type is what placement knows of a job type. A limit of 0, or a nil quota, is none.
type Type struct {
	Name string
	// Hold is Paused, Undescribed or BadConfig if no job of the type may start.
	Hold Cause
	// OutOfTurn is set while its exclusive group lets it start nothing, and MustStart while that lets it reserve nothing.
	OutOfTurn, MustStart bool

	// Defaults is what a job needs where it does not say. Classes follow it at Class.Refresh.
	Defaults Need
	Service  bool

	Concurrency, PerWorker, KeyConcurrency int
	Quota, TenantQuota                     *resource.Vector

	// Running counts its attempts.
	Running int
	Rate    Window
	// Executors is how many workers can run it.
	Executors int
	// failing counts those whose last attempts have failed.
	failing int
}

// Scarce reports whether one more start would reach a limit that all the type's jobs share.
func (t *Type) Scarce() bool {
	return t.Concurrency > 0 && t.Running+1 >= t.Concurrency || t.Rate.Most > 0 && t.Rate.Len()+1 >= t.Rate.Most
}

// A Tenant is what placement knows of one.
type Tenant struct {
	Name       string
	MaxRunning int
	Quota      *resource.Vector
	// Running leaves out the Services.
	Running  int
	Services int
}

// A Key is a concurrency key of one type.
type Key struct {
	Name    string
	Running int
}

// A BatchLimit is the max_running of one batch.
type BatchLimit struct {
	// Address tells it from every other.
	Name, Address string
	Most, Running int
}

// BatchLimits are those of a job's family and of its named batch. Either may be nil.
type BatchLimits [2]*BatchLimit

// KeyFull reports whether Check would stop every job with a key.
func (t *Type) KeyFull(k *Key) bool {
	return k != nil && new(Obstacle).at(KeyConcurrency, k.Running, 0, t.KeyConcurrency)
}

// Full reports whether Check would stop every job of the tenant but its services.
func (t *Tenant) Full() bool {
	return new(Obstacle).at(TenantConcurrency, t.Running, 0, t.MaxRunning)
}

// A Window counts the starts that a rate limit still remembers.
type Window struct {
	Most int
	Per  time.Duration
	// starts is oldest first.
	starts []int64
	now    int64
}

// Len is how many there are.
func (w *Window) Len() int { return len(w.starts) }

// Starts is good until the window changes.
func (w *Window) Starts() []int64 { return w.starts }

// Restore replaces the starts.
func (w *Window) Restore(starts []int64) { w.starts = starts }

// Add counts a start, which must be the latest.
func (w *Window) Add(at int64) { w.starts, w.now = append(w.starts, at), at }

// Remove takes a start back.
func (w *Window) Remove(at int64) {
	if i, found := slices.BinarySearch(w.starts, at); found {
		w.Restore(slices.Delete(w.starts, i, i+1))
	}
}

// Advance forgets the starts that have left the window.
func (w *Window) Advance(now int64) {
	old, _ := slices.BinarySearch(w.starts, now-int64(w.Per)+1)
	w.starts, w.now = w.starts[old:], now
}

// OpensAt is when the limit next allows a start. It is never if it allows one now.
func (w *Window) OpensAt() int64 {
	over := len(w.starts) - w.Most
	if w.Most == 0 || over < 0 {
		return ordered.Never
	}
	return w.starts[over] + int64(w.Per)
}

// A Scope is whose use a quota limits. With neither a type nor a tenant, that is the queue's.
type Scope struct {
	Type   *Type
	Tenant *Tenant
}

// scopes yields those of a job, from the narrowest to the widest.
func (j *Job) scopes(yield func(Scope) bool) {
	t := j.Class.Type
	_ = (j.Tenant == nil || yield(Scope{t, j.Tenant}) && yield(Scope{Tenant: j.Tenant})) && yield(Scope{Type: t}) && yield(Scope{})
}

func (f *Fleet) quotaOf(s Scope) *resource.Vector {
	switch {
	case s.Type != nil && s.Tenant != nil:
		return s.Type.TenantQuota
	case s.Tenant != nil:
		return s.Tenant.Quota
	case s.Type != nil:
		return s.Type.Quota
	}
	return f.Quota
}

func (f *Fleet) changeUse(s Scope, change func(*resource.Use)) {
	use := f.quotaUse[s]
	if use == nil {
		use = &resource.Use{}
		f.quotaUse[s] = use
	}
	if change(use); use.Held.IsZero() && use.Reserved.IsZero() {
		delete(f.quotaUse, s)
	}
}

// HeldBy is what a tenant's attempts hold, apart from those that ask only for a slot.
func (f *Fleet) HeldBy(t *Tenant) (held resource.Vector) {
	if use := f.quotaUse[Scope{Tenant: t}]; use != nil {
		held = use.Held
	}
	return held
}

// Count adds an attempt to the limits and quotas of its job, or with -1 takes it off.
func (f *Fleet) Count(j *Job, held *Need, by int) {
	j.Class.Type.Running += by
	if j.Key != nil {
		j.Key.Running += by
	}
	if held.Service() {
		j.Tenant.Services += by
	} else {
		j.Tenant.Running += by
	}
	if held.Each.OnlySlots() {
		return
	}
	total := held.Total()
	for s := range j.scopes {
		f.changeUse(s, func(use *resource.Use) { use.Take(&total, by) })
	}
}

// CheckQuotas returns the obstacle of a job that would pass a quota with what attempts hold now, whatever is reserved.
func (f *Fleet) CheckQuotas(j *Job) (o Obstacle) {
	if j.Class.plain {
		return o
	}
	total := new(j.Need()).Total()
	for s := range j.scopes {
		if quota := f.quotaOf(s); quota != nil {
			if shortage, short := f.quotaUse[s].Lacks(&total, quota, resource.Held); short {
				return Obstacle{Cause: OverQuota, Quota: s, Shortage: shortage}
			}
		}
	}
	return o
}

// BeyondQuota returns the obstacle of a job that would be over a quota even by itself.
func (f *Fleet) BeyondQuota(t *Type, tenant *Tenant, ask *Ask) (o Obstacle) {
	c, size := NewClass(t, ask)
	if j := (&Job{Class: &c, Size: size, Tenant: tenant}); !c.plain {
		need := j.Need()
		f.overQuota(&o, j, &need, Ever)
	}
	return o
}
