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
)

const (
	leaseBucket = "muster_leases"
	adminPrefix = "admin."
	queuePrefix = "queue."
)

// Leases says which admins are alive, and which should own each queue. It only
// decides who tries: the journal's fence is what keeps two owners apart.
type Leases struct{ stream stream }

// An AdminLease is an admin's heartbeat.
type AdminLease struct {
	Name     string `json:"name"`
	Instance string `json:"instance"`
	// Node names the admin's data directory, which only one process can hold.
	Node    string `json:"node,omitempty"`
	Stopped bool   `json:"stopped,omitempty"`
	// Room is how many more bytes its node's disk can take, beside what it keeps in reserve. It is nil with no disk.
	Room *int64 `json:"room,omitempty"`
	// Short says why its node should be given no more to store, if it should not.
	Short string `json:"short,omitempty"`
}

// A QueueLease says that a queue exists, and who should own it, if anyone.
type QueueLease struct {
	Queue    string `json:"queue"`
	Owner    string `json:"owner"`
	Instance string `json:"instance"`
	// Restoring keeps every admin away until a restore has ended.
	Restoring bool `json:"restoring,omitempty"`
}

// A LeaseChange has one of Admin, Queue, Notice and Departed, or none if the key is none of those.
type LeaseChange struct {
	Revision uint64
	Admin    *AdminLease
	Queue    *QueueLease
	Notice   *Notice
	// Departed is the instance of an admin whose lease was removed.
	Departed string
}

func (s *Store) openLeases(ctx context.Context) (*Leases, error) {
	config := bucketConfig(leaseBucket)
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
func (l *Leases) PutAdmin(ctx context.Context, lease AdminLease, revision uint64) (uint64, error) {
	return put(ctx, l, adminPrefix+lease.Instance, lease, revision)
}

// PutQueue is PutAdmin for a queue.
func (l *Leases) PutQueue(ctx context.Context, lease QueueLease, revision uint64) (uint64, error) {
	return put(ctx, l, queuePrefix+lease.Queue, lease, revision)
}

// RemoveAdmin removes an admin's lease, unless it has been renewed since a revision.
func (l *Leases) RemoveAdmin(ctx context.Context, instance string, revision uint64) error {
	_, err := l.write(ctx, adminPrefix+instance, deletion(), nil, revision)
	return err
}

// AdminRevision returns the revision of an admin's lease, or 0 if it has none.
func (l *Leases) AdminRevision(ctx context.Context, instance string) (uint64, error) {
	return l.revision(ctx, adminPrefix+instance)
}

// QueueRevision returns the revision of a queue's lease, or 0 if there is no such queue.
func (l *Leases) QueueRevision(ctx context.Context, queue string) (uint64, error) {
	return l.revision(ctx, queuePrefix+queue)
}

// Queues lists the queues' names.
func (l *Leases) Queues(ctx context.Context) (names []string, err error) {
	for from := uint64(1); ; {
		msg, err := l.stream.next(ctx, keySubject(leaseBucket, queuePrefix+"*"), from)
		if msg == nil {
			return slices.Compact(slices.Sorted(slices.Values(names))), err
		}
		names, from = append(names, strings.TrimPrefix(msg.Subject, keySubject(leaseBucket, queuePrefix))), msg.Sequence+1
	}
}

// checkDisks fails if an admin says that its disk cannot take so many more bytes.
func (l *Leases) checkDisks(ctx context.Context, bytes int64) error {
	for from := uint64(1); ; {
		msg, err := l.stream.next(ctx, keySubject(leaseBucket, adminPrefix+"*"), from)
		if msg == nil {
			return err
		}
		var admin AdminLease
		if from = msg.Sequence + 1; json.Unmarshal(msg.Data, &admin) == nil && admin.Room != nil && *admin.Room < bytes {
			return UnfitError(fmt.Sprintf("the backup does not fit: it needs about %s, and the disk of admin %s has room for %s; nothing was changed",
				humanize.IBytes(uint64(bytes)), admin.Name, humanize.IBytes(uint64(max(*admin.Room, 0)))))
		}
	}
}

// Queue returns a queue's lease, with the revision 0 if it has none.
func (l *Leases) Queue(ctx context.Context, name string) (lease QueueLease, revision uint64, err error) {
	msg, err := l.stream.lastOn(ctx, keySubject(leaseBucket, queuePrefix+name))
	if msg == nil {
		return QueueLease{Queue: name}, 0, err
	}
	if json.Unmarshal(msg.Data, &lease) != nil || lease.Queue != name {
		lease = QueueLease{Queue: name}
	}
	return lease, msg.Sequence, nil
}

// force writes a queue's lease, whoever holds it.
func (l *Leases) force(ctx context.Context, lease QueueLease) error {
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
	msg, err := l.stream.lastOn(ctx, keySubject(leaseBucket, key))
	if msg == nil || len(msg.Data) == 0 {
		return 0, err
	}
	return msg.Sequence, nil
}

func put[T AdminLease | QueueLease | formatRecord](ctx context.Context, l *Leases, key string, value T, revision uint64) (uint64, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return 0, err
	}
	written, err := l.write(ctx, key, nats.Header{}, data, revision)
	if err != nil || l.stream.store.options.Embedded {
		return written, err
	}
	// A server that has cut a damaged file while it ran keeps its old index, and then loses writes that it acknowledges.
	if stored, err := l.stream.lastOn(ctx, keySubject(leaseBucket, key)); stored == nil && err == nil {
		return 0, cmp.Or(l.reset(ctx), ErrFenced)
	}
	return written, nil
}

func (l *Leases) write(ctx context.Context, key string, header nats.Header, data []byte, revision uint64) (uint64, error) {
	header.Set(jetstream.MsgRollup, jetstream.MsgRollupSubject)
	header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(revision, 10))
	written, err := l.stream.publish(ctx, &nats.Msg{Subject: keySubject(leaseBucket, key), Header: header, Data: data})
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
	if last, err := l.stream.lastOn(ctx, keySubject(leaseBucket, key)); last != nil || err != nil {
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
		key := strings.TrimPrefix(msg.subject, keySubject(leaseBucket, ""))
		admin, queue, notice := &AdminLease{}, &QueueLease{}, &Notice{Revision: msg.sequence}
		switch instance, isAdmin := strings.CutPrefix(key, adminPrefix); {
		case isAdmin && json.Unmarshal(msg.data, admin) == nil && admin.Instance == instance:
			change.Admin = admin
		case isAdmin:
			change.Departed = instance
		case json.Unmarshal(msg.data, queue) == nil && key == queuePrefix+queue.Queue:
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
