// Package core makes every decision for one queue. It has no I/O, goroutines or
// clock: a step is Begin with the time, any number of inputs, and Flush, which
// returns the records to commit and the messages to send once they are.
//
// Messages that the core has handed out are never changed afterwards, so other
// goroutines may read them.
package core

import (
	"math"
	"math/rand/v2"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// Instants are nanoseconds since 1970.
const never = math.MaxInt64

// Config is what a Core cannot learn from its records.
type Config struct {
	Queue string
	// Admin is the owner's name, Epoch its epoch, and Store what that counts in.
	Admin string
	Epoch uint64
	Store string
	// WorkerTimeout is how soon a silent worker's jobs run again.
	WorkerTimeout time.Duration
	NewID         func() string
	// Seed is for the jitter of retries.
	Seed uint64
}

// A Core is the state of one queue.
type Core struct {
	config Config
	random *rand.Rand
	// origin keeps the instants that enter floating point small.
	origin int64
	now    int64
	stamp  *timestamppb.Timestamp
	step   uint64

	commits, lastOrdinal, lastToken, lastEvent, lastCompletion, lastRun uint64

	record   *pb.QueueRecord
	settings settings.Queue
	// refusal is why no new work can be stored, if none can.
	refusal string
	// detectionHeld stops scheduled detections, and not manual ones.
	detectionHeld bool

	jobs      table
	shelves   [2]shelf
	types     map[string]*jobType
	typeOrder []*jobType
	groups    []*group
	runs      map[string]*run
	pipelines map[string]*pipeline
	schedules map[string]*schedule
	tenants   map[string]*tenant
	workers   map[string]*worker
	pools     map[string]*pool
	freeSlots int

	line
	quotas
	reservations     reservations
	hints            hints
	timers, verdicts heap[*timer]
	excusedUntil     int64
	// wakeAt is the next instant that matters and has no timer of its own.
	wakeAt int64

	meters             map[string]*meter
	trend              trend
	takeovers, damages uint64

	proof   proof
	sweep   sweep
	changes changes
	out     Output
}

// Output is what a step asks of the owner. Commit comes first.
type Output struct {
	// Commit is nil if nothing changed that must last.
	Commit    *pb.Commit
	Messages  []Message
	Describes []Describe
	// Shelved goes to history, with the commit's events.
	Shelved []Shelved
	// Changed, Types and then Forgotten go to the view.
	Changed   []*pb.Job
	Types     []*pb.TypeInfo
	Forgotten []string
	// Stirred names the jobs and runs that changed in a way that is not stored.
	Stirred []string
	// Swept is set if this commit ends a sweep.
	Swept bool
}

// A Message goes to a worker.
type Message struct {
	Verb     subjects.Verb
	Type     string
	Worker   subjects.Worker
	Encoding wire.Encoding
	Body     proto.Message
}

// Begin starts a step. Time never runs backwards in the core.
func (c *Core) Begin(now time.Time) {
	c.now = max(c.now, now.UnixNano())
	c.stamp = timestamp(c.now)
	c.step++
	c.trend.advance(c.now, &c.jobs.counts)
}

// Flush ends a step: it does all that is due, and fills the free slots.
func (c *Core) Flush() Output {
	c.wakeAt = never
	c.fire(&c.timers, c.now)
	for _, g := range c.groups {
		c.passTurn(g)
	}
	for _, kind := range c.typeOrder {
		c.considerDetection(kind)
	}
	c.dispatch()
	c.sendHints()
	c.shelveEnded()
	c.enforceRetention()
	c.continueSweep()
	c.buildCommit()
	c.dropUnusedTypes()

	out := c.out
	c.out = Output{}
	return out
}

// Refuse makes the queue refuse new work with this reason, or accept it again if that is "".
func (c *Core) Refuse(reason string) { c.refusal = reason }

// HoldDetection stops or allows scheduled detections.
func (c *Core) HoldDetection(held bool) { c.detectionHeld = held }

func (c *Core) wakeBy(at int64) { c.wakeAt = min(c.wakeAt, at) }

func (c *Core) after(d time.Duration) int64 { return c.now + int64(d) }

func (c *Core) send(verb subjects.Verb, kind *jobType, w *worker, body proto.Message) {
	c.out.Messages = append(c.out.Messages, Message{verb, kind.name, w.name, w.encoding, body})
}

// newToken follows the clock, so that tokens differ even from those of a store
// that was wiped or restored while workers kept running.
func (c *Core) newToken() uint64 {
	c.lastToken = max(c.lastToken+1, uint64(c.now/int64(time.Microsecond)))
	c.changes.any = true
	return c.lastToken
}

func timestamp(at int64) *timestamppb.Timestamp {
	if at == 0 || at == never {
		return nil
	}
	return timestamppb.New(time.Unix(0, at))
}

func instant(t *timestamppb.Timestamp) int64 {
	if t == nil {
		return 0
	}
	return t.AsTime().UnixNano()
}
