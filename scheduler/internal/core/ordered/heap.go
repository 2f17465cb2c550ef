// Package ordered has the containers that keep things in order while their order changes.
// An item remembers its place, so that it can be moved or removed without a search.
package ordered

// An Item can be in one Heap.
type Item[T any] interface {
	Before(other T) bool
	// HeapIndex counts from 1. It is 0 outside the heap.
	HeapIndex() *int32
}

// InHeap gives the struct that embeds it a HeapIndex.
type InHeap struct{ index int32 }

// HeapIndex is for Heap.
func (h *InHeap) HeapIndex() *int32 { return &h.index }

// Heap is a binary heap with the first item on top. Unlike container/heap, it
// is typed, and putting or removing an item twice is harmless.
type Heap[T Item[T]] []T

// Top returns the zero T if the heap is empty.
func (h Heap[T]) Top() (item T) {
	if len(h) > 0 {
		item = h[0]
	}
	return item
}

// Put adds an item, or moves one whose order has changed.
func (h *Heap[T]) Put(item T) {
	at := int(*item.HeapIndex()) - 1
	switch {
	case at < 0:
		at, *h = len(*h), append(*h, item)
	case len(*h) == 1:
		return
	}
	h.settle(item, at)
}

// Remove takes an item out, if it is in.
func (h *Heap[T]) Remove(item T) {
	at, end := int(*item.HeapIndex())-1, len(*h)-1
	if at < 0 {
		return
	}
	last := (*h)[end]
	clear((*h)[end:])
	*h, *item.HeapIndex() = (*h)[:end], 0
	if at < end {
		h.settle(last, at)
	}
}

// Descend visits items from the top down. If visit returns false, it skips those
// below that item, none of which comes before it.
func (h Heap[T]) Descend(visit func(T) bool) { h.descend(0, visit) }

func (h Heap[T]) descend(at int, visit func(T) bool) {
	if at < len(h) && visit(h[at]) {
		h.descend(2*at+1, visit)
		h.descend(2*at+2, visit)
	}
}

// settle finds item's place, starting from a hole.
func (h Heap[T]) settle(item T, hole int) {
	for hole > 0 && item.Before(h[(hole-1)/2]) {
		hole = h.move((hole-1)/2, hole)
	}
	for child := 2*hole + 1; child < len(h); child = 2*hole + 1 {
		if child+1 < len(h) && h[child+1].Before(h[child]) {
			child++
		}
		if !h[child].Before(item) {
			break
		}
		hole = h.move(child, hole)
	}
	h[hole], *item.HeapIndex() = item, int32(hole+1)
}

func (h Heap[T]) move(from, to int) int {
	h[to] = h[from]
	*h[to].HeapIndex() = int32(to + 1)
	return from
}
