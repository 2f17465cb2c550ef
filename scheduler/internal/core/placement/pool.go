package placement

import (
	"fmt"
	"hash/fnv"
	"maps"
	"math/bits"
	"slices"
	"strings"

	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// maxPools bounds the work for each tenant, which has a share in each pool. Further kinds of worker share one more.
const maxPools = 16

const mixedPool = 1

// A Pool is workers that are alike, so that the same jobs want them. Tenants share each pool by itself.
type Pool struct {
	// ID is the same for such workers under any owner.
	ID uint64
	// Services is set for the one pool that stands for every worker's service slots.
	Services bool
	// Total is the capacity of its workers together.
	Total resource.Vector

	workers ordered.Set[*Worker]
	// open has the workers with a free slot, roomiest first, and free counts those slots.
	open ordered.Tree[*Worker]
	free int
	// mostFree, if known, is the most of each resource that any of those has.
	mostFree *resource.Vector
	// These are what any of its workers has had. They only grow, so that workers who come and go cost nothing.
	types   map[string]bool
	labels  map[label]bool
	largest resource.Vector
}

// HasFreeSlot counts reserved slots as free.
func (p *Pool) HasFreeSlot() bool { return p.free > 0 }

// Version rises whenever Pools or PoolsOf may give another answer.
func (f *Fleet) Version() uint64 { return f.version }

// Pools lists them all, with that of services first.
func (f *Fleet) Pools() []*Pool { return append([]*Pool{&f.services}, f.pools...) }

// Services is the pool of service slots.
func (f *Fleet) Services() *Pool { return &f.services }

// PoolsOf lists the pools that may have workers for a class.
func (f *Fleet) PoolsOf(c *Class) []*Pool {
	if c.version == f.version {
		return c.pools
	}
	c.version, c.pools = f.version, nil
	if c.Type.Service {
		c.pools = []*Pool{&f.services}
		return c.pools
	}
	for _, p := range f.pools {
		suits := p.types[c.Type.Name] && c.base.Each.Within(&p.largest)
		for name, value := range c.Labels {
			suits = suits && p.labels[label{name, value}]
		}
		if suits {
			c.pools = append(c.pools, p)
		}
	}
	return c.pools
}

// poolID is alike for workers with the same types, GPUs and names of resources, the
// same labels of those that jobs require, and CPUs and memory of about the same size.
func (f *Fleet) poolID(w *Worker) uint64 {
	hash, has := fnv.New64a(), &w.Capacity
	fmt.Fprintln(hash, w.types, has.GPUs, bits.Len64(uint64(has.CPUs)), bits.Len64(uint64(has.Memory)))
	for name := range has.All {
		if name != resource.Slots && name != resource.ServiceSlots {
			fmt.Fprintln(hash, name)
		}
	}
	for _, name := range sortedNames(w.Labels) {
		if f.labels[label{name, w.Labels[name]}].required {
			fmt.Fprintf(hash, "%q%q", name, w.Labels[name])
		}
	}
	return max(hash.Sum64(), mixedPool+1)
}

// poolFor leaves a worker in the pool that it was in, if it had one and there is no room for another.
func (f *Fleet) poolFor(w *Worker, was *Pool) *Pool {
	id := f.poolID(w)
	find := func() int { return slices.IndexFunc(f.pools, func(p *Pool) bool { return p.ID == id }) }
	if find() < 0 && len(f.pools) >= maxPools {
		// A pool outlasts its workers, who may only be restarting, until its place is needed.
		before := len(f.pools)
		if f.pools = slices.DeleteFunc(f.pools, func(p *Pool) bool { return p.workers.Len() == 0 && p != was }); len(f.pools) < before {
			f.version++
		}
		if len(f.pools) >= maxPools && was != nil {
			return was
		} else if len(f.pools) >= maxPools {
			id = mixedPool
		}
	}
	if find() < 0 {
		f.pools = append(f.pools, &Pool{ID: id, types: map[string]bool{}, labels: map[label]bool{}})
		f.version++
	}
	return f.pools[find()]
}

func (f *Fleet) enter(w *Worker, p *Pool) {
	known := len(p.types) + len(p.labels)
	for t := range w.offers {
		p.types[t.Name] = true
	}
	for name, value := range w.Labels {
		if l := (label{name, value}); f.labels[l].required {
			p.labels[l] = true
		}
	}
	if p.largest.Raise(&w.Capacity) || len(p.types)+len(p.labels) > known {
		f.version++
	}
	w.pool = p
	p.workers.Add(w)
	p.Total.Add(&w.Capacity, 1)
	f.recount(w)
}

func (f *Fleet) exit(w *Worker) {
	f.setFree(w, 0, 0)
	w.pool.workers.Remove(w)
	w.pool.open.Remove(&w.node)
	w.pool.Total.Add(&w.Capacity, -1)
	w.pool = nil
}

func typeNames(offers []*Offer) string {
	names := make([]string, len(offers))
	for i, offer := range offers {
		names[i] = offer.Type.Name
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

func sortedNames[V any](items map[string]V) []string {
	if len(items) == 0 {
		return nil
	}
	return slices.Sorted(maps.Keys(items))
}
