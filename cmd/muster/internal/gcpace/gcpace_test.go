package gcpace

import (
	"fmt"
	"runtime"
	"runtime/metrics"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestTheRoomFollowsTheLiveHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	Start()
	settlesAt := func(want uint64) func() bool {
		return func() bool {
			runtime.GC()
			percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
			metrics.Read(percent)
			return (percent[0].Value.Uint64()+5)/10*10 == want
		}
	}
	large := make([]byte, roomyHeap/2)
	expect.Eventually(t, "a large heap gets its own size again", settlesAt(100))
	runtime.KeepAlive(large)
	expect.Eventually(t, "a small heap gets the most", settlesAt(mostPercent))
}

func TestMemoryIsReleasedAfterABurstAndNeverDuringOne(t *testing.T) {
	var l lull
	var allocated uint64
	var at []int
	for tick := range 200 {
		if allocated += calmBytes / 2; tick < 10 {
			allocated += burstBytes
		}
		if l.due(allocated) {
			at = append(at, tick)
		}
	}
	expect.Equal(t, fmt.Sprint(at), fmt.Sprint([]int{10, 25, 145}))
}
