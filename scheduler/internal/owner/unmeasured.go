package owner

import (
	"sync"
	"sync/atomic"
	"time"
)

// unmeasured counts the bytes of jobs that have ended, until a measurement of the files has seen
// their copies. On a slow machine that takes seconds, in which their room must not go to new jobs.
type unmeasured struct {
	total atomic.Int64

	mu        sync.Mutex
	unwritten map[*archiver]int64
	// written is in the order of time.
	written []archived
}

type archived struct {
	at    time.Time
	bytes int64
}

// ended notes jobs that an archiver was given.
func (u *unmeasured) ended(a *archiver, bytes int64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.unwritten == nil {
		u.unwritten = map[*archiver]int64{}
	}
	u.unwritten[a] += bytes
	u.total.Add(bytes)
}

// wrote notes that an archiver has written some of what it was given.
func (u *unmeasured) wrote(a *archiver, bytes int64, at time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if bytes = min(bytes, u.unwritten[a]); bytes > 0 {
		u.unwritten[a] -= bytes
		u.written = append(u.written, archived{at, bytes})
	}
}

// stopped forgets what an archiver will never write.
func (u *unmeasured) stopped(a *archiver) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.total.Add(-u.unwritten[a])
	delete(u.unwritten, a)
}

// measured forgets what was written before a measurement began.
func (u *unmeasured) measured(began time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for len(u.written) > 0 && u.written[0].at.Before(began) {
		u.total.Add(-u.written[0].bytes)
		u.written = u.written[1:]
	}
}
