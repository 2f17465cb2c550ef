package storage

import (
	"context"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
)

func lastEvent(batch *pb.EventBatch) *pb.Event {
	if len(batch.Events) == 0 {
		return nil
	}
	return batch.Events[len(batch.Events)-1]
}

// skimEvents decodes only the first and the last event in the frame of a batch, and none if it is garbled.
func skimEvents(data []byte) *pb.EventBatch {
	frame := unpack(data)
	var first, last []byte
	_, _, n := protowire.ConsumeTag(frame)
	fields, _ := protowire.ConsumeBytes(frame[max(n, 0):])
	for len(fields) > 0 {
		number, kind, n := protowire.ConsumeTag(fields)
		size := protowire.ConsumeFieldValue(number, kind, fields[max(n, 0):])
		if n < 0 || size < 0 {
			return &pb.EventBatch{}
		}
		if number == 1 && kind == protowire.BytesType {
			if last, _ = protowire.ConsumeBytes(fields[n:]); first == nil {
				first = last
			}
		}
		fields = fields[n+size:]
	}
	ends := []*pb.Event{{}, {}}
	if first == nil || proto.Unmarshal(first, ends[0]) != nil || proto.Unmarshal(last, ends[1]) != nil {
		return &pb.EventBatch{}
	}
	return &pb.EventBatch{Events: ends}
}

// AppendEvents stores the events that follow the last. It may take their hashes away.
func (h *History) AppendEvents(ctx context.Context, batch *pb.EventBatch) error {
	h.dropHashes(batch)
	return h.append(ctx, h.subjectOf(tally.Events), batch)
}

// nextEvents returns the first batch at or after a sequence, and its own, which is 0 if there is none.
func (h *History) nextEvents(ctx context.Context, from uint64) (*pb.EventBatch, uint64, error) {
	batch := &pb.EventBatch{}
	msg, err := h.log.stream.next(ctx, h.subjectOf(tally.Events), from)
	if msg == nil {
		return batch, 0, err
	}
	if decodeStored(msg.Data, batch) != nil {
		batch.Reset()
	}
	return batch, msg.Sequence, nil
}

// searchEvents finds the sequences of the first batch, and of the first that
// ends in a wanted event, or else the last. Every event after a wanted one must be wanted.
func (h *History) searchEvents(ctx context.Context, wanted func(*pb.Event) bool) (first, found uint64, err error) {
	batch, first, err := h.nextEvents(ctx, 1)
	if first == 0 || err != nil || wanted(lastEvent(batch)) {
		return first, first, err
	}
	if found, err = h.readLast(ctx, h.subjectOf(tally.Events), batch); err != nil {
		return 0, 0, err
	}
	for low, high := first+1, found; low < high; {
		middle := low + (high-low)/2
		batch, sequence, err := h.nextEvents(ctx, middle)
		switch {
		case err != nil:
			return 0, 0, err
		case sequence == 0:
			high = middle
		case wanted(lastEvent(batch)):
			high, found = middle, sequence
		default:
			low = sequence + 1
		}
	}
	return first, found, nil
}

// Events visits the events after one number and through another, until visit returns false. kept
// says which history should have by now, and the error is ErrSuspect if it lacks one of those.
func (h *History) Events(ctx context.Context, after, through uint64, kept func() *pb.Proof, visit func(*pb.Event) bool) error {
	_, sequence, err := h.searchEvents(ctx, func(e *pb.Event) bool { return e.GetNumber() > after })
	for ; err == nil && after < through; sequence++ {
		var batch *pb.EventBatch
		if batch, sequence, err = h.nextEvents(ctx, sequence); err != nil {
			break
		}
		if sequence == 0 {
			return h.checkSkipped(ctx, after, through+1, kept())
		}
		h.restoreHashes(batch)
		previous := batch.Previous
		for _, event := range batch.Events {
			if event.Previous, previous = previous, event.Hash; event.Number <= after {
				continue
			}
			if event.Number > after+1 {
				if err := h.checkSkipped(ctx, after, event.Number, kept()); err != nil {
					return err
				}
			}
			if after = event.Number; after > through || !visit(event) {
				return nil
			}
		}
	}
	return err
}

// checkSkipped fails unless the events between two were trimmed, or a repair has recorded their loss.
func (h *History) checkSkipped(ctx context.Context, after, next uint64, kept *pb.Proof) error {
	shed, err := h.shed(ctx)
	first := kept.GetFirstEvent()
	if first == 0 && err == nil {
		first, err = h.FirstEvent(ctx)
	}
	wanted := max(after+1, first, shed[tally.Events]+1)
	recorded := slices.ContainsFunc(kept.GetGaps(), func(gap *pb.Gap) bool {
		return gap.Shelf == tally.Events && gap.First <= wanted && gap.Last+1 >= next
	})
	if err == nil && wanted < next && !recorded {
		return h.suspect()
	}
	return err
}

// FirstEvent is the number of the oldest event that is kept, or 0.
func (h *History) FirstEvent(ctx context.Context) (uint64, error) {
	batch, _, err := h.nextEvents(ctx, 1)
	if len(batch.Events) == 0 {
		return 0, err
	}
	return batch.Events[0].Number, err
}

// TrimEvents removes the batches that have no event to keep. The last always stays.
// Before it does, forget must store the number of the first event that is left.
func (h *History) TrimEvents(ctx context.Context, keep func(*pb.Event) bool, forget func(before uint64) error) error {
	first, found, err := h.searchEvents(ctx, keep)
	if err != nil || found <= first {
		return err
	}
	batch, _, err := h.nextEvents(ctx, found)
	if len(batch.Events) == 0 {
		return err
	}
	if err := forget(batch.Events[0].Number); err != nil {
		return err
	}
	return h.log.stream.purge(ctx, h.subjectOf(tally.Events), found)
}
