package storage

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A payloadExport gives a queue's chunks in two parts: all that there are before its journal is read, and afterwards the
// newer ones. So it has those that the journal names, though the queue removes chunks all the while.
type payloadExport struct {
	payloads *Payloads
	out      Output
	// first has the chunks of the first part, and through is its last sequence.
	first   map[uint64]bool
	through uint64
	// missed has the chunks that the last try could not find.
	missed map[uint64]bool

	// live is by ordinal, and finished has the last place on each shelf that names a chunk.
	live     map[uint64]*pb.StoredPayload
	finished map[chunkOnShelf]placeAt
}

type chunkOnShelf struct {
	chunk uint64
	shelf pb.Shelf
}

type placeAt struct {
	*pb.StoredPayload
	position uint64
}

// exportFirstPayloads makes what it gives final.
func (s *Store) exportFirstPayloads(ctx context.Context, queue string, out Output) (*payloadExport, error) {
	e := &payloadExport{payloads: &Payloads{store: s, queue: queue}, out: out}
	err := untilReachable(ctx, s.js.Conn(), func() (err error) {
		if e.first, err = (map[uint64]bool{}), out.Drop(); err == nil {
			e.through, err = e.scan(ctx, 1, e.first)
		}
		return err
	})
	return e, cmp.Or(err, out.Keep())
}

func (e *payloadExport) scan(ctx context.Context, from uint64, given map[uint64]bool) (through uint64, err error) {
	s, err := e.payloads.open(ctx)
	if err == nil {
		err = s.scanAll(ctx, from, func(msg stored) error {
			through = msg.sequence
			return e.give(chunkOn(msg.subject), msg.data, given)
		})
	}
	if IsGone(err) {
		err = nil
	}
	return through, err
}

func (e *payloadExport) give(id uint64, data []byte, given map[uint64]bool) error {
	if given[id] {
		return nil
	}
	given[id] = true
	return e.out.Write(&pb.BackupRecord{Body: &pb.BackupRecord_Payloads{Payloads: &pb.PayloadChunk{Id: id, Data: data}}})
}

func (e *payloadExport) begin() {
	e.live, e.finished = map[uint64]*pb.StoredPayload{}, map[chunkOnShelf]placeAt{}
}

func (e *payloadExport) noteCommit(commit *pb.Commit) {
	for _, spec := range commit.Specs {
		if delete(e.live, spec.Ordinal); spec.StoredPayload != nil {
			e.live[spec.Ordinal] = spec.StoredPayload
		}
	}
	for _, status := range commit.Statuses {
		if status.Position != 0 {
			e.noteFinished(status.Shelf, status.Position, e.live[status.Ordinal])
			delete(e.live, status.Ordinal)
		}
	}
}

// noteJobs decodes none in a queue that has no chunks. One that has lost them all shows in its live jobs.
func (e *payloadExport) noteJobs(batch *pb.JobBatch) error {
	if e.through == 0 {
		return nil
	}
	return EachItem(batch, func(item ShelfItem) error {
		e.noteFinished(batch.Shelf, item.Position, item.Job.GetSpec().GetStoredPayload())
		return nil
	})
}

func (e *payloadExport) noteFinished(shelf pb.Shelf, position uint64, place *pb.StoredPayload) {
	if key := (chunkOnShelf{place.GetChunk(), tally.PartOf(shelf)}); place != nil && position > e.finished[key].position {
		e.finished[key] = placeAt{place, position}
	}
}

// finish gives the rest. It fails with a *Damage if a live job's payload is lost, and only warns of a finished one's.
func (e *payloadExport) finish(ctx context.Context, forgotten tally.Marks) error {
	given := maps.Clone(e.first)
	if _, err := e.scan(ctx, e.through+1, given); err != nil {
		return err
	}
	var finished []*pb.StoredPayload
	for key, place := range e.finished {
		if place.position > forgotten[key.shelf] {
			finished = append(finished, place.StoredPayload)
		}
	}
	missed := map[uint64]bool{}
	lostLive, err := e.fetch(ctx, slices.Collect(maps.Values(e.live)), given, missed)
	lostFinished, finishedErr := e.fetch(ctx, finished, given, missed)
	if err = cmp.Or(err, finishedErr); err != nil {
		return err
	}
	// A chunk that came and went between the two parts is not named at the next try.
	for id := range missed {
		if !e.missed[id] {
			e.missed = missed
			return ErrTrimmed
		}
	}
	if lostLive > 0 {
		return LostPayloads(e.payloads.queue, lostLive)
	}
	if lostFinished > 0 {
		e.out.Lacks("in the stream " + e.payloads.name() + ", the payloads of some finished jobs cannot be found")
	}
	return nil
}

// LostPayloads is the damage of live jobs that have lost theirs.
func LostPayloads(queue string, jobs int) *Damage {
	return &Damage{Queue: queue, Stream: payloadsPrefix + queue, What: "the payloads of " + spelling.Count(jobs, "live job") + " cannot be found"}
}

// fetch asks the other replicas for what the scans did not give, and counts the payloads that none has.
func (e *payloadExport) fetch(ctx context.Context, places []*pb.StoredPayload, given, missed map[uint64]bool) (lost int, err error) {
	for _, place := range places {
		if !given[place.Chunk] && !missed[place.Chunk] {
			data, err := e.payloads.Read(ctx, place)
			if err == nil {
				err = e.give(place.Chunk, data, given)
			}
			if errors.Is(err, ErrPayloadLost) {
				missed[place.Chunk] = true
			} else if err != nil {
				return 0, err
			}
		}
		if missed[place.Chunk] {
			lost++
		}
	}
	return lost, nil
}
