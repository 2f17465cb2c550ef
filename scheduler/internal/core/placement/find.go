package placement

import (
	"iter"

	"github.com/muster/muster/scheduler/internal/core/resource"
)

// The code here finds workers quickly. It may pass over only those that refuses would turn down.

// shortfall is what is free, as a negative size, since a tree finds the least.
func shortfall(capacity, held resource.Size) resource.Size {
	return resource.Size{CPUs: min(held.CPUs-capacity.CPUs, 0), Memory: min(held.Memory-capacity.Memory, 0)}
}

// offers yields those for a class from the workers that have its labels: in one pool, or with nil in all.
func (f *Fleet) offers(c *Class, in *Pool) iter.Seq[*Offer] {
	if in != nil && in.Services {
		in = nil
	}
	return func(yield func(*Offer) bool) {
		from := func(workers []*Worker) bool {
			for _, w := range workers {
				if f.Looks++; in != nil && w.pool != in {
					continue
				}
				if offer := w.offers[c.Type]; offer != nil && w.has(c.Labels) && !yield(offer) {
					return false
				}
			}
			return true
		}
		switch labelled := f.fewestWith(c.Labels); {
		case in != nil && (len(c.Labels) == 0 || in.workers.Len() <= len(labelled)):
			from(in.workers.Items())
		case len(c.Labels) > 0:
			from(labelled)
		default:
			for _, p := range f.pools {
				if p.types[c.Type.Name] && !from(p.workers.Items()) {
					return
				}
			}
		}
	}
}

// fewWorkers is how many are quicker to look at one by one than through their pools.
const fewWorkers = 16

// inOrder reports whether able yields each pool's workers roomiest first.
func (f *Fleet) inOrder(c *Class, need *Need, when Horizon) bool {
	return when == Now && !need.Service() && (len(c.Labels) == 0 || len(f.fewestWith(c.Labels)) > fewWorkers)
}

// able yields the offers of the workers that can take their part of a job: in one pool, or with nil in all.
func (f *Fleet) able(c *Class, need *Need, in *Pool, when Horizon, yield func(*Offer) bool) (finished bool) {
	var o Obstacle
	switch {
	case in == nil && !need.Service() && (len(c.Labels) == 0 || f.inOrder(c, need, when)):
		for _, p := range f.PoolsOf(c) {
			if !f.able(c, need, p, when, yield) {
				return false
			}
		}
	case in != nil && !in.Services && !need.Each.Within(&in.largest):
	case f.inOrder(c, need, when) && in.mostFree != nil && !need.Each.Within(in.mostFree):
	case f.inOrder(c, need, when):
		wanted, tolerance, more := shortfall(need.Each.Size, resource.Size{}), f.tolerance(c, need, when), true
		in.open.Walk(func(size resource.Size) bool { return size.Within(wanted) }, func(w *Worker) bool {
			f.Looks++
			offer := w.offers[c.Type]
			more = offer == nil || !w.has(c.Labels) || offer.refuses(&o, need, when, tolerance) || yield(offer)
			return more
		})
		if more && c.NeedsDevices() && in.mostFree == nil {
			in.measure()
		}
		return more
	default:
		tolerance := f.tolerance(c, need, when)
		for offer := range f.offers(c, in) {
			if !offer.refuses(&o, need, when, tolerance) && !yield(offer) {
				return false
			}
		}
	}
	return true
}

// measure spares other classes a search that must fail. The tree knows only of CPUs and memory.
func (p *Pool) measure() {
	p.mostFree = &resource.Vector{}
	for _, w := range p.workers.Items() {
		if w.free > 0 {
			free := w.Capacity
			free.Add(&w.Use.Held, -1)
			p.mostFree.Raise(&free)
		}
	}
}
