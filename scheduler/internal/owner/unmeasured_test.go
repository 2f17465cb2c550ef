package owner

import (
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func TestEndedJobsCountUntilAMeasurementHasSeenTheirCopies(t *testing.T) {
	var u unmeasured
	one, other, now := &archiver{}, &archiver{}, time.Now()
	u.ended(one, 100)
	u.ended(other, 30)
	u.measured(now)
	expect.Equal(t, u.total.Load(), 130)

	u.wrote(one, 60, now.Add(2*time.Second))
	u.measured(now.Add(time.Second))
	expect.Equal(t, u.total.Load(), 130)
	u.measured(now.Add(3 * time.Second))
	expect.Equal(t, u.total.Load(), 70)

	// An archiver may finish a write after its owner has left.
	u.stopped(one)
	u.wrote(one, 40, now.Add(4*time.Second))
	u.measured(now.Add(5 * time.Second))
	expect.Equal(t, u.total.Load(), 30)
}
