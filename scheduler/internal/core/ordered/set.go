package ordered

import (
	"cmp"
	"maps"
	"slices"
)

// A Set can be walked in a repeatable order, and by index, so that a long walk can go on in a later
// step. A removal moves the last item into the gap, so a walk from the end misses none.
type Set[T comparable] struct {
	items []T
	// index is nil while the set is small.
	index map[T]int
}

const smallSet = 16

// Items is good until the set changes.
func (s *Set[T]) Items() []T { return s.items }

// Len is the number of items.
func (s *Set[T]) Len() int { return len(s.items) }

func (s *Set[T]) find(item T) int {
	if s.index == nil {
		return slices.Index(s.items, item)
	}
	return s.index[item] - 1
}

// Add is harmless for an item that is there.
func (s *Set[T]) Add(item T) {
	if s.find(item) >= 0 {
		return
	}
	switch s.items = append(s.items, item); {
	case s.index != nil:
		s.index[item] = len(s.items)
	case len(s.items) > smallSet:
		s.index = map[T]int{}
		for at, item := range s.items {
			s.index[item] = at + 1
		}
	}
}

// Remove is harmless for an item that is not there.
func (s *Set[T]) Remove(item T) {
	at, end := s.find(item), len(s.items)-1
	if at < 0 {
		return
	}
	if s.items[at] = s.items[end]; s.index != nil {
		s.index[s.items[at]] = at + 1
		delete(s.index, item)
	}
	clear(s.items[end:])
	if s.items = s.items[:end]; end == 0 {
		s.index = nil
	}
}

// Pop removes the last item. The set must have one.
func (s *Set[T]) Pop() T {
	item := s.items[len(s.items)-1]
	s.Remove(item)
	return item
}

// Values lists a map's values by key, so that the same inputs give the same outputs.
func Values[K cmp.Ordered, V any](items map[K]V) []V {
	values := make([]V, 0, len(items))
	for _, key := range slices.Sorted(maps.Keys(items)) {
		values = append(values, items[key])
	}
	return values
}

// Without removes an item from a short list, in place.
func Without[T comparable](items []T, item T) []T {
	return slices.DeleteFunc(items, func(other T) bool { return other == item })
}
