// Package core makes every decision for one queue. It has no I/O, goroutines or
// clock: a step is Begin with the time, any number of inputs, and Flush, which
// returns the records to commit and the messages to send once they are.
//
// This package takes the inputs, follows workers and attempts, and joins the parts that decide:
//
//	placement  whether a job can start, and on which workers
//	line       which waiting job goes next
//	detection  when detectors run, and whose turn it is in an exclusive group
//	jobs       the jobs themselves, their batches and their history
//	hook       what an on_failure job says, and when it starts
//
// No input makes a step long. Work on many jobs is done a slice at a time, over several steps.
//
// Messages that the core has handed out are never changed afterwards, so other
// goroutines may read them.
package core

import (
	"math/rand/v2"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/meter"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/scheduler/internal/ration"
	"github.com/muster/muster/subjects"
)

const never = ordered.Never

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
	// Callers is nil if there is no auth.
	Callers ration.Callers
	// Room, if set, says why storage cannot take so many more bytes of a caller's jobs.
	Room func(caller string, bytes int64) error
	// OlderAdmin, if set, names an admin of an earlier release that could take the queue over, or is "".
	OlderAdmin func() string
	// BatchBytes, unless it is 0, bounds what is stored of the batches that have ended.
	BatchBytes int64
	// RoomAhead, if set, says whether so many more bytes of children may wait in the completions stream, beside the queue's own.
	RoomAhead func(own, bytes int64) bool
	// Outgrown, if set, says why a caller's live jobs must not get any larger.
	Outgrown func(caller string) error
}

func (c *Config) heartbeatInterval() time.Duration { return c.WorkerTimeout / beatsPerTimeout }

// A Core is the state of one queue.
type Core struct {
	config Config
	random *rand.Rand
	step   step.Step
	// began is when this owner did.
	began int64

	commits, lastToken, lastCompletion uint64
	takeovers, damages                 uint64

	record   *pb.QueueRecord
	settings settings.Queue

	jobs      *jobs.Store[live]
	fleet     *placement.Fleet
	line      *line.Line
	detection *detection.Queue
	meters    meter.Queue

	types     map[string]*jobType
	typeOrder []*jobType
	// runs has those that are active.
	runs      map[string]*run
	schedules map[string]*schedule
	tenants   tenants
	workers   map[string]*worker
	// awaited counts the workers of the last owner that have yet to say hello.
	awaited int
	// lastJoin keeps two workers from having joined at one instant.
	lastJoin int64
	hints    hints
	ahead    lookahead
	// stopping is by job id.
	stopping   map[string]*stoppingJob
	expiries   map[*job]*expiry
	spawns     map[*attempt]*partialSpawn
	spawnBytes ration.Ledger
	spent      []spentSpawn
	// holds says until when some children are held for a retry.
	holds map[*batch]int64
	hooks hooks
	// problems has those that are stored, and crashing the services that have crashed in a row since they were started.
	problems map[string]*storedProblem
	crashing map[*job]bool

	timers, timeouts ordered.Timers[target]
	excusedUntil     int64

	proof        proof
	sweep        sweep
	changedTypes []*jobType
	// reserved is what the last commit said of reservations.
	reserved []uint64
	out      Output
}

// Output is what a step asks of the owner. Commit comes first.
type Output struct {
	// Commit is nil if nothing changed that must last.
	Commit    *pb.Commit
	Messages  []Message
	Describes []Describe
	jobs.Changes
	// Types go to the view, and GoneTypes leave it.
	Types     []*pb.TypeInfo
	GoneTypes []string
	// NewFormat is set if the commit may have something that release 1 would misread.
	NewFormat bool
	// Stirred names the jobs, batches and runs that changed in a way that is not stored.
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
	// Stored has the payloads that the owner must read and fill in, unless it is nil. For an execute request it goes by the assignments.
	Stored []*pb.StoredPayload
}

func newCore(config Config, now time.Time) *Core {
	c := &Core{
		config: config, random: rand.New(rand.NewPCG(config.Seed, config.Epoch)), began: now.UnixNano(), record: &pb.QueueRecord{}, fleet: placement.NewFleet(),
		types: map[string]*jobType{}, runs: map[string]*run{}, schedules: map[string]*schedule{}, tenants: newTenants(), workers: map[string]*worker{},
		stopping: map[string]*stoppingJob{}, expiries: map[*job]*expiry{}, spawns: map[*attempt]*partialSpawn{}, holds: map[*batch]int64{},
		hooks: hooks{series: map[string][]*hookSeries{}}, problems: map[string]*storedProblem{}, crashing: map[*job]bool{},
	}
	c.jobs = jobs.New[live](&c.step, c.isSubmitter)
	c.line, c.detection = line.New(&c.step, c.fleet, c.began), detection.New(&c.step)
	c.line.OverQuota, c.detection.StartedFailing = c.tellOfQuota, c.tellOfDetector
	return c
}

// Begin starts a step. Called again before Flush, it moves the time on. Time never runs backwards in the core.
func (c *Core) Begin(now time.Time) {
	c.step.Begin(now)
	if c.meters.Due(c.step.Now) {
		c.meters.Advance(c.step.Now, c.levels())
	}
	for _, t := range c.typeOrder {
		if t.Rate.Len() > 0 {
			t.Rate.Advance(c.step.Now)
		}
	}
}

// Flush ends a step: it does what is due, and fills the free slots.
func (c *Core) Flush() Output {
	c.fire(&c.timers, c.step.Now)
	c.releaseHolds()
	c.step.Continue()
	c.writeHooks()
	for _, t := range c.typeOrder {
		if t.unreviewed {
			c.review(t, "")
		}
	}
	c.line.Advance()
	c.recallAhead()
	c.dispatch()
	c.dispatchAhead()
	c.sendHints()
	c.jobs.Archive()
	c.jobs.Expire(jobs.Retention{Done: c.settings.Retention, Failed: c.settings.FailedRetention, Most: c.settings.MaxFinished, BatchBytes: c.config.BatchBytes})
	c.eraseIdleTypes()
	c.continueSweep()
	c.buildCommit()
	c.dropUnusedTypes()

	out := c.out
	c.out = Output{}
	return out
}

// HoldDetection stops or allows scheduled detections.
func (c *Core) HoldDetection(held bool) { c.detection.Held = held }

// Archived says that history has every position up to these.
func (c *Core) Archived(marks *pb.ShelfMarks) { c.jobs.Archived(marks) }

// Shed forgets a part of the finished jobs early, to free storage.
func (c *Core) Shed(part float64) { c.jobs.Shed(part) }

func (o *Output) send(verb subjects.Verb, t *jobType, w *worker, body proto.Message) {
	o.Messages = append(o.Messages, Message{Verb: verb, Type: t.Name, Worker: w.name, Encoding: w.encoding, Body: body})
}

// newToken follows the clock, so that tokens differ even from those of a store
// that was wiped or restored while workers kept running.
func (c *Core) newToken() uint64 {
	c.lastToken = max(c.lastToken+1, uint64(c.step.Now/int64(time.Microsecond)))
	c.step.Commit()
	return c.lastToken
}
