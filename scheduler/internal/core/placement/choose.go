package placement

import (
	"cmp"
	"slices"

	"github.com/muster/muster/scheduler/internal/core/resource"
)

// A Preference sways the choice among the workers that can take a job. A nil one is none.
type Preference struct {
	// Avoid is the id of a worker that turned the job down, and Prepared that of one that was told to prewarm for it.
	Avoid, Prepared string
}

func (p *Preference) order(w *Worker) int {
	switch {
	case p == nil:
	case w.ID == p.Avoid:
		return 1
	case w.ID == p.Prepared:
		return -1
	}
	return 0
}

// Choose appends the best workers for a job that can start now, or nothing if there are too few.
// With a pool it takes only from that.
func (f *Fleet) Choose(chosen []*Offer, j *Job, in *Pool, prefer *Preference) []*Offer {
	c, need := j.Class, j.Need()
	if in != nil && c.plain && len(c.Labels) == 0 && prefer == nil {
		if best := f.roomiest(in, c, &need); best != nil {
			chosen = append(chosen, best)
		}
		return chosen
	}
	var o Obstacle
	from := len(chosen)
	for offer := range f.offers(c, in) {
		switch {
		case need.Nodes < 2 && len(chosen) > from && Compare(&need, prefer, offer.Worker, chosen[from].Worker) > 0:
		case offer.refuses(&o, &need, Now):
		case need.Nodes < 2:
			chosen = append(chosen[:from], offer)
		default:
			chosen = append(chosen, offer)
		}
	}
	if len(chosen)-from < need.Workers() {
		return chosen[:from]
	}
	slices.SortFunc(chosen[from:], func(a, b *Offer) int { return Compare(&need, prefer, a.Worker, b.Worker) })
	return chosen[:from+need.Workers()]
}

// Compare puts the better worker for a job first. It packs GPUs, so that whole machines stay free
// for large jobs. Other jobs are spread, to the worker with the most slots free.
func Compare(need *Need, prefer *Preference, a, b *Worker) int {
	order := prefer.order(a) - prefer.order(b)
	if order == 0 && need.Each.GPUs > 0 {
		order = cmp.Compare(a.left(resource.GPUs), b.left(resource.GPUs))
	}
	if order == 0 {
		order = cmp.Compare(b.left(need.slot()), a.left(need.slot()))
	}
	if order != 0 {
		return order
	}
	return cmp.Or(cmp.Compare(a.lastUsed, b.lastUsed), cmp.Compare(a.ID, b.ID))
}

func (w *Worker) left(name resource.Name) int64 { return w.Capacity.Of(name) - w.Use.Held.Of(name) }

// roomiest is Choose for a job that needs only a slot. It seldom looks at more than the top of the pool's heap.
func (f *Fleet) roomiest(p *Pool, c *Class, need *Need) (best *Offer) {
	var o Obstacle
	p.workers.Descend(func(w *Worker) bool {
		if w.free == 0 || best != nil && !w.Before(best.Worker) {
			return false
		}
		f.Looks++
		offer := w.offers[c.Type]
		if offer == nil || offer.refuses(&o, need, Now) {
			return true
		}
		best = offer
		return false
	})
	return best
}
