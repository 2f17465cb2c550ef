package owner

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/muster/muster/internal/audit"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// An archiver copies finished jobs and events from commits to history, and chains the events. The
// journal is not trimmed past what it has written.
type archiver struct {
	owner *Owner
	pacer *pacer
	chain audit.Chain
	// newestEvent is the number of the last that was committed.
	newestEvent atomic.Uint64

	// eventsWritten counts this owner's.
	eventsWritten int

	// These are under the pacer's lock. Its load is in bytes.
	shelved []jobs.HistoryItem
	events  []*pb.Event
	marks   *pb.ShelfMarks
	// jobBytes is the size of the shelved jobs.
	jobBytes int
}

func newArchiver(o *Owner, backlog jobs.Backlog, head []byte) *archiver {
	limit := int(o.streams.Limit())
	return &archiver{
		owner: o, pacer: newPacer(time.Second, min(1<<20, limit/128), min(32<<20, limit/32)),
		shelved: backlog.History, events: backlog.Events, chain: audit.Chain{Queue: o.queue, Head: head},
	}
}

func (a *archiver) add(out core.Output, commitSize int) {
	counters, jobBytes := out.Commit.Counters, 0
	for _, item := range out.History {
		jobBytes += len(item.Job.GetSpec().GetPayload()) + len(item.Job.GetStatus().GetResult()) + len(item.Job.GetStatus().GetError())
	}
	a.owner.config.Gauge.ended(a, int64(jobBytes))
	a.pacer.give(counters.Commit, func() int {
		a.shelved, a.events, a.marks = append(a.shelved, out.History...), append(a.events, out.Commit.Events...), counters.Shelved
		a.jobBytes += jobBytes
		return jobBytes + min(commitSize, 256*len(out.Commit.Events))
	})
	a.newestEvent.Store(counters.Event)
}

func (a *archiver) run(ctx context.Context) error {
	for {
		var shelved []jobs.HistoryItem
		var events []*pb.Event
		var marks *pb.ShelfMarks
		var jobBytes int
		commit, ok := a.pacer.take(ctx, func() {
			shelved, events, marks, a.shelved, a.events = a.shelved, a.events, a.marks, nil, nil
			jobBytes, a.jobBytes = a.jobBytes, 0
		})
		if !ok {
			return nil
		}
		a.considerPacking(ctx, len(events))
		for _, shelf := range storage.Shelves {
			if err := a.writeJobs(ctx, shelf, shelved, commit); err != nil {
				return err
			}
		}
		if err := a.writeEvents(ctx, events); err != nil {
			return err
		}
		a.pacer.wrote(commit)
		a.owner.config.Gauge.ending.wrote(a, int64(jobBytes), time.Now())
		if len(shelved) > 0 {
			// If the inbox is full, the next round says it.
			a.owner.inbox.offer(input{apply: func(c *core.Core) { c.Archived(marks) }})
		}
		wake.Poke(a.owner.housekeeper.work)
	}
}

// packAfter is how many events show that a queue is busy enough to raise the stored format for the sake of compression.
const packAfter = 30_000

func (a *archiver) considerPacking(ctx context.Context, events int) {
	config := a.owner.config
	if a.eventsWritten += events; config.Store.HasNewFormat() || a.eventsWritten > packAfter && config.OlderAdmin() == "" {
		_ = a.owner.streams.History.Pack(ctx) // The next round tries again.
	}
}

func (a *archiver) writeJobs(ctx context.Context, shelf pb.Shelf, shelved []jobs.HistoryItem, commit uint64) (err error) {
	var batch *pb.JobBatch
	// The batch's jobs lie in this.
	var encoded []byte
	flush := func() error {
		if batch == nil {
			return nil
		}
		full := batch
		batch, encoded = nil, encoded[:0]
		return a.owner.streams.History.AppendJobs(ctx, full)
	}
	for _, item := range shelved {
		if item.List != shelf {
			continue
		}
		if batch != nil && (len(encoded)+16*len(batch.Jobs) >= storage.HistoryBatch || item.Position != batch.FirstPosition+uint64(len(batch.Jobs))) {
			if err := flush(); err != nil {
				return err
			}
		}
		if batch == nil {
			batch = &pb.JobBatch{Shelf: shelf, FirstPosition: item.Position, Commit: commit}
		}
		start := len(encoded)
		if encoded, err = wire.AppendRecord(encoded, item.Job); err != nil {
			return err
		}
		if item.Job == nil {
			batch.Withdrawn = append(batch.Withdrawn, item.Withdrawn)
		}
		batch.Jobs = append(batch.Jobs, encoded[start:])
	}
	return flush()
}

func (a *archiver) writeEvents(ctx context.Context, events []*pb.Event) error {
	for len(events) > 0 {
		n := 0
		for size := 0; n < len(events) && size < storage.HistoryBatch && events[n].Number == events[0].Number+uint64(n); n++ {
			size += 128 + len(events[n].Detail) + len(events[n].Tenant)
		}
		if err := a.owner.streams.History.AppendEvents(ctx, a.chain.Seal(events[:n])); err != nil {
			return err
		}
		events = events[n:]
	}
	return nil
}
