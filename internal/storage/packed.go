package storage

import (
	"context"

	"github.com/klauspost/compress/s2"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/audit"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	// packedMark starts a batch of history that is compressed. No frame starts with it.
	packedMark = 1
	// A batch under leastPacked gains little, and one with fewer events than manyEvents keeps the hash of each.
	leastPacked, manyEvents = 4 << 10, 100
	// largestBatch is well over any, and keeps a garbled length from taking memory.
	largestBatch = 8 << 20
)

// Pack has later batches compressed, which release 1 cannot read. It is for the goroutine that appends.
func (h *History) Pack(ctx context.Context) error {
	if h.packs {
		return nil
	}
	err := h.log.stream.store.RaiseFormat(ctx)
	h.packs = err == nil
	return err
}

// pack returns bytes that are good until the next call.
func (h *History) pack(frame []byte) []byte {
	if !h.packs || len(frame) < leastPacked {
		return frame
	}
	if need := 1 + s2.MaxEncodedLen(len(frame)); len(h.packed) < need {
		h.packed = make([]byte, need)
	}
	h.packed[0] = packedMark
	return h.packed[:1+len(s2.Encode(h.packed[1:], frame))]
}

// unpack returns what it was given, unless that is a sound packed batch.
func unpack(data []byte) []byte {
	if len(data) == 0 || data[0] != packedMark {
		return data
	}
	if size, err := s2.DecodedLen(data[1:]); err != nil || size > largestBatch {
		return data
	}
	frame, err := s2.Decode(nil, data[1:])
	if err != nil {
		return data
	}
	return frame
}

// decodeStored is for any message of history.
func decodeStored(data []byte, into proto.Message) error { return wire.Decode(unpack(data), into) }

// dropHashes leaves only the last event of a large batch its hash, which vouches for all. The others would be half of the batch.
func (h *History) dropHashes(batch *pb.EventBatch) {
	if h.packs && len(batch.Events) >= manyEvents {
		for _, event := range batch.Events[:len(batch.Events)-1] {
			event.Hash = nil
		}
	}
}

// restoreHashes leaves the last as it was stored, so a check of the chain fails there if any event has been changed.
func (h *History) restoreHashes(batch *pb.EventBatch) {
	if n := len(batch.Events); n > 1 && batch.Events[0].Hash == nil {
		(&audit.Chain{Queue: string(h.names), Head: batch.Previous}).Seal(batch.Events[:n-1])
	}
}
