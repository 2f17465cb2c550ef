package kv

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/kv/buckets"
)

// The leases can be wiped with no trace, and are few, so a watch reads them afresh this often.
const rereadLeasesAfter = 10 * time.Second

// A mark frames a read: between begun and caughtUp comes every key that has a value.
type mark uint8

const (
	begun mark = iota + 1
	caughtUp
)

var errStopped = errors.New("the caller wants no more")

// follow yields the last record of each key, and then every write. When a read fails it
// begins another, from the start. An error is the last thing that it yields.
func (b bucket) follow(ctx context.Context, keys []string, endless bool) iter.Seq2[record, error] {
	return func(yield func(record, error) bool) {
		tries, furthest := b.newTries(), 0
		for tries.endless = endless; ; {
			count := 0
			err := b.read(ctx, keys, func(found record) error {
				if count++; count > furthest {
					furthest, tries.begun, tries.since = count, true, time.Time{}
				}
				if !yield(found, nil) {
					return errStopped
				}
				return nil
			})
			if errors.Is(err, errStopped) {
				return
			}
			if err != nil {
				err = tries.failed(ctx, err)
			}
			if err != nil {
				yield(record{}, err)
				return
			}
		}
	}
}

// A read goes once through some keys, and then follows their writes.
type read struct {
	bucket bucket
	stream jetstream.Stream
	keys   []string
	visit  func(record) error
	// end is the stream's last sequence when the read began, and reached the last that was visited.
	end, reached uint64
}

// read returns nil if it is time for another.
func (b bucket) read(ctx context.Context, keys []string, visit func(record) error) error {
	stream, err := b.open(ctx)
	if err != nil {
		return err
	}
	if err := b.checkWhole(ctx, stream); err != nil {
		return err
	}
	r := &read{bucket: b, stream: stream, keys: keys, visit: visit, end: stream.CachedInfo().State.LastSeq}
	if err := r.present(ctx); err != nil {
		return err
	}
	return r.later(ctx)
}

// present visits the last record of each key. It goes by sequence, since such a
// consumer's count of what is pending can be off once old values are removed.
func (r *read) present(ctx context.Context) error {
	newest, err := r.newest(ctx)
	if err != nil {
		return err
	}
	f, err := r.openFeed(ctx, jetstream.ConsumerConfig{DeliverPolicy: jetstream.DeliverLastPerSubjectPolicy})
	if err != nil {
		return err
	}
	defer f.close(ctx)
	if err := r.visit(record{mark: begun}); err != nil {
		return err
	}
	return r.reach(ctx, f, newest)
}

// later visits the writes since. A key that was written again before its turn came is among the first of them.
func (r *read) later(ctx context.Context) error {
	newest, err := r.newest(ctx)
	if err != nil {
		return err
	}
	f, err := r.openFeed(ctx, jetstream.ConsumerConfig{DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: max(r.reached, r.end) + 1})
	if err != nil {
		return err
	}
	defer f.close(ctx)
	if err := r.reach(ctx, f, newest); err != nil {
		return err
	}
	for f.pending > 0 && !f.quiet {
		if err := r.step(ctx, f); err != nil {
			return err
		}
	}
	// Nothing is pending in a bucket that has just been emptied, either.
	if err := r.bucket.checkWhole(ctx, r.stream); err != nil {
		return err
	}
	err = r.visit(record{mark: caughtUp})
	for renewAt := time.Now().Add(rereadLeasesAfter); err == nil && (r.bucket.isView() || time.Now().Before(renewAt)); {
		err = r.step(ctx, f)
	}
	return err
}

// newest asks the leader for the last sequence of any of the keys, since a feed may be on a replica that lags.
func (r *read) newest(ctx context.Context) (sequence uint64, err error) {
	for _, key := range r.keys {
		found, err := r.bucket.last(ctx, r.stream, key)
		if err != nil {
			return 0, err
		}
		sequence = max(sequence, found.sequence)
	}
	return sequence, nil
}

// reach visits records up to a sequence, or the first after it.
func (r *read) reach(ctx context.Context, f *feed, sequence uint64) (err error) {
	for err == nil && r.reached < sequence {
		if f.quiet {
			return errDropped
		}
		err = r.step(ctx, f)
	}
	return err
}

func (r *read) openFeed(ctx context.Context, config jetstream.ConsumerConfig) (*feed, error) {
	for _, key := range r.keys {
		config.FilterSubjects = append(config.FilterSubjects, buckets.Subject(r.bucket.name, key))
	}
	if r.bucket.isView() {
		// A rebuild removes jobs with no markers, and shows only here.
		config.FilterSubjects = append(config.FilterSubjects, buckets.Subject(r.bucket.name, buckets.CheckpointKey))
	}
	return r.bucket.openFeed(ctx, r.stream, config)
}

func (r *read) step(ctx context.Context, f *feed) error {
	found, err := f.next(ctx)
	if err != nil || found.sequence == 0 {
		return err
	}
	if r.reached, found.late = found.sequence, found.sequence > r.end; found.key == buckets.CheckpointKey {
		return r.bucket.checkCheckpoint(found.value)
	}
	return r.visit(found)
}
