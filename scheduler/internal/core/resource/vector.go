// Package resource counts slots, GPUs, CPUs, memory and named resources as one vector.
// Workers, reservations and quotas all use it to tell what fits.
package resource

import (
	"cmp"
	"math"
	"slices"
)

// A Name is one of the constants, or that of a named resource.
type Name string

// No named resource can have these names.
const (
	Slots        Name = "slots"
	ServiceSlots Name = "service slots"
	GPUs         Name = "GPUs"
	// CPUs are counted in thousandths, and Memory in bytes.
	CPUs   Name = "CPUs"
	Memory Name = "memory"
)

var builtIn = [...]Name{Slots, ServiceSlots, GPUs, CPUs, Memory}

// A Vector has an amount of each resource. A change to a copy leaves the original alone.
type Vector struct {
	Slots, ServiceSlots, GPUs int64
	Size
	// named is sorted, and never changed in place.
	named []amount
	// open is set for a quota, which has no limit on what it does not name.
	open bool
}

// Size is the part of a request in which any two jobs may differ.
type Size struct{ CPUs, Memory int64 }

// Min takes the lesser of each.
func (s Size) Min(other Size) Size { return Size{min(s.CPUs, other.CPUs), min(s.Memory, other.Memory)} }

// Within reports whether s has no more of either than other.
func (s Size) Within(other Size) bool { return s.CPUs <= other.CPUs && s.Memory <= other.Memory }

type amount struct {
	name Name
	n    int64
}

const unlimited = math.MaxInt64

func (v *Vector) builtIn() [len(builtIn)]int64 {
	return [...]int64{v.Slots, v.ServiceSlots, v.GPUs, v.CPUs, v.Memory}
}

func (v *Vector) find(name Name) (int, bool) {
	return slices.BinarySearchFunc(v.named, name, func(a amount, name Name) int { return cmp.Compare(a.name, name) })
}

// Of returns the amount of one resource.
func (v *Vector) Of(name Name) int64 {
	switch name {
	case Slots:
		return v.Slots
	case ServiceSlots:
		return v.ServiceSlots
	case GPUs:
		return v.GPUs
	case CPUs:
		return v.CPUs
	case Memory:
		return v.Memory
	}
	return v.ofNamed(name)
}

func (v *Vector) ofNamed(name Name) int64 {
	if at, found := v.find(name); found {
		return v.named[at].n
	}
	if v.open {
		return unlimited
	}
	return 0
}

// All yields the resources of which there is some.
func (v *Vector) All(yield func(Name, int64) bool) {
	for i, n := range v.builtIn() {
		if n != 0 && !yield(builtIn[i], n) {
			return
		}
	}
	for _, a := range v.named {
		if !yield(a.name, a.n) {
			return
		}
	}
}

// HasNamed reports whether there is any named resource.
func (v *Vector) HasNamed() bool { return len(v.named) > 0 }

// SetNamed changes the amount of a named resource.
func (v *Vector) SetNamed(name Name, n int64) {
	at, found := v.find(name)
	if v.named = slices.Clone(v.named); found {
		v.named = slices.Delete(v.named, at, at+1)
	}
	if n != 0 || v.open {
		v.named = slices.Insert(v.named, at, amount{name, n})
	}
}

// Add adds other so many times, or takes it away.
func (v *Vector) Add(other *Vector, times int) {
	by := int64(times)
	v.Slots, v.ServiceSlots, v.GPUs = v.Slots+by*other.Slots, v.ServiceSlots+by*other.ServiceSlots, v.GPUs+by*other.GPUs
	v.CPUs, v.Memory = v.CPUs+by*other.CPUs, v.Memory+by*other.Memory
	for _, a := range other.named {
		v.SetNamed(a.name, v.ofNamed(a.name)+by*a.n)
	}
}

// Raise lifts each amount to at least that in other, and reports whether any rose.
func (v *Vector) Raise(other *Vector) bool {
	if other.Within(v) {
		return false
	}
	v.Slots, v.ServiceSlots, v.GPUs = max(v.Slots, other.Slots), max(v.ServiceSlots, other.ServiceSlots), max(v.GPUs, other.GPUs)
	v.CPUs, v.Memory = max(v.CPUs, other.CPUs), max(v.Memory, other.Memory)
	for _, a := range other.named {
		if a.n > v.ofNamed(a.name) {
			v.SetNamed(a.name, a.n)
		}
	}
	return true
}

// IsZero reports whether there is none of anything.
func (v *Vector) IsZero() bool { return v.builtIn() == [len(builtIn)]int64{} && len(v.named) == 0 }

// OnlySlots reports whether there is nothing but ordinary slots.
func (v *Vector) OnlySlots() bool {
	return v.ServiceSlots|v.GPUs|v.CPUs|v.Memory == 0 && len(v.named) == 0
}

// Equal reports whether both have the same amounts.
func (v *Vector) Equal(other *Vector) bool {
	return v.builtIn() == other.builtIn() && slices.Equal(v.named, other.named)
}

// Within reports whether v has no more of anything than other.
func (v *Vector) Within(other *Vector) bool { return (*Use)(nil).Fits(v, other, 0) }

// Least returns one unit of each resource that v has.
func (v *Vector) Least() Vector {
	least := Vector{Slots: min(v.Slots, 1), ServiceSlots: min(v.ServiceSlots, 1), GPUs: min(v.GPUs, 1), Size: v.Min(Size{1, 1})}
	for _, a := range v.named {
		least.named = append(least.named, amount{a.name, 1})
	}
	return least
}

// InSlots returns the largest share of a total that v takes, as that share of the total's slots. It is at least 1.
func (v *Vector) InSlots(total *Vector) float64 {
	slots := 1.0
	if v.OnlySlots() {
		return slots
	}
	for name, n := range v.All {
		if all := total.Of(name); all > 0 && name != Slots {
			slots = max(slots, float64(n)/float64(all)*float64(total.Slots))
		}
	}
	return slots
}
