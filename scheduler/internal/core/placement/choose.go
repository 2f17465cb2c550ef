package placement

import (
	"cmp"
	"slices"

	"github.com/muster/muster/scheduler/internal/core/resource"
)

// A Preference sways the choice among the workers that can take a job. A nil one is none.
type Preference struct {
	// Avoid is the id of a worker that failed the job or turned it down, and Prepared that of one that was told to prewarm for it.
	Avoid, Prepared string
	// Labels are wished for. The more of them a worker has, the better.
	Labels map[string]string
}

func (p *Preference) order(w *Worker) int {
	switch {
	case p == nil:
		return 0
	case w.ID == p.Avoid:
		return 1
	}
	order := 0
	if w.ID == p.Prepared {
		order = -1
	}
	for name, wished := range p.Labels {
		if value, found := w.Labels[name]; found && value == wished {
			order -= 2
		}
	}
	return order
}

// Choose appends the best workers for a job that can start now, or nothing if there are too few.
// With a pool it takes only from that.
func (f *Fleet) Choose(chosen []*Offer, j *Job, in *Pool, prefer *Preference) []*Offer {
	c, need, from := j.Class, j.Need(), len(chosen)
	better := func(a, b *Offer) int { return Compare(&need, prefer, a.Worker, b.Worker) }
	// The first few of each pool are its best, unless the job packs GPUs or prefers some worker.
	firstAreBest := f.inOrder(c, &need, Now) && need.Each.GPUs == 0 && (prefer == nil || prefer.Prepared == "" && len(prefer.Labels) == 0)
	pools := []*Pool{in}
	if in == nil && firstAreBest {
		pools = f.PoolsOf(c)
	}
	for _, p := range pools {
		found := 0
		f.able(c, &need, p, Now, func(offer *Offer) bool {
			if need.Nodes > 1 || len(chosen) == from {
				chosen = append(chosen, offer)
			} else if better(offer, chosen[from]) < 0 {
				chosen[from] = offer
			}
			if prefer.order(offer.Worker) == 0 {
				found++
			}
			return !firstAreBest || found < need.Workers()
		})
	}
	if len(chosen)-from < need.Workers() {
		return chosen[:from]
	}
	if need.Nodes > 1 {
		slices.SortFunc(chosen[from:], better)
	}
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
