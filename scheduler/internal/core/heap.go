package core

// A heaped item knows its order, and remembers its place so that it can be
// moved or removed without a search.
type heaped[T any] interface {
	before(other T) bool
	// place counts from 1. It is 0 outside the heap.
	place() *int
}

// heap is a binary heap with the first item on top. Unlike container/heap, it
// is typed, and putting or removing an item twice is harmless.
type heap[T heaped[T]] []T

// top returns the zero T if the heap is empty.
func (h heap[T]) top() (item T) {
	if len(h) > 0 {
		item = h[0]
	}
	return item
}

// put adds an item, or moves one whose order has changed.
func (h *heap[T]) put(item T) {
	at := *item.place() - 1
	if at < 0 {
		at, *h = len(*h), append(*h, item)
	}
	h.settle(item, at)
}

func (h *heap[T]) remove(item T) {
	at, end := *item.place()-1, len(*h)-1
	if at < 0 {
		return
	}
	last := (*h)[end]
	clear((*h)[end:])
	*h, *item.place() = (*h)[:end], 0
	if at < end {
		h.settle(last, at)
	}
}

// settle finds item's place, starting from a hole.
func (h heap[T]) settle(item T, hole int) {
	for hole > 0 && item.before(h[(hole-1)/2]) {
		hole = h.move((hole-1)/2, hole)
	}
	for child := 2*hole + 1; child < len(h); child = 2*hole + 1 {
		if child+1 < len(h) && h[child+1].before(h[child]) {
			child++
		}
		if !h[child].before(item) {
			break
		}
		hole = h.move(child, hole)
	}
	h[hole], *item.place() = item, hole+1
}

func (h heap[T]) move(from, to int) int {
	h[to] = h[from]
	*h[to].place() = to + 1
	return from
}
