package core

import (
	"container/list"
	"maps"
	"slices"
)

// A concurrencyKey counts the attempts of one type that share a key. The tracks
// that wait for it take turns.
type concurrencyKey struct {
	name          string
	kind          *jobType
	jobs, running int
	parked        list.List
	freed         bool
}

func (kind *jobType) joinKey(name string) *concurrencyKey {
	if name == "" {
		return nil
	}
	k := kind.keys[name]
	if k == nil {
		k = &concurrencyKey{name: name, kind: kind}
		kind.keys[name] = k
	}
	k.jobs++
	return k
}

func (kind *jobType) leaveKey(k *concurrencyKey) {
	if k == nil {
		return
	}
	if k.jobs--; k.jobs == 0 {
		delete(kind.keys, k.name)
	}
}

func (k *concurrencyKey) full() bool {
	return k != nil && k.kind.policy.KeyConcurrency > 0 && k.running >= k.kind.policy.KeyConcurrency
}

func (c *Core) parkTrack(t *track) {
	t.parked = t.key.parked.PushBack(t)
	c.placeTrack(t)
}

func (t *track) unpark() {
	if t.parked != nil {
		t.key.parked.Remove(t.parked)
		t.parked = nil
	}
}

func (c *Core) keyFreed(k *concurrencyKey) {
	if !k.freed && k.parked.Len() > 0 {
		k.freed = true
		c.freedKeys = append(c.freedKeys, k)
	}
}

// keyLimitChanged is the one case that looks at every key.
func (c *Core) keyLimitChanged(kind *jobType) {
	for _, name := range slices.Sorted(maps.Keys(kind.keys)) {
		c.keyFreed(kind.keys[name])
	}
}

// unparkTracks returns one track to its lane for each key that has room. A key
// stays listed until it is full again, since that track may be held back by
// something else. It does so for services or for the rest, and reports whether there was any.
func (c *Core) unparkTracks(services bool) (some bool) {
	c.freedKeys = slices.DeleteFunc(c.freedKeys, func(k *concurrencyKey) bool {
		if k.kind.service() != services {
			return false
		}
		if k.freed = !k.full() && k.parked.Len() > 0; k.freed {
			t, _ := k.parked.Front().Value.(*track)
			t.unpark()
			c.placeTrack(t)
			some = true
		}
		return !k.freed
	})
	return some
}
