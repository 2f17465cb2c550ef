package jobs

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A large payload may be stored apart from its job, in a chunk with others. The job's spec then says where, in the journal
// and later in history. Nothing else is stored of a chunk, so its uses are counted again at each load.

type payloadChunk struct {
	id uint64
	// used is the size of the payloads of jobs in the journal, and pins counts its places in the lists' pins.
	size, used, pins int
	// ordinals has all the jobs that have used it while in the journal.
	ordinals []uint64
}

// sparse is true once a third is unused. Live jobs can fill half of the storage, so more waste than that could leave no room.
func (c *payloadChunk) sparse() bool { return c.pins == 0 && c.used > 0 && 3*c.used < 2*c.size }

// A pin keeps a chunk until a position in history is forgotten.
type pin struct {
	position uint64
	chunk    *payloadChunk
}

type payloadChunks struct {
	byID map[uint64]*payloadChunk
	// sparse has those that only waiting jobs keep from going, and waste what else is in them.
	sparse map[uint64]*payloadChunk
	waste  int64
	// inline has the jobs that were made with a large payload, newest last. inlineBytes counts those that are still in the journal with it.
	inline      []uint64
	inlineBytes int64
}

// Stored is where the job's payload lies, or nil if Payload has it.
func (j *Job[L]) Stored() *pb.StoredPayload { return j.spec.GetStoredPayload() }

// PayloadSize counts a payload wherever it lies.
func (j *Job[L]) PayloadSize() int { return len(j.Payload) + int(j.Stored().GetSize()) }

func (p *payloadChunks) chunkOf(place *pb.StoredPayload) *payloadChunk {
	c := p.byID[place.Chunk]
	if c == nil {
		c = &payloadChunk{id: place.Chunk, size: int(place.ChunkSize)}
		p.byID[c.id] = c
	}
	return c
}

// changeChunk notes that a chunk is of no more use, if a change leaves it so.
func (s *Store[L]) changeChunk(c *payloadChunk, used, pins int) {
	p := &s.payloads
	if c.sparse() {
		p.waste -= int64(c.size - c.used)
		delete(p.sparse, c.id)
	}
	switch c.used, c.pins = c.used+used, c.pins+pins; {
	case c.sparse():
		p.sparse[c.id], p.waste = c, p.waste+int64(c.size-c.used)
	case c.used == 0 && c.pins == 0:
		delete(p.byID, c.id)
		s.out.Unused = append(s.out.Unused, c.id)
	}
}

// countPayload is for a job that comes into the journal, or with -1 leaves it.
func (s *Store[L]) countPayload(j *Job[L], by int) {
	p, place := &s.payloads, j.Stored()
	switch {
	case place != nil:
		c := p.chunkOf(place)
		if by > 0 && !slices.Contains(c.ordinals[max(len(c.ordinals)-1, 0):], j.Ordinal) {
			c.ordinals = append(c.ordinals, j.Ordinal)
		}
		s.changeChunk(c, by*int(place.Size), 0)
		s.Held.countStored(j.Caller(), by*int(place.Size))
	case len(j.Payload) >= limits.LargePayload:
		if p.inlineBytes += int64(by * len(j.Payload)); by > 0 {
			p.inline = append(p.inline, j.Ordinal)
		}
		// Those that have gone are dropped once they are most.
		if len(p.inline) > 2*int(p.inlineBytes/limits.LargePayload)+chunkSize {
			slices.Sort(p.inline)
			p.inline = slices.DeleteFunc(slices.Compact(p.inline), func(ordinal uint64) bool { return s.withInline(ordinal) == nil })
		}
	}
}

func (s *Store[L]) withInline(ordinal uint64) *Job[L] {
	if e := s.ByOrdinal(ordinal); e != nil && e.Job != nil && len(e.Job.Payload) >= limits.LargePayload {
		return e.Job
	}
	return nil
}

// pinPayload takes positions in rising order.
func (s *Store[L]) pinPayload(at Place, place *pb.StoredPayload) {
	if place == nil {
		return
	}
	h, c := s.listOf(at.List), s.payloads.chunkOf(place)
	if n := len(h.pins); n > 0 && h.pins[n-1].chunk == c {
		h.pins[n-1].position = at.Position
		return
	}
	h.pins = append(h.pins, pin{at.Position, c})
	s.changeChunk(c, 0, 1)
}

func (s *Store[L]) unpinForgotten(h *historyList[L]) {
	for ; len(h.pins) > 0 && h.pins[0].position <= h.forgotten; h.pins[0], h.pins = (pin{}), h.pins[1:] {
		s.changeChunk(h.pins[0].chunk, 0, -1)
	}
}

// Chunks lists those that are in use.
func (s *Store[L]) Chunks(yield func(id uint64) bool) {
	for id := range s.payloads.byID {
		if !yield(id) {
			return
		}
	}
}

// UsesChunk reports whether a job that is kept has its payload there.
func (s *Store[L]) UsesChunk(id uint64) bool { return s.payloads.byID[id] != nil }

// InlineBytes is the size of the large payloads that are in memory.
func (s *Store[L]) InlineBytes() int64 { return s.payloads.inlineBytes }

// ChunkWaste is the room that would be freed if the payloads in sparse chunks were moved.
func (s *Store[L]) ChunkWaste() int64 { return s.payloads.waste }

// Inline yields waiting jobs whose large payloads are in memory, newest first.
func (s *Store[L]) Inline(yield func(*Job[L]) bool) {
	p := &s.payloads
	for len(p.inline) > 0 && s.withInline(p.inline[len(p.inline)-1]) == nil {
		p.inline = p.inline[:len(p.inline)-1]
	}
	for _, ordinal := range slices.Backward(p.inline) {
		if j := s.withInline(ordinal); j != nil && j.state == Pending && !yield(j) {
			return
		}
	}
}

// InSparseChunks yields the waiting jobs that have their payloads in one.
func (s *Store[L]) InSparseChunks(yield func(*Job[L]) bool) {
	for _, c := range slices.SortedFunc(maps.Values(s.payloads.sparse), func(a, b *payloadChunk) int { return cmp.Compare(a.id, b.id) }) {
		for j := range s.InChunk(c.id) {
			if !yield(j) {
				return
			}
		}
	}
}

// InChunk yields the waiting jobs that have their payloads there.
func (s *Store[L]) InChunk(id uint64) iter.Seq[*Job[L]] {
	return func(yield func(*Job[L]) bool) {
		if c := s.payloads.byID[id]; c != nil {
			for _, ordinal := range c.ordinals {
				if e := s.ByOrdinal(ordinal); e != nil && e.state == Pending && e.Job.Stored().GetChunk() == id && !yield(e.Job) {
					return
				}
			}
		}
	}
}
