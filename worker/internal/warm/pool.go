// Package warm keeps programs running between jobs, and talks to them in lines of JSON.
package warm

import (
	"context"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/muster/muster/worker/internal/process"
)

// Limits say when a process ends. Jobs and Memory are 0 for none.
type Limits struct {
	Idle   time.Duration
	Jobs   int
	Memory uint64
}

// A Key says which processes can stand in for each other.
type Key struct {
	// Program is the same for all the types that one program serves.
	Program *Limits
	// Setting has all that a process is started with or told in confidence, such as its GPUs and secrets.
	Setting string
}

// A Program is how to start a process.
type Program struct {
	Key  Key
	GPUs []string
	// Once is for a process that must not be used again.
	Once bool
	// Extra is for work that takes no slot. It ends no other process to make room, and its own ends first.
	Extra bool
	// Contained is for a program in a container. Relayed says that its output arrives late.
	Contained, Relayed bool
	// Run starts it with a Spec that has its output and hooks, and returns once it has ended.
	Run func(context.Context, Place, process.Spec) error
	// Stray is told of each line that a process prints or sends with no job to take it.
	Stray func(line string)
}

// A Pool has the processes of one worker. The zero value is ready, and has no limit.
type Pool struct {
	mu    sync.Mutex
	limit int
	// all has the busy, the idle and those that are ending. idle has the latest last.
	all  []*resident
	idle map[Key][]*resident
	// waiting counts those who wait for room, which they do on changed.
	waiting int
	changed chan struct{}
}

// A use is what the pool knows of a process, under its lock.
type use struct {
	state     state
	idleSince time.Time
	idleTimer *time.Timer
	// outdated is set for one that ends after its present job.
	outdated bool
}

type state int

const (
	busy state = iota
	idle
	ending
)

// Limit sets how many processes there may be.
func (pool *Pool) Limit(processes int) {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	pool.limit = processes
}

// take returns an idle process, or else a new one once there is room for it. What that prints goes to output.
func (pool *Pool) take(ctx context.Context, program *Program, output io.Writer) (*resident, error) {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	for ctx.Err() == nil {
		if ready := pool.idle[program.Key]; len(ready) > 0 && !program.Once {
			r := ready[len(ready)-1]
			pool.leaveIdle(r, busy)
			r.output.direct(output)
			return r, nil
		}
		if pool.clearGPUs(program.GPUs) && (program.Extra || pool.clearSlot()) {
			r := start(ctx, program, output, pool.forget)
			pool.all = append(pool.all, r)
			return r, nil
		}
		pool.await(ctx)
	}
	return nil, context.Cause(ctx)
}

// clearGPUs ends the idle processes that have any of some devices, and reports whether they have all gone.
func (pool *Pool) clearGPUs(devices []string) (gone bool) {
	gone = true
	for _, r := range pool.all {
		if r.state != busy && slices.ContainsFunc(r.program.GPUs, func(device string) bool { return slices.Contains(devices, device) }) {
			gone = false
			pool.end(r)
		}
	}
	return gone
}

// clearSlot reports whether there is room for one more. If not, it sees that a process is ending for each that waits.
func (pool *Pool) clearSlot() bool {
	if pool.limit == 0 || len(pool.all) < pool.limit {
		return true
	}
	leaving, spare := pool.survey()
	if spare != nil && leaving <= pool.waiting {
		pool.end(spare)
	}
	// If all are busy, some are so with extra work, which must not hold a job up.
	return leaving == 0 && spare == nil
}

// survey counts the processes that are ending, and finds the one that has been idle for longest.
func (pool *Pool) survey() (leaving int, spare *resident) {
	for _, r := range pool.all {
		if r.state == ending {
			leaving++
		} else if r.state == idle && (spare == nil || r.idleSince.Before(spare.idleSince)) {
			spare = r
		}
	}
	return leaving, spare
}

// await lets go of the lock until a process has ended or fallen idle.
func (pool *Pool) await(ctx context.Context) {
	if pool.changed == nil {
		pool.changed = make(chan struct{})
	}
	changed := pool.changed
	pool.waiting++
	pool.mu.Unlock()
	select {
	case <-changed:
	case <-ctx.Done():
	}
	pool.mu.Lock()
	pool.waiting--
}

func (pool *Pool) announce() {
	if pool.changed != nil {
		close(pool.changed)
		pool.changed = nil
	}
}

// put takes a process back after a job. fit says whether it can do another.
func (pool *Pool) put(r *resident, fit, extra bool) {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if extra && pool.limit > 0 {
		leaving, _ := pool.survey()
		fit = fit && len(pool.all)-leaving <= pool.limit
	}
	if !fit || r.outdated {
		pool.end(r)
		return
	}
	if pool.idle == nil {
		pool.idle = map[Key][]*resident{}
	}
	key := r.program.Key
	r.state, r.idleSince, pool.idle[key] = idle, time.Now(), append(pool.idle[key], r)
	if r.idleTimer == nil {
		r.idleTimer = time.AfterFunc(key.Program.Idle, func() { pool.expire(r) })
	} else {
		r.idleTimer.Reset(key.Program.Idle)
	}
	pool.announce()
}

func (pool *Pool) expire(r *resident) {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	// It may have had another job while this waited for the lock.
	if r.state == idle && time.Since(r.idleSince) >= r.program.Key.Program.Idle {
		pool.end(r)
	}
}

func (pool *Pool) leaveIdle(r *resident, next state) {
	if key := r.program.Key; r.state == idle {
		r.idleTimer.Stop()
		if pool.idle[key] = slices.DeleteFunc(pool.idle[key], func(other *resident) bool { return other == r }); len(pool.idle[key]) == 0 {
			delete(pool.idle, key)
		}
	}
	r.state = next
}

func (pool *Pool) end(r *resident) {
	if r.state != ending {
		pool.leaveIdle(r, ending)
		go r.dismiss()
	}
}

// forget is called once a process has ended. The job of a busy one has yet to read its last replies.
func (pool *Pool) forget(r *resident) (wasIdle bool) {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	if r.outdated, wasIdle = true, r.state == idle; wasIdle {
		pool.end(r)
	}
	pool.all = slices.DeleteFunc(pool.all, func(other *resident) bool { return other == r })
	pool.announce()
	return wasIdle
}

// Vacate returns once no idle process has any of some GPUs.
func (pool *Pool) Vacate(ctx context.Context, devices []string) error {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	for ctx.Err() == nil && !pool.clearGPUs(devices) {
		pool.await(ctx)
	}
	return context.Cause(ctx)
}

// Holder returns the program whose idle process has a GPU, or nil.
func (pool *Pool) Holder(device string) *Limits {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	for _, r := range pool.all {
		if r.state == idle && slices.Contains(r.program.GPUs, device) {
			return r.program.Key.Program
		}
	}
	return nil
}

// Renew ends the idle processes now, and the others after their jobs. It returns how many there are.
func (pool *Pool) Renew() int {
	pool.mu.Lock()
	defer pool.mu.Unlock()
	for _, r := range pool.all {
		if r.outdated = true; r.state == idle {
			pool.end(r)
		}
	}
	return len(pool.all)
}

// Close is Renew, and returns once the processes have ended. Call it when every job has ended or been stopped.
func (pool *Pool) Close() {
	pool.Renew()
	pool.mu.Lock()
	defer pool.mu.Unlock()
	for slices.ContainsFunc(pool.all, func(r *resident) bool { return r.outdated }) {
		pool.await(context.Background())
	}
}
