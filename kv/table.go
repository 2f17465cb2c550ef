package kv

import (
	"context"
	"fmt"
	"hash/maphash"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/kv/buckets"
	pb "github.com/muster/muster/proto/muster/v1"
)

type value interface {
	client.Job | Settings | *pb.Descriptor | buckets.AdminLease | buckets.QueueLease
}

// A Table is the values of one kind in a bucket, by name. Get one from a [Reader].
type Table[T value] struct {
	bucket bucket
	// prefix is empty if a name is a whole key.
	prefix buckets.Prefix
	check  func(name string) error
	decode func([]byte) (T, error)
}

// An Entry is a value of a [Table].
type Entry[T value] struct {
	// Name is the job's id, the admin's instance, or the name of the job type or queue.
	Name  string
	Value T
	// Written is by the NATS server's clock. A new owner or a rebuild may write an old value again.
	Written time.Time
}

// A Change is a new value, or the removal of one.
type Change[T value] struct {
	Entry[T]
	// Removed is set if the name has no value any more. The entry then has only its Name.
	Removed bool
}

// Get returns the value of a name, or [client.ErrNotFound]. If the bucket is being
// rebuilt, it waits for that before it says that there is none.
func (t Table[T]) Get(ctx context.Context, name string) (Entry[T], error) {
	if err := t.check(name); err != nil {
		return Entry[T]{}, api.Invalid(err)
	}
	found, err := t.bucket.get(ctx, t.key(name))
	if err != nil {
		return Entry[T]{}, err
	}
	return t.entry(name, found)
}

// List yields each name once, in no order. It is not a snapshot: a name that is added
// or removed meanwhile may or may not be there. Every other is, or the list ends with an
// error, as it does when ctx ends. Only after [ErrUnreadable], which is about the one
// entry that it names, does it go on.
func (t Table[T]) List(ctx context.Context) iter.Seq2[Entry[T], error] {
	return func(yield func(Entry[T], error) bool) {
		listed, late := map[string]bool{}, map[string]record{}
		for found, err := range t.bucket.follow(ctx, []string{t.prefix.All()}, false) {
			name, known := t.name(found.key)
			switch {
			case err != nil:
				yield(Entry[T]{}, err)
				return
			case found.mark == begun:
				clear(late)
			case found.mark == caughtUp:
				for name, found := range late {
					if ctx.Err() != nil {
						yield(Entry[T]{}, context.Cause(ctx))
						return
					}
					if !yield(t.entry(name, found)) {
						return
					}
				}
				return
			case !known || listed[name]:
			case found.removed():
				delete(late, name)
			case found.late:
				// These wait for the end, which a slow caller would never reach in a busy queue.
				late[name] = found
			default:
				if listed[name] = true; !yield(t.entry(name, found)) {
					return
				}
			}
		}
	}
}

// Watch yields every value now, and then each change, for some names or with none for
// all. Changes that come in quick succession may be seen as one. With replicas, a value
// can go back for a moment after a server fails.
//
// It rides through a lost connection, a restart and a rebuild of the bucket, and then
// yields only what differs, removals too. For that it remembers each name. It ends with
// an error when ctx ends, the Reader is closed or its token is refused, or if it cannot
// begin. After [ErrUnreadable] it goes on.
//
// Each watch and each list takes a JetStream consumer, of which a bucket allows 1,000 by default.
func (t Table[T]) Watch(ctx context.Context, names ...string) iter.Seq2[Change[T], error] {
	return func(yield func(Change[T], error) bool) {
		keys, err := t.keys(names)
		if err != nil {
			yield(Change[T]{}, err)
			return
		}
		// told has a hash of each value that was yielded. unconfirmed has the names that a new read has yet to meet.
		seed, told, unconfirmed := maphash.MakeSeed(), map[string]uint64{}, map[string]uint64{}
		remove := func(name string) bool {
			_, had := told[name]
			delete(told, name)
			return !had || yield(Change[T]{Entry[T]{Name: name}, true}, nil)
		}
		for found, err := range t.bucket.follow(ctx, keys, true) {
			name, known := t.name(found.key)
			delete(unconfirmed, name)
			switch {
			case err != nil:
				yield(Change[T]{}, err)
				return
			case found.mark == begun:
				unconfirmed = maps.Clone(told)
			case found.mark == caughtUp:
				for name := range unconfirmed {
					if !remove(name) {
						return
					}
				}
				unconfirmed = nil
			case !known:
			case found.removed():
				if !remove(name) {
					return
				}
			default:
				hash := maphash.Bytes(seed, found.value)
				if t.prefix == buckets.Admin {
					// A renewal has the same value, and is news.
					hash ^= uint64(found.written.UnixNano())
				}
				if last, had := told[name]; had && last == hash {
					continue
				}
				told[name] = hash
				if entry, err := t.entry(name, found); !yield(Change[T]{Entry: entry}, err) {
					return
				}
			}
		}
	}
}

func (t Table[T]) keys(names []string) (keys []string, err error) {
	if len(names) == 0 {
		return []string{t.prefix.All()}, nil
	}
	for _, name := range names {
		if err := t.check(name); err != nil {
			return nil, api.Invalid(err)
		}
		keys = append(keys, t.key(name))
	}
	// NATS refuses a filter that is there twice.
	return slices.Compact(slices.Sorted(slices.Values(keys))), nil
}

func (t Table[T]) key(name string) string {
	if t.prefix == "" {
		return name
	}
	return t.prefix.Key(name)
}

func (t Table[T]) name(key string) (string, bool) {
	if t.prefix == "" {
		return key, true
	}
	return t.prefix.Name(key)
}

func (t Table[T]) entry(name string, found record) (Entry[T], error) {
	decoded, err := t.decode(found.value)
	if err != nil {
		return Entry[T]{Name: name}, fmt.Errorf("%w at the key %s of the bucket %s: %w", ErrUnreadable, found.key, t.bucket.name, err)
	}
	return Entry[T]{name, decoded, found.written}, nil
}
