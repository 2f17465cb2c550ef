package jobs

import "hash/maphash"

// An index finds a job's ordinal by its id. It holds no pointers, which spares the
// garbage collector a leap into memory for each job of a large backlog.
type index struct {
	hash func(id string) uint32
	// byHash has only the low half of each ordinal, and so takes half the memory.
	byHash map[uint32]uint32
	// colliding has the ids whose hash was taken.
	colliding map[string]uint64
	last      uint64
}

func newIndex(size int) index {
	seed := maphash.MakeSeed()
	return index{
		hash:   func(id string) uint32 { return uint32(maphash.String(seed, id)) },
		byHash: make(map[uint32]uint32, size), colliding: map[string]uint64{},
	}
}

// lap is the distance between two ordinals with the same low half.
const lap = 1 << 32

// candidate is the highest ordinal that can have the id, or 0. Others that can are whole laps below it.
func (x *index) candidate(id string) uint64 {
	if ordinal, found := x.colliding[id]; found {
		return ordinal
	}
	if low, found := x.byHash[x.hash(id)]; found {
		return x.last - uint64(uint32(x.last)-low)
	}
	return 0
}

func (x *index) add(id string, ordinal uint64) {
	hash := x.hash(id)
	if _, taken := x.byHash[hash]; taken {
		x.colliding[id] = ordinal
	} else {
		x.byHash[hash] = uint32(ordinal)
	}
	x.last = max(x.last, ordinal)
}

func (x *index) remove(id string) {
	if _, found := x.colliding[id]; found {
		delete(x.colliding, id)
	} else {
		delete(x.byHash, x.hash(id))
	}
}

func (x *index) size() int { return len(x.byHash) + len(x.colliding) }
