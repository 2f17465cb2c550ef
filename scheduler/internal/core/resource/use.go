package resource

// A Use is what has been taken of a worker's capacity, or of a quota.
type Use struct {
	// Held is what attempts hold. Lasting is the part that services hold, which will not come free by itself.
	Held, Lasting Vector
	// Reserved is kept for jobs that wait.
	Reserved Vector
}

var nothing = &Vector{}

// Parts says which parts of a Use count.
type Parts uint8

// Held includes Lasting, so ask for one of the two.
const (
	Held Parts = 1 << iota
	Lasting
	Reserved
)

// A Shortage is a resource of which too little is left.
type Shortage struct {
	Resource                            Name
	Requested, Held, Reserved, Capacity int64
}

// Free is how much of it a job could have.
func (s Shortage) Free() int64 { return max(s.Capacity-s.Held-s.Reserved, 0) }

// Missing is the part of the request that is not free, from 0 to 1.
func (s Shortage) Missing() float64 { return 1 - float64(s.Free())/float64(max(s.Requested, 1)) }

// Take adds a request so many times, or gives it back.
func (u *Use) Take(request *Vector, times int) {
	if u.Held.Add(request, times); request.ServiceSlots > 0 {
		u.Lasting.Add(request, times)
	}
}

// counted returns the parts that count. A nil Use is an empty one.
func (u *Use) counted(parts Parts) (held, reserved *Vector) {
	held, reserved = nothing, nothing
	switch {
	case u == nil:
		return held, reserved
	case parts&Held != 0:
		held = &u.Held
	case parts&Lasting != 0:
		held = &u.Lasting
	}
	if parts&Reserved != 0 {
		reserved = &u.Reserved
	}
	return held, reserved
}

func fits(requested, held, reserved, capacity int64) bool {
	return requested == 0 || requested <= capacity-held-reserved
}

// Fits reports whether there is room for a request.
func (u *Use) Fits(request, capacity *Vector, parts Parts) bool {
	held, reserved := u.counted(parts)
	for _, a := range request.named {
		if !fits(a.n, held.ofNamed(a.name), reserved.ofNamed(a.name), capacity.ofNamed(a.name)) {
			return false
		}
	}
	return fits(request.Slots, held.Slots, reserved.Slots, capacity.Slots) &&
		fits(request.ServiceSlots, held.ServiceSlots, reserved.ServiceSlots, capacity.ServiceSlots) &&
		fits(request.GPUs, held.GPUs, reserved.GPUs, capacity.GPUs) &&
		fits(request.CPUs, held.CPUs, reserved.CPUs, capacity.CPUs) &&
		fits(request.Memory, held.Memory, reserved.Memory, capacity.Memory)
}

// Shortages yields the figures of each resource that keeps a request from fitting.
func (u *Use) Shortages(request, capacity *Vector, parts Parts, yield func(Shortage) bool) {
	held, reserved := u.counted(parts)
	for name, n := range request.All {
		s := Shortage{name, n, held.Of(name), reserved.Of(name), capacity.Of(name)}
		if !fits(s.Requested, s.Held, s.Reserved, s.Capacity) && !yield(s) {
			return
		}
	}
}

// Lacks returns the first of the shortages, if there is one.
func (u *Use) Lacks(request, capacity *Vector, parts Parts) (first Shortage, short bool) {
	if u.Fits(request, capacity, parts) {
		return first, false
	}
	u.Shortages(request, capacity, parts, func(s Shortage) bool {
		first = s
		return false
	})
	return first, true
}
