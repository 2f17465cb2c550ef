package line

import (
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

type fifoID struct {
	keyLine  *keyLine
	priority int32
	size     resource.Size
}

// A fifo has jobs that differ only in age. Most come in order, and go on the end of a list.
// The others, such as those that a worker hands back, go in a heap, so that nothing is searched.
type fifo struct {
	fifoID
	rank        rank
	node        ordered.Node[*fifo]
	boost       ordered.Timer[*fifo]
	head, tail  *Job
	others      ordered.Heap[*Job]
	live, ready int
	// These are its places in its type's oldest, and in the review.
	ageIndex    int32
	reviewIndex int
}

func (f *fifo) Before(other *fifo) bool { return f.rank.before(&other.rank) }

// byAge is a fifo in the order of its oldest job.
type byAge fifo

func (f *byAge) Before(other *byAge) bool { return f.rank.since < other.rank.since }
func (f *byAge) HeapIndex() *int32        { return &f.ageIndex }

// Before puts the older first. Of jobs that are delayed to one instant, the better are released first.
func (j *Job) Before(other *Job) bool {
	switch {
	case j.since != other.since:
		return j.since < other.since
	case j.fifo != other.fifo && j.fifo.priority != other.fifo.priority:
		return j.fifo.priority > other.fifo.priority
	}
	return j.Ordinal < other.Ordinal
}

func (f *fifo) first() *Job {
	if other := f.others.Top(); other != nil && (f.head == nil || other.Before(f.head)) {
		return other
	}
	return f.head
}

func (f *fifo) push(j *Job) {
	if f.tail != nil && j.Before(f.tail) {
		j.state = outOfOrder
		f.others.Put(j)
		return
	}
	j.state = inOrder
	f.link(f.tail, j)
	f.link(j, nil)
}

func (f *fifo) remove(j *Job) {
	if j.state == inOrder {
		f.link(j.prev, j.next)
	}
	f.others.Remove(j)
	j.prev, j.next, j.state = nil, nil, outside
}

func (f *fifo) link(prev, next *Job) {
	if prev == nil {
		f.head = next
	} else {
		prev.next = next
	}
	if next == nil {
		f.tail = prev
	} else {
		next.prev = prev
	}
}
