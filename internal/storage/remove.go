package storage

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/kv/buckets"
)

const (
	// sequenceGap is more than workers and a last owner can still write while a queue is being removed.
	sequenceGap = 1 << 20
	// recordPatience is how long a removal waits for its event.
	recordPatience = 2 * time.Second
)

// A Tombstone is what stays of a queue that was removed. It keeps an admin that missed the removal from bringing the queue back.
//
// If the name is used again, the new streams go on from a sequence past the old ones. So no
// write or purge of an earlier owner fits them, no witness finds them short, and epochs still rise.
type Tombstone struct {
	Queue string `json:"queue"`
	// Gone is set until the name is used again.
	Gone bool `json:"gone,omitempty"`
	// Origin is the sequence before the first of the next streams, and Lease the revision of the lease that asked for this.
	Origin uint64 `json:"origin"`
	Lease  uint64 `json:"lease"`
	// Caller and Summary are for the event, and Recorded is set once the default queue has that.
	Caller   string `json:"caller"`
	Summary  string `json:"summary"`
	Recorded bool   `json:"recorded,omitempty"`
	// Revision is set in one that was read.
	Revision uint64 `json:"-"`
}

// ErrRemoved says that a queue is gone, and that only MakeQueue brings its name back.
var ErrRemoved = fmt.Errorf("the queue was removed: %w", jetstream.ErrStreamNotFound)

// Tombstone is empty for a queue that was never removed.
func (l *Leases) Tombstone(ctx context.Context, queue string) (stone Tombstone, err error) {
	msg, err := l.stream.lastOn(ctx, buckets.Subject(buckets.Leases, buckets.Removed.Key(queue)))
	if msg != nil {
		_ = json.Unmarshal(msg.Data, &stone) // One that cannot be read is replaced.
		stone.Revision = msg.Sequence
	}
	return stone, err
}

// PutTombstone fails with ErrFenced if it has changed since it was read.
func (l *Leases) PutTombstone(ctx context.Context, stone Tombstone) error {
	_, err := put(ctx, l, buckets.Removed.Key(stone.Queue), stone, stone.Revision)
	return err
}

// MakeQueue is OpenQueue for a name that may have been removed.
func (s *Store) MakeQueue(ctx context.Context, name string) (*Queue, error) {
	lease, _, leaseErr := s.Leases.Queue(ctx, name)
	stone, err := s.Leases.Tombstone(ctx, name)
	if err = cmp.Or(leaseErr, err); err == nil && lease.RemovedBy != "" {
		err = fmt.Errorf("queue %s is still being removed", name)
	}
	if err == nil && stone.Gone {
		stone.Gone = false
		err = s.Leases.PutTombstone(ctx, stone)
	}
	if err != nil {
		return nil, err
	}
	return s.OpenQueue(ctx, name)
}

// followTombstone comes before any of a queue's streams is made.
func (s *Store) followTombstone(ctx context.Context, name string, configs []jetstream.StreamConfig) error {
	stone, err := s.Leases.Tombstone(ctx, name)
	if stone.Gone {
		return ErrRemoved
	}
	for i := range configs {
		if stone.Origin > 0 {
			configs[i].FirstSeq = stone.Origin + 1
		}
	}
	return err
}

// RemoveQueue does what a queue's lease asks, if it asks for that. It can be repeated after any failure.
func (s *Store) RemoveQueue(ctx context.Context, name string) error {
	lease, revision, err := s.Leases.Queue(ctx, name)
	if err != nil || lease.RemovedBy == "" {
		return err
	}
	stone, err := s.bury(ctx, lease, revision)
	if err != nil {
		return err
	}
	for _, streamName := range slices.Backward(StreamsOf(name)) {
		if err := s.deleteStream(ctx, streamName, stone.Origin); err != nil {
			return err
		}
	}
	_, reached, err := s.Leases.reached(ctx, name)
	if err == nil && reached != 0 {
		_, err = s.Leases.write(ctx, buckets.Reached.Key(name), deletion(), nil, reached)
	}
	if err = cmp.Or(err, s.Logs.remove(ctx, name)); err != nil {
		return err
	}
	for until := time.Now().Add(recordPatience); !stone.Recorded && time.Now().Before(until) && wake.After(ctx, 10*time.Millisecond); {
		stone, _ = s.Leases.Tombstone(ctx, name) // The event is made later, if not now.
	}
	_, err = s.Leases.write(ctx, buckets.Queue.Key(name), deletion(), nil, revision)
	return err
}

// bury writes the tombstone, unless an earlier try has.
func (s *Store) bury(ctx context.Context, lease buckets.QueueLease, revision uint64) (Tombstone, error) {
	old, err := s.Leases.Tombstone(ctx, lease.Queue)
	if err != nil || old.Gone && old.Lease == revision {
		return old, err
	}
	streams, _, findErr := s.findAll(ctx, s.queueConfigs(lease.Queue))
	last, _, err := s.Leases.reached(ctx, lease.Queue)
	if err = cmp.Or(findErr, err); err != nil {
		return old, err
	}
	last = max(last, old.Origin, s.witnessOf(lease.Queue).sequence.Load())
	for _, st := range streams {
		if st.handle != nil {
			last = max(last, st.handle.CachedInfo().State.LastSeq)
		}
	}
	stone := Tombstone{Queue: lease.Queue, Gone: true, Origin: last + sequenceGap, Lease: revision, Caller: lease.RemovedBy, Summary: lease.Removal, Revision: old.Revision}
	return stone, s.Leases.PutTombstone(ctx, stone)
}

// deleteStream spares one that has been made since the removal.
func (s *Store) deleteStream(ctx context.Context, name string, origin uint64) error {
	st, err := s.find(ctx, name)
	if err == nil && st.origin() < origin {
		tryCtx, cancel := st.try(ctx, purgeTimeout)
		defer cancel()
		err = st.wrap(st.js.DeleteStream(tryCtx, name))
	}
	if IsGone(err) {
		return nil
	}
	return err
}

// origin is the sequence before the stream's very first. It is 0 unless a removed queue had its name.
func (s stream) origin() uint64 { return originOf(s.handle.CachedInfo()) }

func originOf(info *jetstream.StreamInfo) uint64 { return max(info.Config.FirstSeq, 1) - 1 }

func everWritten(info *jetstream.StreamInfo) bool { return info.State.LastSeq > originOf(info) }

// withoutRemoved leaves out the queues that are being removed, and those that are gone.
func (s *Store) withoutRemoved(ctx context.Context, queues []string) (left []string, err error) {
	for _, name := range queues {
		removed, err := s.Leases.IsRemoved(ctx, name)
		if err != nil {
			return nil, err
		}
		if !removed {
			left = append(left, name)
		}
	}
	return left, nil
}

// IsRemoved reports whether a queue is being removed, or is gone. A node that was down may still have a trace of it.
func (l *Leases) IsRemoved(ctx context.Context, queue string) (bool, error) {
	lease, revision, err := l.Queue(ctx, queue)
	if err != nil || revision != 0 {
		return lease.RemovedBy != "", err
	}
	stone, err := l.Tombstone(ctx, queue)
	return stone.Gone, err
}
