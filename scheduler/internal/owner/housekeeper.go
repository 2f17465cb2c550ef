package owner

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/ration"
)

const (
	housekeepingGap = 50 * time.Millisecond
	// Streams are trimmed this often, or sooner once a part of the limit has been written.
	trimInterval = 5 * time.Second
	trimShare    = 64
	// Under pressure, shedPart of history goes each shedInterval.
	shedPart     = 0.25
	shedInterval = 500 * time.Millisecond
	journalSlack = 32 << 20
	// The newest events are never shed, since they free little and may be unread:
	// one for each limitPerEvent bytes of the limit.
	limitPerEvent = 4 << 10
)

// A housekeeper removes what is no longer needed from a queue's streams.
type housekeeper struct {
	owner *Owner
	work  chan struct{}
	burst burst

	mu    sync.Mutex
	facts facts

	// Only run touches these.
	trimmedAt, shedAt           time.Time
	trimmedSize                 int64
	trimmedEvent, trimmedResult uint64
}

// facts are what the loop tells the housekeeper.
type facts struct {
	counters *pb.Counters
	stock
	// written is the size of all commits so far.
	written int64
	// A sweep began at sweepStart, if that is set, and ended with the commit sweepEnd, if that is.
	sweepStart *storage.Mark
	sweepEnd   uint64
	// sweeps counts those that have ended, and wanted those that should have.
	sweeps, wanted int
}

// stock is what a queue holds at the end of a step.
type stock struct {
	settings settings.Queue
	// live is the weight of what is live, and ahead what children take in the completions stream.
	live, ahead int64
	// toWrite is what the live jobs will add as they end.
	toWrite int64
	// held is each caller's part of live. It is not changed once it is here.
	held *ration.Ledger
}

func takeStock(state *core.Core) stock {
	return stock{settings: state.Settings(), live: state.Weight(), toWrite: state.StillToWrite(), ahead: state.AheadBytes(), held: heldIn(state)}
}

func newHousekeeper(o *Owner) *housekeeper {
	return &housekeeper{owner: o, work: make(chan struct{}, 1), facts: facts{stock: takeStock(o.core)}}
}

func (h *housekeeper) read() facts {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.facts
}

// beforeFlush starts a sweep once over half of the journal is dead, so that
// writing again costs a bounded share of all writing.
func (h *housekeeper) beforeFlush() {
	h.mu.Lock()
	defer h.mu.Unlock()
	o := h.owner
	slack := min(journalSlack, o.streams.Limit()/trimShare)
	if h.facts.sweepStart == nil && (o.streams.Journal.Size() > 2*o.core.LiveBytes()+slack || h.facts.sweeps < h.facts.wanted) {
		h.facts.sweepStart = new(o.streams.Journal.End())
		o.core.Sweep()
	}
}

func (h *housekeeper) afterCommit(s *step, size int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.owner.config.Gauge.live.Add(s.stock.live - h.facts.live)
	h.owner.config.Gauge.toWrite.Add(s.stock.toWrite - h.facts.toWrite)
	h.owner.config.Gauge.ahead.Add(s.stock.ahead - h.facts.ahead)
	// Children that are no longer needed hurry the next trim, even if they were refused and nothing was written.
	h.facts.written += int64(size) + max(h.facts.ahead-s.stock.ahead, 0)
	h.facts.counters, h.facts.stock = s.Commit.Counters, s.stock
	if s.Swept {
		h.facts.sweepEnd, h.facts.sweeps = s.Commit.Counters.Commit, h.facts.sweeps+1
	}
}

func (h *housekeeper) run(ctx context.Context) error {
	complain := h.owner.complain("cannot trim the streams, and will keep trying")
	for err := h.owner.streams.History.CheckEvents(ctx, h.owner.claim); err != nil; err = h.owner.streams.History.CheckEvents(ctx, h.owner.claim) {
		if errors.Is(err, storage.ErrSuspect) {
			return err
		}
		if complain(err); !wake.After(ctx, time.Second) {
			return nil
		}
	}
	// Events also grow old in a queue where nothing happens.
	later := time.NewTimer(time.Hour)
	defer later.Stop()
	for wake.After(ctx, housekeepingGap) {
		select {
		case <-h.work:
		case <-later.C:
		case <-ctx.Done():
			return nil
		}
		wait, err := h.tidy(ctx)
		if err != nil && ctx.Err() == nil {
			complain(err)
			wait = time.Second
		}
		later.Reset(wait)
	}
	return nil
}

// tidy returns how soon it should run again, if nothing pokes it.
func (h *housekeeper) tidy(ctx context.Context) (time.Duration, error) {
	known, gauge := h.read(), h.owner.config.Gauge
	if err := h.trimJournal(ctx, known); err != nil {
		return 0, err
	}
	early := known.written-h.trimmedSize > h.owner.streams.Limit()/trimShare || gauge.pressed(h.owner.queue)
	if wait := trimInterval - time.Since(h.trimmedAt); wait > 0 && !early {
		return wait, nil
	}
	h.trimmedAt, h.trimmedSize = time.Now(), known.written
	if err := errors.Join(h.trimOthers(ctx, known), gauge.measure(ctx, early)); err != nil || !gauge.pressed(h.owner.queue) {
		return min(time.Hour, known.settings.EventRetention), err
	}
	if time.Since(h.shedAt) < shedInterval {
		return shedInterval, nil
	}
	if !gauge.pressed("") && time.Since(h.shedAt) > time.Minute {
		h.owner.log.Warn("the queue's streams are near their max_bytes, so its oldest finished jobs and events go early: raise that to keep them")
	}
	h.shedAt = time.Now()
	return shedInterval, h.shed(ctx, known)
}

// sparesView reports whether trimming waits for the view. If it does not, and this
// owner dies before the view has caught up, the next has to rebuild it.
func (h *housekeeper) sparesView() bool { return !h.owner.config.Gauge.pressed(h.owner.queue) }

func (h *housekeeper) trimJournal(ctx context.Context, known facts) error {
	o := h.owner
	if known.sweepEnd == 0 {
		return nil
	}
	if !o.archiver.pacer.reached(known.sweepEnd) || !o.viewer.pacer.reached(known.sweepEnd) && h.sparesView() {
		if wake.Poke(o.archiver.pacer.hurry); o.streams.Journal.Size() > o.streams.Limit()/liveShare {
			o.viewer.hurry(known.sweepEnd)
		}
		return nil
	}
	if err := o.streams.Journal.Trim(ctx, *known.sweepStart); err != nil {
		return err
	}
	h.mu.Lock()
	h.facts.sweepStart, h.facts.sweepEnd = nil, 0
	h.mu.Unlock()
	// The queue may have gone quiet with more to trim.
	o.inbox.offer(input{apply: func(*core.Core) {}})
	return nil
}

func (h *housekeeper) trimOthers(ctx context.Context, known facts) error {
	streams, viewed := h.owner.streams, h.owner.viewer.saved.Load()
	if read := known.counters.GetCompletion(); read > h.trimmedResult {
		if err := streams.Completions.Trim(ctx, read); err != nil {
			return err
		}
		h.trimmedResult = read
	}
	done, failed := viewed.ForgottenDone, viewed.ForgottenFailed
	if !h.sparesView() {
		done, failed = known.counters.GetForgotten().GetDone(), known.counters.GetForgotten().GetFailed()
	}
	newest, oldest := known.counters.GetEvent(), time.Now().Add(-known.settings.EventRetention)
	return errors.Join(
		streams.History.TrimJobs(ctx, pb.Shelf_SHELF_DONE, done),
		streams.History.TrimJobs(ctx, pb.Shelf_SHELF_FAILED, failed),
		streams.History.TrimEvents(ctx, func(event *pb.Event) bool {
			number := event.GetNumber()
			return number > h.trimmedEvent && number+uint64(known.settings.MaxEvents) > newest && event.GetTime().AsTime().After(oldest)
		}, func(before uint64) error {
			return h.owner.do(ctx, func(c *core.Core) { c.ForgetEvents(before) })
		}),
	)
}

// shed gives up the oldest of history, so that live work always has room.
func (h *housekeeper) shed(ctx context.Context, known facts) error {
	o := h.owner
	o.inbox.put(ctx, input{apply: func(c *core.Core) { c.Shed(shedPart) }})
	first, err := o.streams.History.FirstEvent(ctx)
	if newest, spared := known.counters.GetEvent(), uint64(o.streams.Limit()/limitPerEvent); err == nil && newest > first+spared {
		h.trimmedEvent = min(first+uint64(shedPart*float64(newest-first)), newest-spared)
	}
	return err
}

// noteWritten counts bytes that are written beside the journal.
func (h *housekeeper) noteWritten(bytes int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.facts.written += int64(bytes)
}
