package owner

import (
	"time"
)

// A clock follows the wall clock forwards, and never back.
type clock struct{ anchor time.Time }

// read also reports whether the wall clock has leapt, as it does after a suspend.
func (c *clock) read() (now time.Time, leapt bool) {
	wall := time.Now()
	now = c.anchor.Round(0).Add(wall.Sub(c.anchor))
	if leapt = wall.Round(0).Sub(now) > time.Second; leapt {
		c.anchor, now = wall, wall.Round(0)
	}
	return now, leapt
}
