package core

import (
	"cmp"
	"math"
	"slices"
	"strings"

	pb "github.com/muster/muster/proto/muster/v1"
)

// A pool is the workers that execute one set of types, roomiest first. A change
// of free slots so moves a worker in one heap, however many types it has.
type pool struct {
	name    string
	workers heap[*worker]
}

func (w *worker) place() *int { return &w.index }

func (w *worker) before(other *worker) bool {
	if w.free != other.free {
		return w.free > other.free
	}
	return w.lastUsed < other.lastUsed
}

// An offer is what one worker does of one type.
type offer struct {
	kind   *jobType
	worker *worker
	// Both are false for a type that the worker only has leftovers of.
	executes, detects bool
	service, prewarms bool
	// handlerCap is the handler's own limit, or 0.
	handlerCap int
	// held counts attempts and ghosts.
	held int
	// unread is set while the worker may have a newer descriptor than the stored one.
	unread bool
	// restUntil keeps work from a worker that has just turned some down.
	restUntil int64
	// refusal is why it turned the last job down, if it said.
	refusal string
	batch   batch
}

func (w *worker) offerOf(kind *jobType) *offer {
	o := w.offers[kind]
	if o == nil {
		o = &offer{kind: kind, worker: w}
		w.offers[kind] = o
		kind.offers++
	}
	return o
}

func (o *offer) atHandlerCap() bool { return o.handlerCap > 0 && o.held >= o.handlerCap }

// spare is how many more jobs the handler's and the policy's caps allow.
func (o *offer) spare() int {
	return min(cmp.Or(o.handlerCap, math.MaxInt), cmp.Or(o.kind.policy.PerWorkerConcurrency, math.MaxInt)) - o.held
}

func (o *offer) atPolicyCap() bool {
	limit := o.kind.policy.PerWorkerConcurrency
	return limit > 0 && o.held >= limit
}

func (c *Core) usable(o *offer) bool {
	if o.restUntil > c.now {
		c.wakeBy(o.restUntil)
		return false
	}
	return !o.unread
}

// refit follows any change to what a worker holds, or to whether it takes work.
func (c *Core) refit(w *worker) {
	c.freeSlots -= w.free
	w.free = 0
	if w.pool == nil {
		return
	}
	if w.takesWork() && w.mode != pb.Mode_MODE_SERVICE {
		w.free = max(int(w.hello.Slots)-w.slotsUsed(), 0)
	}
	c.freeSlots += w.free
	w.pool.workers.put(w)
}

// enroll makes a worker's capabilities count.
func (c *Core) enroll(w *worker) {
	var executed []string
	for _, capability := range w.hello.Capabilities {
		o := w.offerOf(c.typeNamed(capability.Type))
		o.service, o.prewarms, o.handlerCap = capability.Service, capability.Prewarm, int(capability.Concurrency)
		o.executes = capability.Execute && (o.service || w.hello.Slots > 0)
		o.detects = capability.Detect && w.hello.DetectSlots > 0
		if o.detects {
			o.kind.detectors = append(o.kind.detectors, o)
		}
		if o.executes {
			o.kind.executors++
			executed = append(executed, o.kind.name)
			for _, r := range o.kind.routes {
				r.admit(w)
			}
		}
	}
	if slices.ContainsFunc(w.hello.Capabilities, (*pb.Capability).GetPrewarm) {
		c.hints.takers = append(c.hints.takers, w)
	}
	slices.Sort(executed)
	name := strings.Join(executed, " ")
	if w.pool = c.pools[name]; w.pool == nil {
		w.pool = &pool{name: name}
		c.pools[name] = w.pool
		for _, typeName := range executed {
			c.types[typeName].pools = append(c.types[typeName].pools, w.pool)
		}
	}
	c.refit(w)
}

func (c *Core) unenroll(w *worker) {
	p := w.pool
	if p == nil {
		return
	}
	p.workers.remove(w)
	w.pool, c.hints.takers = nil, without(c.hints.takers, w)
	c.hints.forget(w.hinted)
	c.refit(w)
	if len(p.workers) == 0 {
		delete(c.pools, p.name)
	}
	for kind, o := range w.offers {
		kind.detectors = without(kind.detectors, o)
		if o.executes {
			kind.executors--
			for _, r := range kind.routes {
				r.workers = without(r.workers, w)
			}
			if len(p.workers) == 0 {
				kind.pools = without(kind.pools, p)
			}
		}
		o.executes, o.detects, o.unread = false, false, false
	}
}

func without[T comparable](items []T, item T) []T {
	return slices.DeleteFunc(items, func(other T) bool { return other == item })
}
