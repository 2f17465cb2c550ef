package storage

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
)

// manyBatches is how long a history must be for an owner to check its events while it serves, and not before.
const manyBatches = 20_000

// A rewind is how to cut history back to a point from which the journal can write the rest.
type rewind struct {
	// sequences are those of the batches that follow a hole.
	sequences []uint64
	// ends and head are where the scan found history to end.
	ends tally.Marks
	head []byte
}

// A batchAt is where a batch of history lies.
type batchAt struct {
	part            pb.Shelf
	first, sequence uint64
}

func (r *reading) readHistory(ctx context.Context) error {
	h := r.History
	info, err := h.log.stream.info(ctx)
	if err != nil {
		return err
	}
	scan, head := h.log.stream.scan(1, info.State.LastSeq), r.standing.Head
	if scan.shunned, scan.leader = r.shunned(h.log.stream), groupOf(info).Leader; r.claimed {
		scan.through = h.log.last
	}
	if !r.thorough {
		scan.subjects = []string{h.subjectOf(tally.Done), h.subjectOf(tally.Failed), h.claimSubject()}
		first, err := h.FirstEvent(ctx)
		if err != nil {
			return err
		}
		r.tally.Batch(tally.Events, first, r.standing.Ends[tally.Events])
	}
	h.forgetIndex()
	var afterHoles []batchAt
	var holed [len(tally.Marks{})]bool
	err = scan.each(ctx, func(msg stored) error {
		part, first, last, hash, err := r.readBatch(msg)
		if first == 0 || last < first {
			return err
		}
		end, forgotten := r.tally.Ends()[part], tally.Forgotten(r.tally.Counters)[part]
		if holed[part] = holed[part] || first > max(end, forgotten)+1; holed[part] {
			afterHoles = append(afterHoles, batchAt{part, first, msg.sequence})
		}
		if r.tally.Batch(part, first, last); part == tally.Events {
			head = hash
		}
		return err
	})
	if err = cmp.Or(err, r.learnWhatWasShed(ctx)); err != nil {
		return err
	}
	r.noteBadRecords(scan, info.State)
	return r.judgeHistory(scan, afterHoles, head)
}

// readBatch gives a batch to the sink. One that cannot be decoded has no numbers, and so is missed like one that is gone.
func (r *reading) readBatch(msg stored) (part pb.Shelf, first, last uint64, hash []byte, err error) {
	h := r.History
	if msg.subject == h.subjectOf(tally.Events) {
		batch := &pb.EventBatch{}
		switch {
		case r.sink.Events == nil:
			batch = skimEvents(msg.data)
		case decodeStored(msg.data, batch) != nil:
			batch.Reset()
		default:
			h.restoreHashes(batch)
		}
		if end := lastEvent(batch); end != nil {
			return tally.Events, batch.Events[0].Number, end.Number, end.Hash, give(r.sink.Events, batch)
		}
		return 0, 0, 0, nil, nil
	}
	batch := &pb.JobBatch{}
	if decodeStored(msg.data, batch) != nil || msg.subject != h.subjectOf(batch.Shelf) || batch.Shelf == tally.Events {
		return 0, 0, 0, nil, nil //nolint:nilerr // The tally misses it.
	}
	part, first, last = shelfOf(batch), batch.FirstPosition, batch.FirstPosition+uint64(len(batch.Jobs))-1
	if err = give(r.sink.Jobs, batch); errors.Is(err, errGarbled) {
		return 0, 0, 0, nil, nil
	}
	h.remember(batch, msg.sequence)
	return part, first, last, nil, err
}

// learnWhatWasShed comes after the scan, since a queue that is in use may have been trimmed meanwhile.
func (r *reading) learnWhatWasShed(ctx context.Context) (err error) {
	if r.tally.Shed, err = r.History.shed(ctx); err != nil || r.claimed {
		return err
	}
	latest, err := r.Journal.latest(ctx)
	if r.tally.Shed = r.tally.Shed.Max(tally.Forgotten(latest)); latest.GetProof().GetFirstEvent() == 0 && err == nil {
		// Release 1 trims events with no record.
		var first uint64
		first, err = r.History.FirstEvent(ctx)
		r.tally.Shed[tally.Events] = max(first, 1) - 1
	}
	return err
}

func (r *reading) judgeHistory(scan *scan, afterHoles []batchAt, head []byte) error {
	if len(scan.replicas) == 0 {
		scan.read(scan.leader)
	}
	sound, lacks := r.tally.History()
	ends := r.tally.Ends()
	if ends[tally.Events] == 0 {
		head = nil
	}
	fault := &Damage{What: lacks, replicas: scan.replicas, rebuild: &rewind{ends: ends, head: head}}
	switch {
	case lacks != "":
		fault.rebuild = nil
	case !r.claimed:
		return nil
	case ends.Exceeds(tally.Written(r.tally.Counters)):
		fault = &Damage{What: "history goes further than the last commit", journal: true, endLost: true}
	case sound != ends:
		fault.What = "batches are missing from its middle"
		for _, batch := range afterHoles {
			if batch.first > sound[batch.part] {
				fault.rebuild.sequences = append(fault.rebuild.sequences, batch.sequence)
			}
		}
	case ends.Exceeds(r.standing.Ends):
		fault.What, fault.replicas = "its last batches cannot be read", []string{scan.leader}
	case ends != r.standing.Ends:
		fault.What = "its last batches are missing"
	default:
		return nil
	}
	return r.found(fault)
}

// rewind removes the newest batch first, so that history is sound at each step, but for its hole.
func (r *reading) rewind(ctx context.Context, fault *Damage) error {
	s, back := r.History.log.stream, fault.rebuild
	for _, sequence := range slices.Backward(back.sequences) {
		if err := s.remove(ctx, sequence); err != nil && !errors.Is(err, jetstream.ErrMsgDeleteUnsuccessful) {
			return err
		}
	}
	if r.pinned = len(back.sequences) == 0; r.pinned {
		r.standing.Ends, r.standing.Head = back.ends, back.head
	}
	return s.tell(ctx, fault.What+", and they are written again from the journal")
}

// ErrSuspect says that a read found a hole. The next owner reads all of the queue before it serves.
var ErrSuspect = errors.New("something that was stored cannot be found")

func (h *History) suspect() error {
	h.log.stream.store.suspects.Store(string(h.names), true)
	return h.log.stream.wrap(ErrSuspect)
}

func (s *Store) isSuspect(queue string) bool {
	_, suspect := s.suspects.LoadAndDelete(queue)
	return suspect
}

// CheckEvents reads the events that a load has left out. Nothing may be trimmed before it has returned nil.
func (h *History) CheckEvents(ctx context.Context, claim Claim) error {
	if h.eventsChecked.Load() {
		return nil
	}
	last, err := h.log.stream.lastOn(ctx, h.subjectOf(tally.Events))
	if last == nil {
		return err
	}
	seen := tally.Tally{Counters: &pb.Counters{Event: claim.Ends[tally.Events], Proof: claim.Proof}}
	err = h.log.stream.scan(1, last.Sequence, h.subjectOf(tally.Events)).each(ctx, func(msg stored) error {
		if batch := skimEvents(msg.data); len(batch.Events) > 0 {
			seen.Batch(tally.Events, batch.Events[0].Number, lastEvent(batch).Number)
		}
		return nil
	})
	if err == nil {
		seen.Shed, err = h.shed(ctx)
	}
	if _, lacks := seen.History(); err == nil && lacks != "" {
		return h.suspect()
	}
	h.eventsChecked.Store(err == nil)
	return err
}
