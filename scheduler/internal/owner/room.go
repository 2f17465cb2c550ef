package owner

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/ration"
)

// heldIn copies the weight of each caller's live jobs. What is not a job counts as the admins' own.
func heldIn(state *core.Core) *ration.Ledger {
	held := &ration.Ledger{}
	for caller := range state.HeldBytes().Callers() {
		held.Add(caller, state.WeightOf(caller))
	}
	held.Add("", state.Weight()-held.Total())
	return held
}

// held adds up the queues as of their last commits. It leaves one out if asked, and also names the largest.
func (g *Gauge) held(without *housekeeper) (held *ration.Ledger, largest string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	held = &ration.Ledger{}
	var most int64
	for h := range g.keepers {
		if known := h.read(); h != without {
			if held.AddAll(known.held); known.live > most {
				largest, most = h.owner.queue, known.live
			}
		}
	}
	return held, largest
}

// room is the core's question whether a caller's jobs fit. It counts those of the present step too.
func (o *Owner) room(caller string, bytes int64) error {
	g, own := o.config.Gauge, o.core.Weight()
	err := g.room(caller, bytes, g.live.Load()-o.housekeeper.read().live+own, func() *ration.Ledger {
		held, _ := g.held(o.housekeeper)
		held.AddAll(heldIn(o.core))
		return held
	})
	limit := o.streams.Limit()
	if err != nil || limit >= g.store.Limit() {
		return err
	}
	held, share := func() *ration.Ledger { return heldIn(o.core) }, ration.Bytes(limit/liveShare)
	if own >= share.Most && !held().Admits(share, g.callers, caller, bytes) || g.tooFull(g.usage.Load().Fullness[o.queue], share, held, caller, bytes) {
		return api.Errorf(api.ErrFull, "storage is full: the streams of queue %s may take %s; wait for jobs to end, or raise the streams' max_bytes", o.queue, humanize.IBytes(uint64(limit)))
	}
	return nil
}

// roomAhead is the core's question whether more children may wait in its completions stream. Those of one job may by themselves.
func (o *Owner) roomAhead(own, bytes int64) bool {
	g := o.config.Gauge
	all := g.ahead.Load() - o.housekeeper.read().ahead + own
	return all == 0 || all+bytes <= g.store.Limit()/aheadShare && own+bytes <= o.streams.Limit()/aheadShare
}

// outgrown is the core's question whether a caller's live jobs, which were let in, have since become too large.
func (o *Owner) outgrown(caller string) error {
	g, own := o.config.Gauge, o.core.Weight()
	limit, live := g.store.Limit(), g.live.Load()-o.housekeeper.read().live+own
	if own >= g.ceiling(o.streams.Limit()) {
		limit, live = o.streams.Limit(), own
	}
	if live < g.ceiling(limit) {
		return nil
	}
	if held, _ := g.held(o.housekeeper); g.callers != nil && held.Of(caller)+o.core.WeightOf(caller) <= ration.Bytes(limit/liveShare).Reserve() {
		return nil
	}
	return fmt.Errorf("live jobs are far over their share of the storage limit of %s; raise that, and retry", humanize.IBytes(uint64(limit)))
}

// ceiling is how far live jobs may grow past their share of a limit. Where there are other callers, it leaves room for their reserves.
func (g *Gauge) ceiling(limit int64) int64 {
	if g.callers == nil {
		return limit / liveShare * 2
	}
	return limit / liveShare * 3 / 2
}

// Room says why a caller can have no new queue, for a request of some size.
func (g *Gauge) Room(caller string, bytes int) error {
	return g.room(caller, int64(bytes), g.live.Load(), func() *ration.Ledger {
		held, _ := g.held(nil)
		return held
	})
}

func (g *Gauge) room(caller string, bytes, live int64, held func() *ration.Ledger) error {
	limit := g.store.Limit()
	switch share := ration.Bytes(limit / liveShare); {
	case live >= share.Most && !held().Admits(share, g.callers, caller, bytes):
		return api.Errorf(api.ErrFull, "storage is full: live jobs, with the copies that they need, have reached their share of the limit of %s; wait for some to end, or raise --storage-limit",
			humanize.IBytes(uint64(limit)))
	case live < share.Most && live+bytes > g.ceiling(limit):
		return api.Errorf(api.ErrFull, "storage is full: %s more is too much for the live jobs' share of the limit of %s; raise --storage-limit",
			humanize.IBytes(uint64(bytes)), humanize.IBytes(uint64(limit)))
	case g.tooFull(float64(g.Used()+g.Reserve())/float64(limit), share, held, caller, bytes):
		return api.Errorf(api.ErrFull, "storage is full: %s of %s is used, and the rest is kept for jobs to end; wait, or raise --storage-limit",
			humanize.IBytes(uint64(g.Used())), humanize.IBytes(uint64(limit)))
	case *g.short.Load() != "":
		return api.Errorf(api.ErrFull, "%s", *g.short.Load())
	}
	return nil
}

// tooFull keeps the last of the storage for callers who have little in live jobs.
func (g *Gauge) tooFull(fullness float64, share ration.Limit, held func() *ration.Ledger, caller string, bytes int64) bool {
	if fullness < refuseAt || fullness >= refuseAllAt || g.callers == nil {
		return fullness >= refuseAt
	}
	little := share.Reserve()
	if !g.callers.Trusts(caller) {
		little /= 4
	}
	return held().Of(caller)+bytes > little
}

// warnings names the parts of the storage limit that are near, and who holds them.
func (g *Gauge) warnings(admin string) (warnings []string) {
	limit := g.store.Limit()
	share, all := ration.Bytes(limit/liveShare), ration.Bytes(limit)
	// Jobs are refused by this figure, and not by what is used alone.
	taken := g.Used() + g.Reserve()
	if !share.Near(g.live.Load()) && !all.Near(taken) {
		return nil
	}
	held, largest := g.held(nil)
	if warning := held.Warning(share, g.callers, "the bytes in live jobs on admin "+admin+" (an eighth of --storage-limit, with large payloads counted at a discount)"); warning != "" {
		warnings = append(warnings, warning+"; queue "+largest+" has the most")
	}
	if all.Near(taken) {
		warnings = append(warnings, fmt.Sprintf("the storage of admin %s (--storage-limit) is at %s, with what is kept for jobs to end; live jobs count for %s%s",
			admin, all.Gauge(taken), humanize.IBytes(uint64(held.Total())), held.Holders(all, g.callers)))
	}
	return warnings
}
