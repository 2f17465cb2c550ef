package jobs

import "hash/maphash"

// An index finds a job's ordinal by its id. It holds no pointers, which spares the
// garbage collector a leap into memory for each job of a large backlog.
type index struct {
	hash   func(id string) uint64
	byHash map[uint64]uint64
	// colliding has the ids whose hash was taken.
	colliding map[string]uint64
}

func newIndex(size int) index {
	seed := maphash.MakeSeed()
	return index{
		hash:   func(id string) uint64 { return maphash.String(seed, id) },
		byHash: make(map[uint64]uint64, size), colliding: map[string]uint64{},
	}
}

// candidate is the only ordinal that can have the id, or 0.
func (x *index) candidate(id string) uint64 {
	if ordinal, found := x.colliding[id]; found {
		return ordinal
	}
	return x.byHash[x.hash(id)]
}

func (x *index) add(id string, ordinal uint64) {
	if hash := x.hash(id); x.byHash[hash] == 0 {
		x.byHash[hash] = ordinal
	} else {
		x.colliding[id] = ordinal
	}
}

func (x *index) remove(id string) {
	if _, found := x.colliding[id]; found {
		delete(x.colliding, id)
	} else {
		delete(x.byHash, x.hash(id))
	}
}

func (x *index) size() int { return len(x.byHash) + len(x.colliding) }
