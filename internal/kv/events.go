package kv

import (
	"context"

	"github.com/muster/muster/internal/syssubjects"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

func (h *History) eventSubject() string { return syssubjects.Stored(h.names, "history.events") }

func lastEvent(batch *pb.EventBatch) *pb.Event {
	if len(batch.Events) == 0 {
		return nil
	}
	return batch.Events[len(batch.Events)-1]
}

// AppendEvents stores the events that follow the last.
func (h *History) AppendEvents(ctx context.Context, batch *pb.EventBatch) error {
	return h.append(ctx, h.eventSubject(), batch)
}

// nextEvents returns the first batch at or after a sequence, and its own, which is 0 if there is none.
func (h *History) nextEvents(ctx context.Context, from uint64) (*pb.EventBatch, uint64, error) {
	batch := &pb.EventBatch{}
	msg, err := h.log.stream.next(ctx, h.eventSubject(), from)
	if msg == nil {
		return batch, 0, err
	}
	return batch, msg.Sequence, wire.Decode(msg.Data, batch)
}

// searchEvents finds the sequences of the first batch, and of the first that
// ends in a wanted event, or else the last. Every event after a wanted one must be wanted.
func (h *History) searchEvents(ctx context.Context, wanted func(*pb.Event) bool) (first, found uint64, err error) {
	batch, first, err := h.nextEvents(ctx, 1)
	if first == 0 || err != nil || wanted(lastEvent(batch)) {
		return first, first, err
	}
	if found, err = h.readLast(ctx, h.eventSubject(), batch); err != nil {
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

// Events visits the events after a number, until visit returns false.
func (h *History) Events(ctx context.Context, after uint64, visit func(*pb.Event) bool) error {
	_, sequence, err := h.searchEvents(ctx, func(e *pb.Event) bool { return e.GetNumber() > after })
	for ; err == nil; sequence++ {
		var batch *pb.EventBatch
		if batch, sequence, err = h.nextEvents(ctx, sequence); sequence == 0 {
			break
		}
		previous := batch.Previous
		for _, event := range batch.Events {
			if event.Previous, previous = previous, event.Hash; event.Number > after && !visit(event) {
				return nil
			}
		}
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
func (h *History) TrimEvents(ctx context.Context, keep func(*pb.Event) bool) error {
	first, found, err := h.searchEvents(ctx, keep)
	if err != nil || found == first {
		return err
	}
	return h.log.stream.purge(ctx, h.eventSubject(), found)
}
