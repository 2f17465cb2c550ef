package kv

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/kv/buckets"
)

const requestTimeout = 3 * time.Second

var errRebuilding = errors.New("it is not whole until the queue's owner has written it again")

// A bucket is read as the stream that it is. The KV client of NATS would end a list
// or a watch with no error, and miss the keys that a rebuild removes.
type bucket struct {
	reader *Reader
	name   string
	// forJobs is set if it is read for its tracked jobs.
	forJobs bool
}

func (r *Reader) view() bucket   { return bucket{reader: r, name: buckets.OfQueue(string(r.link.Queue))} }
func (r *Reader) leases() bucket { return bucket{reader: r, name: buckets.Leases} }

// isView reports whether the bucket is a queue's, and so has a checkpoint.
func (b bucket) isView() bool { return b.name != buckets.Leases }

// A record is one write to a key, or else a mark.
type record struct {
	key      string
	value    []byte
	written  time.Time
	sequence uint64
	// late is set if it was written after the read began.
	late bool
	mark mark
}

func (r record) removed() bool { return len(r.value) == 0 }

// request bounds one request. It also ends if NATS refuses something, which gets no reply, or the connection is new.
func (b bucket) request(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := link.Patiently(ctx, b.reader.link.Conn, requestTimeout)
	stop := context.AfterFunc(b.reader.link.Era(), cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

func (b bucket) open(ctx context.Context) (jetstream.Stream, error) {
	ctx, cancel := b.request(ctx)
	defer cancel()
	return b.reader.streams.Stream(ctx, buckets.Stream(b.name))
}

// last asks the stream's leader. The record has no value if the key has none.
func (b bucket) last(ctx context.Context, stream jetstream.Stream, key string) (record, error) {
	ctx, cancel := b.request(ctx)
	defer cancel()
	msg, err := stream.GetLastMsgForSubject(ctx, buckets.Subject(b.name, key))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return record{}, nil
	}
	if err != nil {
		return record{}, err
	}
	return record{key: key, value: msg.Data, written: msg.Time, sequence: msg.Sequence}, nil
}

// checkWhole fails while the absence of a key would prove nothing.
func (b bucket) checkWhole(ctx context.Context, stream jetstream.Stream) error {
	if !b.isView() {
		return nil
	}
	found, err := b.last(ctx, stream, buckets.CheckpointKey)
	if err != nil {
		return err
	}
	return b.checkCheckpoint(found.value)
}

func (b bucket) checkCheckpoint(value []byte) error {
	var checkpoint api.Checkpoint
	if json.Unmarshal(value, &checkpoint) != nil || checkpoint.Commit == api.RebuildCommit {
		return errRebuilding
	}
	if checkpoint.Untracked && b.forJobs {
		return fmt.Errorf("%w: `muster queue set tracked_jobs=all` has the bucket %s keep them", ErrUntracked, b.name)
	}
	return nil
}

func (b bucket) get(ctx context.Context, key string) (record, error) {
	for tries := b.newTries(); ; {
		found, err := b.tryGet(ctx, key)
		switch {
		case err == nil && found.removed():
			return record{}, api.Errorf(api.ErrNotFound, "the bucket %s has no key %s", b.name, key)
		case err == nil:
			return found, nil
		}
		if err := tries.failed(ctx, err); err != nil {
			return record{}, err
		}
	}
}

func (b bucket) tryGet(ctx context.Context, key string) (record, error) {
	stream, err := b.open(ctx)
	if err != nil {
		return record{}, err
	}
	if found, err := b.last(ctx, stream, key); err != nil || !found.removed() {
		return found, err
	}
	if err := b.checkWhole(ctx, stream); err != nil {
		return record{}, err
	}
	// A rebuild may have ended just now.
	return b.last(ctx, stream, key)
}
