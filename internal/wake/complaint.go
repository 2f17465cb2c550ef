package wake

import (
	"log/slog"
	"sync"
	"time"
)

const (
	// Failures that are less than sameTrouble apart are one trouble, which is told once it has lasted complainAfter.
	sameTrouble   = 10 * time.Second
	complainAfter = 2 * time.Second
	complainEvery = time.Minute
)

// A Complaint is for a loop that tries again. It keeps quiet over a failure that passes, and warns of one that lasts.
type Complaint struct {
	Log     *slog.Logger
	Message string

	mu                    sync.Mutex
	since, latest, toldAt time.Time
	failures              int
}

// Note takes the error of one try.
func (c *Complaint) Note(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if now.Sub(c.latest) > sameTrouble {
		c.since, c.failures = now, 0
	}
	c.latest, c.failures = now, c.failures+1
	if c.failures < 3 || now.Sub(c.since) < complainAfter || now.Sub(c.toldAt) < complainEvery {
		c.Log.Debug(c.Message, "error", err)
		return
	}
	c.toldAt = now
	c.Log.Warn(c.Message, "error", err)
}
