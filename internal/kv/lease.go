package kv

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"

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
}

// A QueueLease says that a queue exists, and who should own it, if anyone.
type QueueLease struct {
	Queue    string `json:"queue"`
	Owner    string `json:"owner"`
	Instance string `json:"instance"`
	// Restoring keeps every admin away until a restore has ended.
	Restoring bool `json:"restoring,omitempty"`
}

// A LeaseChange has one of Admin, Queue and Departed, or none if the key is not a lease.
type LeaseChange struct {
	Revision uint64
	Admin    *AdminLease
	Queue    *QueueLease
	// Departed is the instance of an admin whose lease was removed.
	Departed string
}

func (s *Store) openLeases(ctx context.Context) (*Leases, error) {
	opened, err := s.ensure(ctx, bucketConfig(leaseBucket))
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

func (l *Leases) queue(ctx context.Context, name string) (lease QueueLease, revision uint64, err error) {
	msg, err := l.stream.lastOn(ctx, keySubject(leaseBucket, queuePrefix+name))
	if msg == nil {
		return lease, 0, err
	}
	return lease, msg.Sequence, json.Unmarshal(msg.Data, &lease)
}

// force writes a queue's lease, whoever holds it.
func (l *Leases) force(ctx context.Context, lease QueueLease) error {
	for {
		revision, err := l.QueueRevision(ctx, lease.Queue)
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
	return l.write(ctx, key, nats.Header{}, data, revision)
}

func (l *Leases) write(ctx context.Context, key string, header nats.Header, data []byte, revision uint64) (uint64, error) {
	header.Set(jetstream.MsgRollup, jetstream.MsgRollupSubject)
	header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(revision, 10))
	written, err := l.stream.publish(ctx, &nats.Msg{Subject: keySubject(leaseBucket, key), Header: header, Data: data})
	if hasCode(err, codeWrongSequence) || hasCode(err, codeInFlight) {
		return 0, ErrFenced
	}
	return written, err
}

// Watch visits every key's latest value and then each change after a revision,
// until ctx ends or reading fails.
func (l *Leases) Watch(ctx context.Context, after uint64, visit func(LeaseChange)) error {
	return l.stream.follow(ctx, "", after+1, true, func(msg stored) (bool, error) {
		change := LeaseChange{Revision: msg.sequence}
		key := strings.TrimPrefix(msg.Subject(), keySubject(leaseBucket, ""))
		admin, queue := &AdminLease{}, &QueueLease{}
		switch instance, isAdmin := strings.CutPrefix(key, adminPrefix); {
		case isAdmin && json.Unmarshal(msg.Data(), admin) == nil && admin.Instance == instance:
			change.Admin = admin
		case isAdmin:
			change.Departed = instance
		case json.Unmarshal(msg.Data(), queue) == nil && key == queuePrefix+queue.Queue:
			change.Queue = queue
		}
		visit(change)
		return true, nil
	})
}
