package owner

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/dustin/go-humanize"

	"github.com/muster/muster/internal/kv"
	"github.com/muster/muster/internal/wake"
)

// A full stream cannot take the write that would free it, so all of these keep room.
const (
	// shedAt is the part of the storage limit at which history goes early.
	shedAt = 0.6
	// refuseAt is where new work is refused, counting the two more copies that live jobs will need.
	refuseAt = 0.85
	// liveShare is for live jobs, which the journal may hold three times over
	// while it is trimmed, and the view once more.
	liveShare = 8
)

// A Gauge watches the storage that all of an admin's queues share.
type Gauge struct {
	store      *kv.Store
	log        *slog.Logger
	used, live atomic.Int64

	mu      sync.Mutex
	keepers map[*housekeeper]struct{}
}

// NewGauge returns a gauge for a store.
func NewGauge(store *kv.Store, log *slog.Logger) *Gauge {
	return &Gauge{store: store, log: log, keepers: map[*housekeeper]struct{}{}}
}

func (g *Gauge) join(h *housekeeper) (leave func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.keepers[h] = struct{}{}
	g.live.Add(h.read().live)
	return func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.keepers, h)
		g.live.Add(-h.read().live)
	}
}

func (g *Gauge) pressed() bool { return float64(g.used.Load()) >= shedAt*float64(g.store.Limit()) }

// measure wakes every queue when room gets short: the one that holds most may be idle.
func (g *Gauge) measure(ctx context.Context) error {
	used, err := g.store.Used(ctx)
	if err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	was := g.pressed()
	if g.used.Store(used); g.pressed() && !was {
		g.log.Warn("storage is short, so the oldest finished jobs and events go early: raise --storage-limit to keep them",
			"used", humanize.IBytes(uint64(used)), "limit", humanize.IBytes(uint64(g.store.Limit())))
		for h := range g.keepers {
			wake.Poke(h.work)
		}
	}
	return nil
}

// refusal is why no new job can be taken, or "".
func (g *Gauge) refusal() string {
	limit := g.store.Limit()
	if live := g.live.Load(); live >= limit/liveShare {
		return fmt.Sprintf("storage is full: live jobs take %s, which is their share of the limit of %s; wait for some to end, or raise --storage-limit",
			humanize.IBytes(uint64(live)), humanize.IBytes(uint64(limit)))
	}
	if float64(g.used.Load()+2*g.live.Load()) >= refuseAt*float64(limit) {
		return fmt.Sprintf("storage is full: %s of %s is used, and the rest is kept for jobs to end; wait, or raise --storage-limit",
			humanize.IBytes(uint64(g.used.Load())), humanize.IBytes(uint64(limit)))
	}
	return ""
}
