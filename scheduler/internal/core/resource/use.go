package resource

// A Use is what has been taken of a worker's capacity, or of a quota.
type Use struct {
	// Held is what attempts hold. Lasting is the part that services hold, which will not come free by itself.
	Held, Lasting Vector
	// Reserved is kept for jobs that wait.
	Reserved Vector
}

var noUse = &Use{}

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

// Shortages yields each resource that a request lacks. A nil Use is an empty one.
func (u *Use) Shortages(request, capacity *Vector, parts Parts, yield func(Shortage) bool) {
	if u == nil {
		u = noUse
	}
	held, reserved := &noUse.Held, &noUse.Reserved
	if parts&Held != 0 {
		held = &u.Held
	} else if parts&Lasting != 0 {
		held = &u.Lasting
	}
	if parts&Reserved != 0 {
		reserved = &u.Reserved
	}
	check := func(name Name, requested, held, reserved, capacity int64) bool {
		return requested == 0 || requested <= capacity-held-reserved || yield(Shortage{name, requested, held, reserved, capacity})
	}
	more := check(Slots, request.Slots, held.Slots, reserved.Slots, capacity.Slots) &&
		check(ServiceSlots, request.ServiceSlots, held.ServiceSlots, reserved.ServiceSlots, capacity.ServiceSlots) &&
		check(GPUs, request.GPUs, held.GPUs, reserved.GPUs, capacity.GPUs) &&
		check(CPUs, request.CPUs, held.CPUs, reserved.CPUs, capacity.CPUs) &&
		check(Memory, request.Memory, held.Memory, reserved.Memory, capacity.Memory)
	for _, a := range request.named {
		more = more && check(a.name, a.n, held.ofNamed(a.name), reserved.ofNamed(a.name), capacity.ofNamed(a.name))
	}
}

// Lacks returns the first of the shortages, if there is one.
func (u *Use) Lacks(request, capacity *Vector, parts Parts) (first Shortage, short bool) {
	u.Shortages(request, capacity, parts, func(s Shortage) bool {
		first, short = s, true
		return false
	})
	return first, short
}

// Fits reports whether there is no shortage.
func (u *Use) Fits(request, capacity *Vector, parts Parts) bool {
	_, short := u.Lacks(request, capacity, parts)
	return !short
}
