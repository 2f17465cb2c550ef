package core

import (
	"cmp"
	"iter"
	"slices"
	"unique"

	pb "github.com/muster/muster/proto/muster/v1"
)

const chunkSize = 1024

// An entry is all that the core keeps of a finished job, and the part of a live
// one that lists need.
type entry struct {
	id      string
	origin  unique.Handle[origin]
	kind    *jobType
	ordinal uint64
	// chunk is nil once the entry is forgotten.
	chunk    *chunk
	pipeline *pipeline
	// job is set while the journal holds the job. After that, shelf and the rest are.
	job   *job
	state pb.JobState

	shelf     pb.Shelf
	position  uint64
	shelvedAt int64
	// unarchived is the job's record, until history has it.
	unarchived *pb.Job
}

// counts has a number for each state.
type counts [pb.JobState_JOB_STATE_STALE + 1]uint32

func (n *counts) message() *pb.JobCounts {
	return &pb.JobCounts{
		Pending: n[pending], Assigned: n[assigned], Running: n[running],
		Completed: n[completed], Failed: n[failed], Canceled: n[canceled], Stale: n[stale],
	}
}

func (n *counts) live() int     { return int(n[pending] + n[assigned] + n[running]) }
func (n *counts) finished() int { return int(n[completed] + n[failed] + n[canceled] + n[stale]) }

// A chunk is a stretch of entries. Its counts let a list pass it over whole.
type chunk struct {
	first   uint64
	entries []*entry
	counts  counts
}

// table holds every job by id and in order of submission.
type table struct {
	index  index
	chunks []*chunk
	counts counts
}

// byID is nil for a job that is not known.
func (t *table) byID(id string) *entry {
	ordinal := t.index.candidate(id)
	if ordinal == 0 {
		return nil
	}
	entries := t.chunks[t.find(ordinal+1)-1].entries
	at, _ := slices.BinarySearchFunc(entries, ordinal, func(e *entry, o uint64) int { return cmp.Compare(e.ordinal, o) })
	if entries[at].id != id {
		return nil
	}
	return entries[at]
}

// add takes entries in rising order of ordinal.
func (t *table) add(e *entry) {
	if n := len(t.chunks); n == 0 || e.ordinal >= t.chunks[n-1].first+chunkSize {
		t.chunks = append(t.chunks, &chunk{first: e.ordinal})
	}
	e.chunk = t.chunks[len(t.chunks)-1]
	e.chunk.entries = append(e.chunk.entries, e)
	t.index.add(e.id, e.ordinal)
	t.count(e, 1)
}

func (t *table) setState(e *entry, state pb.JobState) {
	t.count(e, -1)
	e.state = state
	t.count(e, 1)
}

func (t *table) count(e *entry, by int) {
	t.counts[e.state] += uint32(by)
	e.chunk.counts[e.state] += uint32(by)
	e.kind.counts[e.state] += uint32(by)
}

func (t *table) remove(e *entry) {
	t.count(e, -1)
	t.index.remove(e.id)
	home := e.chunk
	e.chunk = nil
	switch left := home.counts.live() + home.counts.finished(); {
	case left == 0:
		at := t.find(home.first)
		t.chunks = slices.Delete(t.chunks, at, at+1)
	case left < len(home.entries)/2:
		home.entries = slices.Clone(slices.DeleteFunc(home.entries, func(e *entry) bool { return e.chunk == nil }))
	}
}

// find returns the index of the first chunk that starts at or after ordinal.
func (t *table) find(ordinal uint64) int {
	at, _ := slices.BinarySearchFunc(t.chunks, ordinal, func(c *chunk, o uint64) int { return cmp.Compare(c.first, o) })
	return at
}

// before yields the entries below an ordinal, newest first, from the chunks that are wanted.
func (t *table) before(ordinal uint64, wanted func(*chunk) bool) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		for _, c := range slices.Backward(t.chunks[:t.find(ordinal)]) {
			if !wanted(c) {
				continue
			}
			for _, e := range slices.Backward(c.entries) {
				if e.ordinal < ordinal && e.chunk != nil && !yield(e) {
					return
				}
			}
		}
	}
}
