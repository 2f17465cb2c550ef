package core

import (
	"errors"
	"strings"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A job keeps its payload wherever that is moved, and a chunk is given up exactly when no job that is kept has its payload there.

// chunks plays the stream of payloads.
type chunks struct {
	data map[uint64]string
	last uint64
}

func (c *chunks) write(payloads ...string) (places []*pb.StoredPayload) {
	c.last++
	all := strings.Join(payloads, "") + strings.Repeat(" ", 8*limits.LargePayload)
	offset := 0
	for _, payload := range payloads {
		places = append(places, &pb.StoredPayload{Chunk: c.last, Offset: uint32(offset), Size: uint32(len(payload)), ChunkSize: uint32(len(all))})
		offset += len(payload)
	}
	c.data[c.last] = all
	return places
}

func (m *model) read(payload string, place *pb.StoredPayload) string {
	if place == nil {
		return payload
	}
	data, kept := m.chunks.data[place.Chunk]
	if !kept && m.repaired {
		// A job whose end was lost is live again, and fails for want of its payload.
		return ""
	}
	if !kept || payload != "" {
		m.t.Fatalf("chunk %d was given up, or a job has two payloads", place.Chunk)
	}
	return data[place.Offset : place.Offset+place.Size]
}

// dropIfUnused does what the owner does after a write.
func (m *model) dropIfUnused(id uint64) {
	if !m.core.UsesChunk(id) {
		delete(m.chunks.data, id)
	}
}

func (m *model) someLargeSubmit(t *rapid.T) {
	var batch []*pb.NewJob
	var payloads []string
	for range pick(t, 1, 3) {
		payloads = append(payloads, wire.Quote(m.newID()+strings.Repeat("x", limits.LargePayload)))
		batch = append(batch, api.Override(&pb.NewJob{Id: pick(t, "", "", "x"), Payload: payloads[len(payloads)-1], DedupeKey: pick(t, "", "k1")}, someOptions(t)))
	}
	var places []*pb.StoredPayload
	if pick(t, true, false) {
		places = m.chunks.write(payloads...)
	}
	batch = ofType(pick(t, someTypes...), batch...)
	m.step(func(c *Core) { _, _ = c.SubmitStored("tester", batch, places) })
	m.dropIfUnused(m.chunks.last)
}

// somePayloadMove lets other things happen between the plan and the move, as they can.
func (m *model) somePayloadMove(t *rapid.T) {
	moves := m.core.PlanMoves(pick(t, true, false), pick(t, 2, 20)*limits.LargePayload)
	var payloads []string
	for _, move := range moves {
		payloads = append(payloads, m.read(move.Payload, move.From))
	}
	pick(t, func(*rapid.T) {}, m.someLargeSubmit, m.someReport, m.someCancel)(t)
	for i, place := range m.chunks.write(payloads...) {
		moves[i].To = place
	}
	was := map[string]string{}
	for id, job := range m.jobs {
		was[id] = m.read(job.Spec.Payload, job.Spec.StoredPayload)
	}
	m.step(func(c *Core) { c.MovePayloads(moves) })
	m.dropIfUnused(m.chunks.last)
	for id, payload := range was {
		if job := m.jobs[id]; job != nil && !job.Spec.Options.GetHook() {
			expect.Equal(m.t, m.read(job.Spec.Payload, job.Spec.StoredPayload), payload)
		}
	}
}

func (m *model) someUnreadPayload(t *rapid.T) {
	if places := m.core.WaitingPayloads(); len(places) > 0 && pick(t, true, false) {
		m.step(func(c *Core) { c.LoseChunk(pick(t, places...).Chunk, errors.New("gone")) })
	} else if held := m.held(); len(held) > 0 {
		s, lost := pick(t, held...), pick(t, true, false)
		delete(m.workers[s.worker].jobs, s.Token)
		m.step(func(c *Core) { c.PayloadUnread(m.workers[s.worker].name(), s.Token, errors.New("no answer"), lost) })
	}
}

func (m *model) checkPayloads(out Output) {
	for _, message := range out.Messages {
		request, _ := message.Body.(*pb.Execute)
		for i, a := range request.GetAssignments() {
			var place *pb.StoredPayload
			if i < len(message.Stored) {
				place = message.Stored[i]
			}
			if job := m.jobs[a.Job]; job != nil {
				expect.Equal(m.t, m.read(a.Payload, place), m.read(job.Spec.Payload, job.Spec.StoredPayload))
			}
		}
	}
	for _, id := range out.Unused {
		delete(m.chunks.data, id)
	}
	var inline, stored int64
	for id, job := range m.jobs {
		m.read(job.Spec.Payload, job.Spec.StoredPayload)
		if place := job.Spec.StoredPayload; place != nil && !m.core.UsesChunk(place.Chunk) {
			m.t.Fatalf("%s has its payload in a chunk that the next owner would remove", id)
		}
		if job.Status.GetPosition() == 0 {
			if stored += int64(job.Spec.StoredPayload.GetSize()); len(job.Spec.Payload) >= limits.LargePayload {
				inline += int64(len(job.Spec.Payload))
			}
		}
	}
	expect.Equal(m.t, m.core.Payloads().Inline, inline)
	expect.Equal(m.t, m.core.Payloads().Stored, stored)
}
