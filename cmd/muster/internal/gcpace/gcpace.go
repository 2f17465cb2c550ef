// Package gcpace has the garbage collector leave a steady amount of room, where
// Go's default would collect a small heap too often and double a large one.
package gcpace

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// The room is what the live heap leaves of roomyHeap, but no less than leastRoom.
	roomyHeap, leastRoom = 640 << 20, 192 << 20
	// It is also kept between these percentages of the live heap.
	leastPercent, mostPercent = 30, 400
)

// Start applies to the whole process, so only a main package calls it. It does
// nothing if the user has set GOGC.
func Start() {
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
	}
}

// adjust runs again after each collection.
func adjust(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(percentFor(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*int), adjust, struct{}{})
}

func percentFor(live uint64) int {
	room := max(roomyHeap-min(live, roomyHeap), leastRoom)
	return int(min(max(100*room/max(live, 1), leastPercent), mostPercent))
}
