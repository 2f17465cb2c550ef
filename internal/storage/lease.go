package storage

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/kv/buckets"
)

// Leases says which admins are alive, and which should own each queue. It only
// decides who tries: the journal's fence is what keeps two owners apart.
type Leases struct{ stream stream }

// A LeaseChange has one of the fields after Revision, or none if the key is none of those.
type LeaseChange struct {
	Revision uint64
	Admin    *buckets.AdminLease
	Queue    *buckets.QueueLease
	Notice   *Notice
	// Departed is the instance of an admin whose lease was removed.
	Departed string
	// GoneQueue is the name of a queue whose lease was removed.
	GoneQueue string
	Tombstone *Tombstone
}

func (s *Store) openLeases(ctx context.Context) (*Leases, error) {
	config := bucketConfig(buckets.Leases)
	if s.account.MaxBytesRequired {
		config.MaxBytes = leaseBytes
	} else if s.options.Embedded && !s.options.InMemory {
		useSmallBlocks(&config)
	}
	opened, err := s.ensure(ctx, config)
	return &Leases{opened}, err
}

// PutAdmin replaces a revision of an admin's lease, or with 0 creates it. The
// error is ErrFenced if that is not the latest.
func (l *Leases) PutAdmin(ctx context.Context, lease buckets.AdminLease, revision uint64) (uint64, error) {
	return put(ctx, l, buckets.Admin.Key(lease.Instance), lease, revision)
}

// PutQueue is PutAdmin for a queue.
func (l *Leases) PutQueue(ctx context.Context, lease buckets.QueueLease, revision uint64) (uint64, error) {
	key := buckets.Queue.Key(lease.Queue)
	if revision == 0 {
		// A queue that has just been removed has a marker for its value.
		last, err := l.stream.lastOn(ctx, buckets.Subject(buckets.Leases, key))
		if err != nil {
			return 0, err
		}
		if last != nil && len(last.Data) == 0 {
			revision = last.Sequence
		}
	}
	return put(ctx, l, key, lease, revision)
}

// RemoveAdmin removes an admin's lease, unless it has been renewed since a revision.
func (l *Leases) RemoveAdmin(ctx context.Context, instance string, revision uint64) error {
	_, err := l.write(ctx, buckets.Admin.Key(instance), deletion(), nil, revision)
	return err
}

// AdminRevision returns the revision of an admin's lease, or 0 if it has none.
func (l *Leases) AdminRevision(ctx context.Context, instance string) (uint64, error) {
	return l.revision(ctx, buckets.Admin.Key(instance))
}

// QueueRevision returns the revision of a queue's lease, or 0 if there is no such queue.
func (l *Leases) QueueRevision(ctx context.Context, queue string) (uint64, error) {
	return l.revision(ctx, buckets.Queue.Key(queue))
}

// Queues lists the queues' names.
func (l *Leases) Queues(ctx context.Context) (names []string, err error) {
	for from := uint64(1); ; {
		msg, err := l.stream.next(ctx, buckets.Subject(buckets.Leases, string(buckets.Queue)+"*"), from)
		if msg == nil {
			return slices.Compact(slices.Sorted(slices.Values(names))), err
		}
		if from = msg.Sequence + 1; len(msg.Data) > 0 {
			names = append(names, strings.TrimPrefix(msg.Subject, buckets.Subject(buckets.Leases, string(buckets.Queue))))
		}
	}
}

// checkDisks fails if an admin says that its disk cannot take so many more bytes.
func (l *Leases) checkDisks(ctx context.Context, bytes int64) error {
	return l.eachAdmin(ctx, func(admin buckets.AdminLease) error {
		if admin.Room != nil && *admin.Room < bytes {
			return UnfitError(fmt.Sprintf("the backup does not fit: it needs about %s, and the disk of admin %s has room for %s; nothing was changed",
				humanize.IBytes(uint64(bytes)), admin.Name, humanize.IBytes(uint64(max(*admin.Room, 0)))))
		}
		return nil
	})
}

// checkReleases fails if an admin would misread the newest format. It looks at the format only as it starts.
func (l *Leases) checkReleases(ctx context.Context) error {
	return l.eachAdmin(ctx, func(admin buckets.AdminLease) error {
		if admin.Release == 0 {
			return UnfitError(fmt.Sprintf("the backup has the stored format %d, and admin %s is of release 1: upgrade every admin first; nothing was changed", Format, admin.Name))
		}
		return nil
	})
}

func (l *Leases) eachAdmin(ctx context.Context, visit func(buckets.AdminLease) error) error {
	for from := uint64(1); ; {
		msg, err := l.stream.next(ctx, buckets.Subject(buckets.Leases, string(buckets.Admin)+"*"), from)
		if msg == nil {
			return err
		}
		var admin buckets.AdminLease
		if from = msg.Sequence + 1; json.Unmarshal(msg.Data, &admin) != nil {
			continue
		}
		if err := visit(admin); err != nil {
			return err
		}
	}
}

// Queue returns a queue's lease, with the revision 0 if it has none.
func (l *Leases) Queue(ctx context.Context, name string) (lease buckets.QueueLease, revision uint64, err error) {
	msg, err := l.stream.lastOn(ctx, buckets.Subject(buckets.Leases, buckets.Queue.Key(name)))
	if msg == nil || len(msg.Data) == 0 {
		return buckets.QueueLease{Queue: name}, 0, err
	}
	if json.Unmarshal(msg.Data, &lease) != nil || lease.Queue != name {
		lease = buckets.QueueLease{Queue: name}
	}
	return lease, msg.Sequence, nil
}

// force writes a queue's lease, whoever holds it.
func (l *Leases) force(ctx context.Context, lease buckets.QueueLease) error {
	for {
		_, revision, err := l.Queue(ctx, lease.Queue)
		if err == nil {
			_, err = l.PutQueue(ctx, lease, revision)
		}
		if !errors.Is(err, ErrFenced) {
			return err
		}
	}
}

func (l *Leases) revision(ctx context.Context, key string) (uint64, error) {
	msg, err := l.stream.lastOn(ctx, buckets.Subject(buckets.Leases, key))
	if msg == nil || len(msg.Data) == 0 {
		return 0, err
	}
	return msg.Sequence, nil
}

func put[T buckets.AdminLease | buckets.QueueLease | formatRecord | Tombstone](ctx context.Context, l *Leases, key string, value T, revision uint64) (uint64, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return 0, err
	}
	written, err := l.write(ctx, key, nats.Header{}, data, revision)
	if err != nil || l.stream.store.options.Embedded {
		return written, err
	}
	// A server that has cut a damaged file while it ran keeps its old index, and then loses writes that it acknowledges.
	if stored, err := l.stream.lastOn(ctx, buckets.Subject(buckets.Leases, key)); stored == nil && err == nil {
		return 0, cmp.Or(l.reset(ctx), ErrFenced)
	}
	return written, nil
}

func (l *Leases) write(ctx context.Context, key string, header nats.Header, data []byte, revision uint64) (uint64, error) {
	header.Set(jetstream.MsgRollup, jetstream.MsgRollupSubject)
	header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(revision, 10))
	written, err := l.stream.publish(ctx, &nats.Msg{Subject: buckets.Subject(buckets.Leases, key), Header: header, Data: data})
	if hasCode(err, codeWrongSequence) && revision == 0 {
		err = cmp.Or(l.resetIfUnreadable(ctx, key), err)
	}
	if hasCode(err, codeWrongSequence, codeInFlight) {
		return 0, ErrFenced
	}
	return written, err
}

// resetIfUnreadable is for a key that NATS refuses to create. If it has a value that cannot be read, no write could expect that.
func (l *Leases) resetIfUnreadable(ctx context.Context, key string) error {
	if last, err := l.stream.lastOn(ctx, buckets.Subject(buckets.Leases, key)); last != nil || err != nil {
		return err
	}
	return l.reset(ctx)
}

// reset empties the bucket. The admins then join again, and find the queues by their journals.
func (l *Leases) reset(ctx context.Context) error {
	if err := l.stream.wipe(ctx); err != nil {
		return err
	}
	return l.stream.tell(ctx, "a value could not be read, so the leases are written again")
}

// Watch visits every key's latest value and then each change after a revision,
// until ctx ends or reading fails.
func (l *Leases) Watch(ctx context.Context, after uint64, visit func(LeaseChange)) error {
	idle := 0
	return l.stream.follow(ctx, after+1, func(msg stored) error {
		idle = 0
		change := LeaseChange{Revision: msg.sequence}
		key := strings.TrimPrefix(msg.subject, buckets.Subject(buckets.Leases, ""))
		admin, queue, notice := &buckets.AdminLease{}, &buckets.QueueLease{}, &Notice{Revision: msg.sequence}
		stone := &Tombstone{Revision: msg.sequence}
		queueName, isQueue := buckets.Queue.Name(key)
		switch instance, isAdmin := buckets.Admin.Name(key); {
		case isAdmin && json.Unmarshal(msg.data, admin) == nil && admin.Instance == instance:
			change.Admin = admin
		case isAdmin:
			change.Departed = instance
		case isQueue && len(msg.data) == 0:
			change.GoneQueue = queueName
		case json.Unmarshal(msg.data, stone) == nil && key == buckets.Removed.Key(stone.Queue):
			change.Tombstone = stone
		case json.Unmarshal(msg.data, queue) == nil && key == buckets.Queue.Key(queue.Queue):
			change.Queue = queue
		case json.Unmarshal(msg.data, notice) == nil && key == notice.Key():
			change.Notice = notice
		}
		visit(change)
		return nil
	}, func() error {
		// This admin's own heartbeats should come, so the replica that is read may be cut off or damaged.
		if idle++; idle > 2 {
			return errCaughtUp
		}
		return nil
	})
}
