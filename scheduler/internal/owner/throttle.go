package owner

import (
	"math"
	"sync"
	"time"
)

const (
	// measureLag is about how long a commit takes to be copied to history and the view, and then to be measured.
	measureLag   = 300 * time.Millisecond
	longestPause = 500 * time.Millisecond
	// A byte in the journal becomes about so many in the data directory, and in one other stream.
	copiesInFiles, copiesInStream = 6, 3
	// Work goes on as if one part in leastRoom were free, since only work frees any.
	leastRoom = 16
)

// A burst is the bytes that were committed too lately to have been measured.
type burst struct {
	mu    sync.Mutex
	bytes float64
	at    time.Time
}

// add returns how long to wait until the burst has faded to what fits.
func (b *burst) add(size int, fits float64) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.bytes, b.at = b.bytes*math.Exp(-float64(now.Sub(b.at))/float64(measureLag))+float64(size), now
	if b.bytes <= fits {
		return 0
	}
	return min(time.Duration(math.Log(b.bytes/fits)*float64(measureLag)), longestPause)
}

// pauseAfter returns how long a queue must rest after a write, so that a small store or disk does not overflow between two measurements.
func (g *Gauge) pauseAfter(h *housekeeper, size int) (pause time.Duration) {
	limit := float64(g.store.Limit())
	if files := g.files.Load(); files > 0 {
		room := min(max(refuseAt*limit-float64(files), limit/leastRoom), float64(g.diskRoom.Load()))
		pause = g.burst.add(size, room/copiesInFiles)
	}
	if stream := h.owner.streams.ViewSize(); stream > 0 {
		room := max(1-g.usage.Load().Fullness[h.owner.queue], 1.0/leastRoom)
		pause = max(pause, h.burst.add(size, room*float64(stream)/copiesInStream))
	}
	return pause
}
