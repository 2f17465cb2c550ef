package core

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/subjects"
)

// The core never sees a payload that is stored apart. It knows where each lies, and the owner reads it for whoever needs it.

// rereadAfter is how long a job waits whose payload could not be read.
const rereadAfter = time.Second

// PayloadStock is what the owner goes by when it moves payloads.
type PayloadStock struct {
	// Inline is the size of the large payloads in memory, and Waste the room that moving others would free.
	Inline, Waste int64
	// Stored is the size of those that live jobs have apart.
	Stored int64
}

// Payloads returns the present stock.
func (c *Core) Payloads() PayloadStock {
	return PayloadStock{c.jobs.InlineBytes(), c.jobs.ChunkWaste(), c.jobs.Held.Stored.Total()}
}

// Chunks lists those that the jobs use.
func (c *Core) Chunks() iter.Seq[uint64] { return c.jobs.Chunks }

// UsesChunk reports whether any job has its payload there.
func (c *Core) UsesChunk(id uint64) bool { return c.jobs.UsesChunk(id) }

// A Move takes a waiting job's payload to a new chunk: from memory, or from one that is mostly unused.
type Move struct {
	Ordinal  uint64
	Payload  string
	From, To *pb.StoredPayload
}

// PlanMoves lists payloads of up to some bytes together: those in memory, or else those in sparse chunks.
func (c *Core) PlanMoves(inline bool, bytes int) (moves []*Move) {
	candidates, planned := c.jobs.InSparseChunks, map[*job]bool{}
	if inline {
		candidates = c.jobs.Inline
	}
	for j := range candidates {
		// A new owner reads a hook's payload as it loads.
		if j.Options().GetHook() || planned[j] {
			continue
		}
		if bytes -= j.PayloadSize(); bytes < 0 {
			break
		}
		planned[j], moves = true, append(moves, &Move{Ordinal: j.Ordinal, Payload: j.Payload, From: j.Stored()})
	}
	// The chunk is read in the order of submission.
	slices.SortFunc(moves, func(a, b *Move) int { return cmp.Compare(a.Ordinal, b.Ordinal) })
	return moves
}

// MovePayloads follows the write of their chunk. It passes over a job that has started meanwhile, or got another payload.
func (c *Core) MovePayloads(moves []*Move) {
	for _, move := range moves {
		e := c.jobs.ByOrdinal(move.Ordinal)
		if move.To == nil || e == nil || e.State() != jobs.Pending || e.Job.Payload != move.Payload || !proto.Equal(e.Job.Stored(), move.From) {
			continue
		}
		spec := proto.CloneOf(e.Job.Message().Spec)
		spec.Payload, spec.StoredPayload = "", move.To
		c.jobs.Respecify(e.Job, spec)
	}
}

// PayloadUnread ends an attempt that was never sent. If its payload is lost the job fails, and if not it is tried again at no cost.
func (c *Core) PayloadUnread(name subjects.Worker, token uint64, cause error, lost bool) {
	w := c.sender(name)
	if w == nil || w.attempts.byToken[token] == nil {
		return
	}
	a, reason := w.attempts.byToken[token], whyUnread(cause)
	switch {
	case a.job == nil:
	case lost:
		c.failFor(a, reason+afterLoss, false)
	default:
		status := c.jobs.Edit(a.job)
		status.ReadyAt, status.Delay = c.step.After(rereadAfter), pb.Delay_DELAY_PAYLOAD
		a.offer.Type.Rate.Remove(a.StartedAt)
		c.handBack(a, reason)
	}
	c.vacate(a)
}

const afterLoss = "; restore a backup, or submit the job again with a new id"

func whyUnread(cause error) string { return fmt.Sprintf("its payload cannot be read: %v", cause) }

// WaitingPayloads lists one payload in each chunk that a waiting job needs, in order.
func (c *Core) WaitingPayloads() (places []*pb.StoredPayload) {
	for _, id := range slices.Sorted(c.jobs.Chunks) {
		for j := range c.jobs.InChunk(id) {
			places = append(places, j.Stored())
			break
		}
	}
	return places
}

// LoseChunk fails the jobs that wait to run with a payload in it, and returns their ids.
func (c *Core) LoseChunk(id uint64, cause error) (ids []string) {
	for j := range c.jobs.InChunk(id) {
		if waitsToRun(j.Entry) {
			ids = append(ids, j.ID)
			c.finish(j, jobs.Failed, whyUnread(cause)+afterLoss)
		}
	}
	return ids
}

func payloadOf(spec *pb.JobSpec) demand {
	return demand{bytes: int64(len(spec.Payload)) + int64(spec.StoredPayload.GetSize())}
}

// journalCopies is how many times over storage may hold a byte of the journal: up to three while that is trimmed, and once in the view.
const journalCopies = 4

// Weight is LiveBytes, with the payloads that lie apart counted for what they take of storage beside a byte of the journal.
func (c *Core) Weight() int64 {
	return c.LiveBytes() + c.weightApart(c.jobs.Held.Stored.Total(), c.jobs.Held.Copied.Total())
}

// WeightOf is one caller's part of Weight.
func (c *Core) WeightOf(caller string) int64 {
	held := &c.jobs.Held
	return held.Bytes.Of(caller) - held.Stored.Of(caller) + c.weightApart(held.Stored.Of(caller), held.Copied.Of(caller))
}

func (c *Core) weightApart(stored, copied int64) int64 {
	if c.settings.Untracked {
		copied = 0
	}
	return (stored + copied) / journalCopies
}

// StillToWrite is about how much more of storage the live jobs will take as they end, in history and the view. A payload that lies apart stays where it is.
func (c *Core) StillToWrite() int64 {
	if c.settings.Untracked {
		return 2 * c.LiveBytes()
	}
	return 2*c.LiveBytes() + c.jobs.Held.Copied.Total()
}
