package gcpace

import (
	"runtime/debug"
	"time"
)

const (
	calmTick = time.Second
	// A tick is calm if it has allocated less than calmBytes, and a burst is burstBytes since the last release.
	calmBytes, burstBytes = 2 << 20, 512 << 20
)

// releaseTicks are counted from the end of a burst. NATS keeps what it has written in memory for 10 s, and its subjects for two minutes.
var releaseTicks = []int{0, 15, 135}

// A lull follows the allocations, and says when to release memory.
type lull struct {
	last, atBurst uint64
	ticks         int
	left          []int
}

func (l *lull) due(allocated uint64) bool {
	calm := allocated-l.last < calmBytes
	if l.last, l.ticks = allocated, l.ticks+1; calm && allocated-l.atBurst >= burstBytes {
		l.atBurst, l.ticks, l.left = allocated, 0, releaseTicks
	}
	if !calm || len(l.left) == 0 || l.ticks < l.left[0] {
		return false
	}
	l.left = l.left[1:]
	return true
}

func releaseWhenCalm() {
	var l lull
	for range time.Tick(calmTick) {
		if l.due(read("/gc/heap/allocs:bytes")) {
			debug.FreeOSMemory()
		}
	}
}
