package core

import (
	"time"

	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// A timer is in Core.timers, and fires when its time comes, or in Core.timeouts.
// Those blame a worker for silence, so they fire only through TimeOut.
type timer = ordered.Timer[target]

type target interface{ expire(*Core) }

func (c *Core) fire(timers *ordered.Timers[target], until int64) {
	for budget := step.Slice; budget > 0 && timers.Next() <= until; budget-- {
		timers.Pop().expire(c)
	}
}

// NextWake is when the core next needs a step, if it ever does.
func (c *Core) NextWake() (at time.Time, needed bool) {
	next := min(c.step.WakeAt(), c.timers.Next(), c.line.NextWake())
	if c.step.Behind() {
		next = c.step.Now
	}
	return time.Unix(0, next), next != never
}

// NextTimeout is when the core next needs TimeOut, if it ever does.
func (c *Core) NextTimeout() (at time.Time, needed bool) {
	next := c.timeouts.Next()
	return time.Unix(0, max(next, c.excusedUntil)), next != never
}

// TimeOut fires a slice of the timeouts that were due at asOf. The caller must first have
// given the core every completion that the stream held then: a result that was
// acknowledged in time must never lose to a timeout.
func (c *Core) TimeOut(asOf time.Time) {
	if until := min(asOf.UnixNano(), c.step.Now); until >= c.excusedUntil {
		c.fire(&c.timeouts, until)
	}
}

// Excuse says that the owner was deaf for a while, so that workers get time to
// be heard before any timeout.
func (c *Core) Excuse() { c.excusedUntil = c.step.After(2 * c.config.heartbeatInterval()) }
