// Package audit chains a queue's events by their hashes, and checks such a chain.
package audit

import (
	"crypto/sha256"

	pb "github.com/muster/muster/proto/muster/v1"
)

// A Chain seals events in order. The hashes follow from the events alone, so any
// owner that seals the same ones makes the same chain.
type Chain struct {
	Queue string
	// Head is the hash of the last event, and empty before the first.
	Head []byte

	text encoder
}

// Seal gives each event its hash, and returns them as a batch.
func (c *Chain) Seal(events []*pb.Event) *pb.EventBatch {
	batch, hashes := &pb.EventBatch{Events: events, Previous: c.Head}, make([][sha256.Size]byte, len(events))
	for i, event := range events {
		hashes[i] = sha256.Sum256(c.text.encode(c.Queue, event, c.Head))
		event.Hash, c.Head = hashes[i][:], hashes[i][:]
	}
	return batch
}
