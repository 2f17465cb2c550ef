package storage

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// LogStream is the name of the stream of jobs' logs.
const LogStream = "MUSTER_LOGS"

const (
	logAge = 7 * 24 * time.Hour
	// logShare is the logs' part of the storage limit. Past it, the oldest go.
	logShare   = 8
	pageChunks = 200
)

// Logs holds what jobs print, for all queues. It is not synced: a power cut may take its last lines.
type Logs struct{ stream stream }

func (s *Store) openLogs(ctx context.Context) (*Logs, error) {
	opened, err := s.ensure(ctx, jetstream.StreamConfig{
		Name: LogStream, Subjects: []string{subjects.Queue(subjects.Any).All(subjects.Log)},
		MaxAge: logAge, MaxBytes: s.options.Limit / logShare, MaxMsgSize: limits.Batch, PersistMode: jetstream.AsyncPersistMode,
		Duplicates: 10 * time.Second,
	})
	if err != nil {
		return nil, err
	}
	if config := opened.handle.CachedInfo().Config; config.MaxBytes != s.options.Limit/logShare && !s.options.attached {
		config.MaxBytes = s.options.Limit / logShare
		if _, err = s.js.UpdateStream(ctx, config); hasCode(err, lastingRefusals...) {
			return nil, UnfitError("the NATS server has less room than --storage-limit: set that to what JetStream may store there")
		}
	}
	return &Logs{opened}, opened.wrap(err)
}

// check gives notice of holes, since logs go only from the front. An embedded node checks its own files.
func (l *Logs) check(ctx context.Context) error {
	s := l.stream
	info := s.handle.CachedInfo()
	purged, _ := strconv.ParseUint(info.Config.Metadata[purgedKey], 10, 64) // With none, no queue was removed.
	if holes := info.State.NumDeleted; holes > 0 && info.State.FirstSeq > purged && !s.store.options.attached && !s.store.options.Embedded {
		return s.tell(ctx, spelling.Count(holes, "piece")+" of jobs' logs cannot be found")
	}
	return nil
}

// purgedKey is in the stream's metadata. Up to its sequence, holes may be the logs of a removed queue.
const purgedKey = "muster_purged"

func (l *Logs) remove(ctx context.Context, queue string) error {
	s, subject := l.stream, subjects.Queue(queue).All(subjects.Log)
	last, err := s.lastOn(ctx, subject)
	if last == nil {
		return err
	}
	info, err := s.info(ctx)
	if err != nil {
		return err
	}
	info.Config.Metadata[purgedKey] = strconv.FormatUint(info.State.LastSeq, 10)
	if _, err := s.js.UpdateStream(ctx, info.Config); err != nil {
		return s.wrap(err)
	}
	return s.purge(ctx, subject, last.Sequence+1)
}

// Read returns a page of a job's log, from a cursor on. It leaves out what workers wrote that never had the job.
func (l *Logs) Read(ctx context.Context, queue string, record *pb.Job, cursor uint64) (*pb.LogPage, error) {
	job, writers := record.Spec, append(slices.Clip(record.Status.GetCallers()), subjects.Anonymous)
	subject := subjects.Queue(queue).Log(job.Type, subjects.AnyWorker, job.Id)
	page, size := &pb.LogPage{Cursor: cursor, More: true}, 0
	for range pageChunks {
		msg, err := l.stream.next(ctx, subject, page.Cursor)
		if msg == nil {
			page.More = false
			return page, err
		}
		page.Cursor = msg.Sequence + 1
		// Tokens follow the clock, which tells this job from an earlier one with its id.
		chunk := &pb.LogChunk{}
		route, _ := subjects.Parse(msg.Subject[:strings.LastIndexByte(msg.Subject, '.')]) // A bad one has no worker.
		if slices.Contains(writers, route.Worker.Caller()) && wire.Decode(msg.Data, chunk) == nil && chunk.Token >= uint64(job.SubmittedAt/int64(time.Microsecond)) {
			page.Chunks = append(page.Chunks, chunk)
		}
		if size += len(msg.Data); size >= limits.Batch {
			break
		}
	}
	return page, nil
}
