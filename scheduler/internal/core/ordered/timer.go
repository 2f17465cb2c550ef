package ordered

import "math"

// Never is an instant that does not come. Instants are nanoseconds since 1970.
const Never = math.MaxInt64

// A Timer says when its target is due.
type Timer[T any] struct {
	InHeap
	At     int64
	Target T
}

// Before is for Heap.
func (t *Timer[T]) Before(other *Timer[T]) bool { return t.At < other.At }

// Armed reports whether the timer is set.
func (t *Timer[T]) Armed() bool { return t.index != 0 }

// Timers are those that are set.
type Timers[T any] struct{ heap Heap[*Timer[T]] }

// Set moves a timer to an instant, or stops it if that is Never.
func (ts *Timers[T]) Set(t *Timer[T], at int64) {
	if t.At = at; at == Never {
		ts.heap.Remove(t)
	} else {
		ts.heap.Put(t)
	}
}

// Stop is harmless for a timer that is not set.
func (ts *Timers[T]) Stop(t *Timer[T]) { ts.heap.Remove(t) }

// Next is when the first is due.
func (ts *Timers[T]) Next() int64 {
	if len(ts.heap) == 0 {
		return Never
	}
	return ts.heap[0].At
}

// Pop stops the first timer, and returns its target.
func (ts *Timers[T]) Pop() T {
	t := ts.heap[0]
	ts.heap.Remove(t)
	return t.Target
}

// Len is how many are set.
func (ts *Timers[T]) Len() int { return len(ts.heap) }
