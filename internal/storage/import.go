package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/kv/buckets"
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
	// trouble hears why the present write is taking more than one try.
	trouble func(error)
}

// Needs are about how many bytes a backup will take, once it is served.
type Needs struct {
	Queues map[string]QueueNeeds
	Logs   int64
	// Format is the stored format of the backup.
	Format int
}

// QueueNeeds are those of a queue's streams.
type QueueNeeds struct{ Journal, History, View, Payloads int64 }

// lacking returns a stream whose max_bytes is so low that its owner would give up history, and what it would have to be.
func (n QueueNeeds) lacking(q *Queue) (name string, least int64) {
	streams := []stream{q.Journal.log.stream, q.History.log.stream, q.View.stream}
	for i, need := range []int64{n.Journal, n.History, n.View} {
		if size, least := streams[i].handle.CachedInfo().Config.MaxBytes, int64(float64(need)/ShedAt); size > 0 && size <= least {
			return streams[i].name, least + least/10
		}
	}
	return "", 0
}

// Import changes nothing unless the backup fits, and all its queues are unused or an earlier restore left them.
func (s *Store) Import(ctx context.Context, needs Needs) (*Importer, error) {
	queues := slices.Sorted(maps.Keys(needs.Queues))
	var reused int64
	for _, name := range queues {
		var size int64
		err := untilSettled(ctx, s.js.Conn(), func() (err error) {
			size, err = s.checkUnused(ctx, name)
			return err
		})
		if reused += size; err != nil {
			return nil, err
		}
	}
	if err := s.checkRoom(ctx, needs, reused); err != nil {
		return nil, err
	}
	if needs.Format > FirstFormat {
		if err := s.Leases.checkReleases(ctx); err != nil {
			return nil, err
		}
		if err := untilSettled(ctx, s.js.Conn(), func() error { return s.RaiseFormat(ctx) }); err != nil {
			return nil, err
		}
	}
	if err := s.makeQueues(ctx, queues, needs.Queues); err != nil {
		return nil, err
	}
	for _, name := range queues {
		if err := untilSettled(ctx, s.js.Conn(), func() error { return s.Leases.force(ctx, buckets.QueueLease{Queue: name, Restoring: true}) }); err != nil {
			return nil, err
		}
	}
	return &Importer{store: s, queues: queues}, nil
}

// checkUnused also returns how many bytes the queue has, which a restore would free.
func (s *Store) checkUnused(ctx context.Context, name string) (size int64, err error) {
	lease, _, err := s.Leases.Queue(ctx, name)
	if err != nil {
		return 0, err
	}
	if lease.RemovedBy != "" {
		return 0, fmt.Errorf("queue %s is still being removed", name)
	}
	q, err := s.findQueue(ctx, name)
	if err != nil || q == nil {
		return 0, err
	}
	if lease.Restoring {
		return int64(q.Journal.log.stream.handle.CachedInfo().State.Bytes + q.History.log.stream.handle.CachedInfo().State.Bytes), nil
	}
	return 0, (&reading{Queue: q, thorough: true, sink: Sink{Commit: func(commit *pb.Commit) error {
		if commit.Counters.GetOrdinal() > 0 || len(commit.Schedules) > 0 {
			return UnfitError(fmt.Sprintf("queue %s has had jobs or schedules, which a restore would replace: restore into a new Muster, before its workers start; nothing was changed", name))
		}
		return nil
	}}}).run(ctx)
}

// checkRoom refuses a backup of which the owners would at once give up a part.
func (s *Store) checkRoom(ctx context.Context, needs Needs, reused int64) error {
	used, err := s.Usage(ctx)
	if err != nil {
		return err
	}
	total := used.Bytes - reused + needs.Logs
	for _, size := range needs.Queues {
		total += size.Journal + size.History + size.View + size.Payloads
	}
	if least := max(int64(float64(total)/ShedAt), needs.Logs*logShare); least > s.Limit() {
		return UnfitError(fmt.Sprintf("the backup does not fit: it takes about %s, and a Muster with a limit of %s would drop finished jobs or logs to keep room; start its admins with --storage-limit %dMiB or more; nothing was changed",
			humanize.IBytes(uint64(total)), humanize.IBytes(uint64(s.Limit())), (least+least/10)>>20+1))
	}
	return s.Leases.checkDisks(ctx, total-used.Bytes)
}

// makeQueues leaves none of the queues that it has made, if it cannot make them all large enough.
func (s *Store) makeQueues(ctx context.Context, queues []string, needs map[string]QueueNeeds) error {
	existing, err := s.Journals(ctx)
	var made []string
	for i := 0; i < len(queues) && err == nil; i++ {
		var q *Queue
		name := queues[i]
		err = untilSettled(ctx, s.js.Conn(), func() (err error) {
			if q, err = s.MakeQueue(ctx, name); err == nil && needs[name].Payloads > 0 {
				err = q.Payloads.Make(ctx, 2*needs[name].Payloads)
			}
			return err
		})
		if err != nil {
			break
		}
		if !slices.Contains(existing, name) {
			made = append(made, name)
		}
		if stream, least := needs[name].lacking(q); stream != "" {
			err = UnfitError(fmt.Sprintf("the backup does not fit: the stream %s needs a max_bytes of %s; raise that, or give a new Muster more storage", stream, humanize.IBytes(uint64(least))))
		}
	}
	if err == nil {
		return nil
	}
	for _, name := range made {
		err = errors.Join(err, s.js.DeleteStream(ctx, journalPrefix+name), s.deleteStream(ctx, payloadsPrefix+name, math.MaxUint64), s.unmake(ctx, name))
	}
	return fmt.Errorf("%w; nothing was changed", err)
}

// Write takes the records that follow a backup's first, in order.
func (im *Importer) Write(ctx context.Context, record *pb.BackupRecord) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var refusedAt time.Time
	im.trouble = func(err error) {
		if refusedAt = cmp.Or(refusedAt, time.Now()); time.Since(refusedAt) > importPatience {
			cancel(err)
		}
	}
	err := im.write(ctx, record)
	return cmp.Or(context.Cause(ctx), err)
}

func (im *Importer) write(ctx context.Context, record *pb.BackupRecord) error {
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
	case *pb.BackupRecord_Payloads:
		return untilSettled(ctx, im.store.js.Conn(), func() error {
			return im.queue.Payloads.Write(ctx, &Chunk{ID: body.Payloads.Id, Data: body.Payloads.Data})
		})
	case *pb.BackupRecord_Tracked:
		return untilSettled(ctx, im.store.js.Conn(), func() error {
			return im.queue.View.Write(ctx, []Entry{{Key: body.Tracked.Subject, Value: body.Tracked.Data}})
		})
	case *pb.BackupRecord_Completion:
		if err := im.rebase(ctx); err != nil {
			return err
		}
		return publishStored(ctx, im.queue.Completions.stream, body.Completion)
	}
	return publishStored(ctx, im.store.Logs.stream, record.GetLog())
}

// publishStored may repeat a write, since its id has the stream take it once.
func publishStored(ctx context.Context, to stream, msg *pb.StoredMessage) error {
	once := nats.Header{jetstream.MsgIDHeader: {nuid.Next()}}
	return untilSettled(ctx, to.js.Conn(), func() error {
		_, err := to.publish(ctx, &nats.Msg{Subject: msg.GetSubject(), Header: once, Data: msg.GetData()})
		return err
	})
}

// open claims a queue as an owner would, and empties it.
func (im *Importer) open(ctx context.Context, name string) error {
	q, err := im.store.OpenQueue(ctx, name)
	if err != nil {
		return err
	}
	im.queue, im.counters, im.rebased = q, nil, false
	trouble := func(err error) { im.trouble(err) }
	epoch, err := q.claim(ctx, importerName, 0, trouble, trouble)
	if err != nil {
		return err
	}
	return errors.Join(q.View.Invalidate(ctx), q.Payloads.empty(ctx), q.Journal.log.stream.purge(ctx, "", epoch), q.History.log.stream.purge(ctx, "", q.History.log.last))
}

func (im *Importer) rebase(ctx context.Context) (err error) {
	if im.queue == nil || im.rebased {
		return nil
	}
	// A journal that was emptied and has no commit would look damaged.
	im.counters = cmp.Or(im.counters, &pb.Counters{})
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
	im.trouble = func(error) {}
	rebaseCtx, cancel := context.WithTimeout(ctx, importPatience)
	defer cancel()
	err := im.rebase(rebaseCtx)
	for i := 0; i < len(im.queues) && err == nil; i++ {
		err = im.store.Leases.force(ctx, buckets.QueueLease{Queue: im.queues[i]})
	}
	return err
}
