package owner

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/scheduler/internal/ration"
)

// A full stream cannot take the write that would free it, so all of these keep room.
const (
	// refuseAt is the part of the storage limit at which new work is refused, counting the two more copies that live jobs will need.
	refuseAt = 0.85
	// refuseAllAt is the same for callers who hold little, and for operators.
	refuseAllAt = 0.9
	// filesShedAt is storage.ShedAt for the files, which also hold bytes that are dead and will go by themselves.
	filesShedAt = 0.75
	// liveShare is for live jobs, which the journal may hold three times over
	// while it is trimmed, and the view once more. With those copies they have half of the limit.
	liveShare = 8
	// aheadShare is for the children that wait in completions streams.
	aheadShare = 16
	// batchShare is for what one queue stores of batches that have ended.
	batchShare = 256
)

// A Gauge watches the storage that all of an admin's queues share.
type Gauge struct {
	store *storage.Store
	log   *slog.Logger
	// callers is nil if there is no auth.
	callers ration.Callers
	usage   atomic.Pointer[storage.Usage]
	// files is the size of the data directory, if the admin has one.
	files, live, toWrite, ahead atomic.Int64
	// diskRoom is how much may go to its disk before the next measurement.
	diskRoom atomic.Int64
	// short is why the disks can take no new job, or "".
	short  atomic.Pointer[string]
	burst  burst
	ending unmeasured

	// measuring is held by the one owner that measures for all.
	measuring  sync.Mutex
	measuredAt time.Time
	took       time.Duration

	mu      sync.Mutex
	keepers map[*housekeeper]struct{}
}

// NewGauge returns a gauge for a store.
func NewGauge(store *storage.Store, tokens *access.Keyring, log *slog.Logger) *Gauge {
	g := &Gauge{store: store, log: log, callers: Config{Tokens: tokens}.Callers(), keepers: map[*housekeeper]struct{}{}}
	g.usage.Store(&storage.Usage{})
	g.short.Store(new(""))
	return g
}

func (g *Gauge) join(h *housekeeper) (leave func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.keepers[h] = struct{}{}
	g.live.Add(h.read().live)
	g.toWrite.Add(h.read().toWrite)
	return func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.keepers, h)
		g.live.Add(-h.read().live)
		g.toWrite.Add(-h.read().toWrite)
		g.ahead.Add(-h.read().ahead)
		g.ending.stopped(h.owner.archiver)
	}
}

// Used is how many bytes one replica of everything takes.
func (g *Gauge) Used() int64 { return max(g.usage.Load().Bytes, g.files.Load()) }

// SetFiles takes the size of the data directory, when that measurement began, and how much more its disk can safely take.
func (g *Gauge) SetFiles(bytes int64, began time.Time, room int64) {
	g.diskRoom.Store(room)
	g.change(func() { g.files.Store(bytes) })
	g.ending.measured(began)
}

// ended keeps the reserve of jobs that have ended, if there are files to measure.
func (g *Gauge) ended(a *archiver, bytes int64) {
	if bytes > 0 && g.files.Load() > 0 {
		g.ending.ended(a, bytes)
	}
}

// SetShort has new jobs refused for a reason, unless that is "".
func (g *Gauge) SetShort(reason string) { g.short.Store(&reason) }

// Reserve is how much of a disk must stay free for the live jobs to end. It includes those
// that have just ended, whose copies in the journal, history and the view are not measured yet.
func (g *Gauge) Reserve() int64 { return g.toWrite.Load() + 3*g.ending.total.Load() }

// pressed reports whether history must go early: any queue's, for "".
func (g *Gauge) pressed(queue string) bool {
	usage, limit := g.usage.Load(), float64(g.store.Limit())
	return float64(usage.Bytes) >= storage.ShedAt*limit || float64(g.files.Load()) >= filesShedAt*limit || usage.Fullness[queue] >= storage.ShedAt
}

// change wakes every queue when room gets short: the one that holds most may be idle.
func (g *Gauge) change(apply func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	was := g.pressed("")
	if apply(); g.pressed("") && !was {
		g.log.Warn("storage is short, so the oldest finished jobs and events go early: raise --storage-limit to keep them",
			"used", humanize.IBytes(uint64(g.Used())), "limit", humanize.IBytes(uint64(g.store.Limit())))
		for h := range g.keepers {
			wake.Poke(h.work)
		}
	}
}

// awaitFirst keeps an owner from taking jobs before anything is known.
func (g *Gauge) awaitFirst(ctx context.Context) {
	if g.usage.Load().Fullness != nil {
		return
	}
	if err := g.measure(ctx, false); err != nil {
		g.log.Debug("storage will be measured later", "error", err)
	}
}

// measure asks NATS, unless another owner has just done so. Its answer lists every stream,
// so with many queues it takes long, and is asked for less often.
func (g *Gauge) measure(ctx context.Context, urgent bool) error {
	asked := time.Now()
	g.measuring.Lock()
	defer g.measuring.Unlock()
	if g.measuredAt.After(asked) || !urgent && time.Since(g.measuredAt) < max(time.Second, 20*g.took) {
		return nil
	}
	began := time.Now()
	usage, err := g.store.Usage(ctx)
	if err == nil {
		g.measuredAt, g.took = began, time.Since(began)
		g.change(func() { g.usage.Store(&usage) })
	}
	return err
}
