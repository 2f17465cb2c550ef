package kv

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	importerName = "restore"
	// importPatience is how long one write of a restore may be refused, as it is for lack of room.
	importPatience = 30 * time.Second
)

// An Importer writes a backup's records into queues that have had no job. Admins
// keep away from those from its start until Finish, even if it dies between.
type Importer struct {
	store  *Store
	queues []string

	queue    *Queue
	counters *pb.Counters
	// rebased is set once the journal counts in this store's completions stream.
	rebased bool
}

// Import changes nothing unless all the queues are unused, or an earlier restore left them.
func (s *Store) Import(ctx context.Context, queues []string) (*Importer, error) {
	for _, name := range queues {
		if err := untilSettled(ctx, s.js.Conn(), func() error { return s.checkUnused(ctx, name) }); err != nil {
			return nil, err
		}
	}
	for _, name := range queues {
		if err := untilSettled(ctx, s.js.Conn(), func() error { return s.Leases.force(ctx, QueueLease{Queue: name, Restoring: true}) }); err != nil {
			return nil, err
		}
	}
	return &Importer{store: s, queues: queues}, nil
}

func (s *Store) checkUnused(ctx context.Context, name string) error {
	lease, revision, err := s.Leases.queue(ctx, name)
	if revision == 0 || lease.Restoring {
		return err
	}
	q, err := s.OpenQueue(ctx, name)
	if err != nil {
		return err
	}
	return q.Journal.peek(ctx, func(commit *pb.Commit) error {
		if commit.Counters.GetOrdinal() > 0 || len(commit.Schedules) > 0 {
			return UnfitError(fmt.Sprintf("queue %s has had jobs or schedules, which a restore would replace: restore into a new Muster, before its workers start; nothing was changed", name))
		}
		return nil
	})
}

// Write takes the records that follow a backup's first, in order.
func (im *Importer) Write(ctx context.Context, record *pb.BackupRecord) error {
	ctx, cancel := context.WithTimeout(ctx, importPatience)
	defer cancel()
	if im.queue == nil && record.GetQueue() == "" {
		return errors.New("the backup has data before any queue")
	}
	switch body := record.Body.(type) {
	case *pb.BackupRecord_Queue:
		if err := im.rebase(ctx); err != nil {
			return err
		}
		return untilSettled(ctx, im.store.js.Conn(), func() error { return im.open(ctx, body.Queue) })
	case *pb.BackupRecord_Commit:
		im.counters = body.Commit.Counters
		_, err := im.queue.Journal.Append(ctx, body.Commit)
		return err
	case *pb.BackupRecord_Jobs:
		return im.queue.History.AppendJobs(ctx, body.Jobs)
	case *pb.BackupRecord_Events:
		return im.queue.History.AppendEvents(ctx, body.Events)
	case *pb.BackupRecord_Completion:
		if err := im.rebase(ctx); err != nil {
			return err
		}
		return publishStored(ctx, im.queue.Completions.stream, body.Completion)
	}
	return publishStored(ctx, im.store.Logs.stream, record.GetLog())
}

func publishStored(ctx context.Context, to stream, msg *pb.StoredMessage) error {
	_, err := to.publish(ctx, &nats.Msg{Subject: msg.GetSubject(), Data: msg.GetData()})
	return err
}

// open claims a queue as an owner would, and empties it.
func (im *Importer) open(ctx context.Context, name string) error {
	q, err := im.store.OpenQueue(ctx, name)
	if err != nil {
		return err
	}
	im.queue, im.counters, im.rebased = q, nil, false
	epoch, err := q.Journal.Claim(ctx, importerName, nil)
	if err != nil {
		return err
	}
	if err := q.History.Claim(ctx, importerName, epoch, nil); err != nil {
		return err
	}
	if _, err := q.View.Claim(ctx, importerName, epoch); err != nil {
		return err
	}
	return errors.Join(q.View.Invalidate(ctx), q.Journal.log.stream.purge(ctx, "", epoch), q.History.log.stream.purge(ctx, "", q.History.log.last))
}

func (im *Importer) rebase(ctx context.Context) (err error) {
	if im.counters == nil || im.rebased {
		return nil
	}
	if im.counters.Completion, err = im.queue.Completions.Last(ctx); err != nil {
		return err
	}
	im.counters.Commit++
	im.rebased = true
	_, err = im.queue.Journal.Append(ctx, &pb.Commit{Counters: im.counters})
	return err
}

// Finish lets admins have the queues.
func (im *Importer) Finish(ctx context.Context) error {
	err := im.rebase(ctx)
	for i := 0; i < len(im.queues) && err == nil; i++ {
		err = im.store.Leases.force(ctx, QueueLease{Queue: im.queues[i]})
	}
	return err
}
