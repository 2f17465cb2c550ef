// Package gcpace has the garbage collector leave a steady amount of room, where
// Go's default would collect a small heap too often and double a large one. It also gives that room
// back to the system once a burst of work is over.
package gcpace

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// The room is what the live heap leaves of roomyHeap, but no less than leastRoom.
	roomyHeap, leastRoom = 480 << 20, 128 << 20
	// It is also kept between these percentages of the live heap.
	leastPercent, mostPercent = 25, 400
)

// Start applies to the whole process, so only a main package calls it. It does
// nothing if the user has set GOGC.
func Start() {
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
		go releaseWhenCalm()
	}
}

// adjust runs again after each collection.
func adjust(struct{}) {
	debug.SetGCPercent(percentFor(read("/gc/heap/live:bytes")))
	runtime.AddCleanup(new(*int), adjust, struct{}{})
}

func percentFor(live uint64) int {
	room := max(roomyHeap-min(live, roomyHeap), leastRoom)
	return int(min(max(100*room/max(live, 1), leastPercent), mostPercent))
}

func read(name string) uint64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
