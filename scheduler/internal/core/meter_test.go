package core

import (
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestMetersTimeWaitsAndRunsAndOnlyTakeoversOutlastTheOwner(t *testing.T) {
	h := newHarness(t)
	h.join("w", 1, "a")
	h.submitMany("a", "j", 3, &pb.NewJob{})
	h.advance(4 * time.Second)
	h.complete("j1")
	h.advance(2 * time.Second)

	a := h.core.Metrics().Types[0]
	expect.Equal(t, [2]float64{a.WaitSeconds.Sum, a.RunSeconds.Sum}, [2]float64{4, 4})
	expect.Equal(t, [3]uint64{a.Submitted, a.WaitSeconds.Count, a.Completed}, [3]uint64{3, 2, 1})
	expect.Equal(t, a.OldestWaitSeconds, 6)

	h.load()
	h.resume()
	after := h.core.Metrics()
	expect.Equal(t, [2]uint64{after.Takeovers, after.Types[0].Completed}, [2]uint64{1, 0})
	expect.Equal(t, after.Types[0].OldestWaitSeconds, 6)
}
