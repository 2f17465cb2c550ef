package jobs

import (
	"cmp"
	"iter"
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
)

const chunkSize = 1024

// Counts has a number for each state.
type Counts [Stale + 1]uint32

// Message is for replies.
func (n *Counts) Message() *pb.JobCounts {
	return &pb.JobCounts{
		Pending: n[Pending], Assigned: n[Assigned], Running: n[Running],
		Completed: n[Completed], Failed: n[Failed], Canceled: n[Canceled], Stale: n[Stale],
	}
}

// Live is how many have not ended.
func (n *Counts) Live() int { return int(n[Pending] + n[Assigned] + n[Running]) }

// Finished is how many have.
func (n *Counts) Finished() int { return int(n[Completed] + n[Failed] + n[Canceled] + n[Stale]) }

// A chunk is a stretch of entries. Its counts let a list pass it over whole.
type chunk[L any] struct {
	first   uint64
	entries []*Entry[L]
	counts  Counts
}

// table holds every job by id and in order of submission.
type table[L any] struct {
	Counts Counts
	// Skipped counts those of the canceled jobs that were.
	Skipped int
	index   index
	chunks  []*chunk[L]
}

// Len is the number of jobs.
func (t *table[L]) Len() int { return t.index.size() }

// ByID is nil for a job that is not known.
func (t *table[L]) ByID(id string) *Entry[L] {
	for ordinal := t.index.candidate(id); ordinal != 0; ordinal -= min(ordinal, lap) {
		if e := t.ByOrdinal(ordinal); e != nil && e.ID == id {
			return e
		}
	}
	return nil
}

// ByOrdinal is nil for a job that is not known.
func (t *table[L]) ByOrdinal(ordinal uint64) *Entry[L] {
	after := t.find(ordinal + 1)
	if after == 0 {
		return nil
	}
	c := t.chunks[after-1]
	// Until some of a chunk's jobs are forgotten, each is where its ordinal says.
	at := int(min(ordinal-c.first, uint64(len(c.entries)-1)))
	if c.entries[at].Ordinal != ordinal {
		at, _ = slices.BinarySearchFunc(c.entries[:at], ordinal, func(e *Entry[L], o uint64) int { return cmp.Compare(e.Ordinal, o) })
	}
	if e := c.entries[at]; e.Ordinal == ordinal && e.chunk != nil {
		return e
	}
	return nil
}

// add takes entries in rising order of ordinal.
func (t *table[L]) add(e *Entry[L]) {
	if n := len(t.chunks); n == 0 || e.Ordinal >= t.chunks[n-1].first+chunkSize {
		t.chunks = append(t.chunks, &chunk[L]{first: e.Ordinal})
	}
	e.chunk = t.chunks[len(t.chunks)-1]
	e.chunk.entries = append(e.chunk.entries, e)
	t.index.add(e.ID, e.Ordinal)
	t.count(e, 1)
}

func (t *table[L]) count(e *Entry[L], by int) {
	t.Counts[e.state] += uint32(by)
	e.chunk.counts[e.state] += uint32(by)
	if e.Type.Counts[e.state] += uint32(by); e.Skipped() {
		t.Skipped += by
	}
}

func (t *table[L]) remove(e *Entry[L]) {
	t.count(e, -1)
	t.index.remove(e.ID)
	home := e.chunk
	e.chunk = nil
	switch left := home.counts.Live() + home.counts.Finished(); {
	case left == 0:
		at := t.find(home.first)
		t.chunks = slices.Delete(t.chunks, at, at+1)
	case left < len(home.entries)/2:
		home.entries = slices.Clone(slices.DeleteFunc(home.entries, func(e *Entry[L]) bool { return e.chunk == nil }))
	}
}

// find returns the index of the first chunk that starts at or after ordinal.
func (t *table[L]) find(ordinal uint64) int {
	low, high := 0, len(t.chunks)
	for low < high {
		if middle := (low + high) / 2; t.chunks[middle].first < ordinal {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// Before yields the entries below an ordinal, newest first. With wanted, it may skip a stretch whose counts are not.
func (t *table[L]) Before(ordinal uint64, wanted func(*Counts) bool) iter.Seq[*Entry[L]] {
	return func(yield func(*Entry[L]) bool) {
		for _, c := range slices.Backward(t.chunks[:t.find(ordinal)]) {
			if wanted != nil && !wanted(&c.counts) {
				continue
			}
			for _, e := range slices.Backward(c.entries) {
				if e.Ordinal < ordinal && e.chunk != nil && !yield(e) {
					return
				}
			}
		}
	}
}

// InOrder yields the jobs that the journal holds, oldest first.
func (t *table[L]) InOrder(yield func(*Job[L]) bool) {
	for _, c := range t.chunks {
		for _, e := range c.entries {
			if e.Job != nil && !yield(e.Job) {
				return
			}
		}
	}
}
