// Package line keeps the jobs that wait, and decides which goes next: first the tenant, by fair
// shares, and then that tenant's best job. Whether a job can start is for package placement to say.
//
// A tenant's jobs are kept in levels, each of which can be held back whole:
//
//	classLine  its jobs of one type that ask for the same
//	keyLine    those with one concurrency key, or with none
//	fifo       those of one priority and size, oldest first
//
// A classLine has an entry in each pool of workers that could run it. What is found to be held
// back is parked (park.go), so that no decision steps over jobs that cannot start. Parking only
// saves time: the decisions are those of the plain scheduler in reference_test.go.
package line

import (
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/scheduler/internal/ration"
)

// A Line is the waiting line of one queue.
type Line struct {
	// OverQuota, if set, is told of a job whose turn has come while a quota holds it back. It hears of each once.
	OverQuota func(*Job, placement.Obstacle)

	step  *step.Step
	fleet *placement.Fleet
	aging Aging
	// origin keeps the instants that enter floating point small.
	origin int64
	// serial orders starts and arrivals.
	serial uint64

	classLines map[classLineID]*classLine
	keyLines   map[keyLineID]*keyLine
	fifos      map[fifoID]*fifo
	accounts   map[accountID]*account
	classes    ration.Ledger
	ready      int
	delayed    ordered.Heap[*Job]
	boosts     ordered.Timers[*fifo]

	pools []*pool
	// version is that of the fleet when pools was last matched to it.
	version uint64
	review  review
	// freedKeys may have room for their parked lines.
	freedKeys ordered.Set[*key]

	saved []*savedTurn
	// inherited had reservations under the last owner.
	inherited []*Job
	// reserved have them now.
	reserved []*Job
	// cutShort is set if the last round ran out of budget.
	cutShort bool
	// chosen is the memory of a round's choices of workers.
	chosen []*placement.Offer
}

// New returns an empty line.
func New(s *step.Step, fleet *placement.Fleet, origin int64) *Line {
	return &Line{
		step: s, fleet: fleet, origin: origin,
		classLines: map[classLineID]*classLine{}, keyLines: map[keyLineID]*keyLine{}, fifos: map[fifoID]*fifo{}, accounts: map[accountID]*account{},
	}
}

// A Type is what the line knows of a job type.
type Type struct {
	placement.Type
	classes map[string]*class
	ordered ordered.Set[*class]
	keys    map[string]*key
	turns   turns
	oldest  ordered.Heap[*byAge]
	// estimate is how long a job takes, in seconds. It is 0 until one has ended.
	estimate float64
	ready    int
}

// A Tenant is what the line knows of one.
type Tenant struct {
	placement.Tenant
	weight float64
	// arrived and served break ties: it is when it first had a job, and when it last started one.
	arrived, served uint64
	lines           ordered.Set[*classLine]
	accounts        []*poolAccount
	// parked are the entries that its own limits hold back.
	parked ordered.Set[*entry]
}

// NewTenant has a weight of 1.
func NewTenant(name string) Tenant { return Tenant{Tenant: placement.Tenant{Name: name}, weight: 1} }

type class struct {
	placement.Class
	typ *Type
	// maker is the caller of the job that began it.
	name, maker string
	// live counts its classLines, and ready has those with a job that is not parked.
	live      int
	ready     ordered.Tree[*byArrival]
	waitlists []*waitlist
	turns     turns
}

type key struct {
	placement.Key
	typ    *Type
	live   int
	turns  turns
	parked ordered.Set[*keyLine]
}

// A Job is a live job's place in the line, whether it waits there or not.
type Job struct {
	ordered.InHeap
	state state
	// overQuota is set once Line.OverQuota has been told of it.
	overQuota bool
	Ordinal   uint64
	// Prefer may be nil.
	Prefer *placement.Preference

	// since is when it became ready, or will.
	since      int64
	fifo       *fifo
	prev, next *Job
}

type state uint8

const (
	outside state = iota
	delayed
	inOrder
	outOfOrder
)

// A Spec is what places a job in the line.
type Spec struct {
	Type     *Type
	Tenant   *Tenant
	Ask      placement.Ask
	Key      string
	Priority int32
	Caller   string
}

// Join is for a job that has become live. It does not wait yet.
func (l *Line) Join(j *Job, spec *Spec) {
	if spec.Tenant.arrived == 0 {
		spec.Tenant.arrived = l.next()
	}
	j.fifo = l.fifoOf(l.keyLineOf(l.classLineOf(spec.Tenant, l.classOf(spec)), spec.Key), spec.Priority, spec.Ask.Size())
	j.fifo.live++
}

// Rejoin moves a job that neither waits nor has an attempt to where another spec places it.
func (l *Line) Rejoin(j *Job, spec *Spec) {
	old := j.fifo
	l.Join(j, spec)
	l.leaveFifo(old)
}

// Leave is for a job that has ended, and has no attempt.
func (l *Line) Leave(j *Job) {
	l.Remove(j)
	l.leaveFifo(j.fifo)
	j.fifo, j.Prefer = nil, nil
}

func (l *Line) leaveFifo(f *fifo) {
	if f.live--; f.live == 0 {
		l.dropFifo(f)
	}
}

// Wait puts a job in line from an instant, which may be in the future.
func (l *Line) Wait(j *Job, since int64) {
	if j.since = since; since > l.step.Now {
		j.state = delayed
		l.delayed.Put(j)
		return
	}
	l.enqueue(j)
}

// Remove is harmless for a job that does not wait.
func (l *Line) Remove(j *Job) {
	if j.Ready() {
		l.dequeue(j)
	}
	l.delayed.Remove(j)
	j.state = outside
}

// Advance does a slice of what time and changes of settings have made due.
func (l *Line) Advance() {
	now := l.step.Now
	for budget := 4 * step.Slice; budget > 0 && len(l.delayed) > 0 && l.delayed.Top().since <= now; budget-- {
		j := l.delayed.Top()
		l.delayed.Remove(j)
		l.enqueue(j)
	}
	for budget := step.Slice; budget > 0 && l.boosts.Next() <= now; budget-- {
		l.placeFifo(l.boosts.Pop())
	}
	l.matchPools()
	l.continueReview()
}

// NextWake is when Advance next has something to do.
func (l *Line) NextWake() int64 {
	if l.review.wanted || l.review.left > 0 || l.version != l.fleet.Version() {
		return l.step.Now
	}
	if len(l.delayed) > 0 {
		return min(l.delayed.Top().since, l.boosts.Next())
	}
	return l.boosts.Next()
}

func (l *Line) next() uint64 {
	l.serial++
	return l.serial
}

// Ready is how many jobs are in line, and not delayed.
func (l *Line) Ready() int { return l.ready }

// Classes counts those of the live jobs, by the caller that began each.
func (l *Line) Classes() *ration.Ledger { return &l.classes }

// HasClass reports whether a live job has a class name.
func (t *Type) HasClass(name string) bool { return t.classes[name] != nil }

// Ready is how many of the type's jobs are in line, and not delayed.
func (t *Type) Ready() int { return t.ready }

// Ready reports whether the job is in line, and not delayed.
func (j *Job) Ready() bool { return j.state >= inOrder }

// Since is when a waiting job became ready, or will.
func (j *Job) Since() int64 { return j.since }

// Delayed reports whether the job waits for a time.
func (j *Job) Delayed() bool { return j.state == delayed }

// Placement is what to ask placement about.
func (j *Job) Placement() placement.Job { return j.fifo.keyLine.job(j.fifo.size) }

// Tenant is whom the job is for.
func (j *Job) Tenant() *Tenant { return j.fifo.keyLine.line.tenant }

func (k *keyLine) job(size resource.Size) placement.Job {
	j := k.line.job(size)
	if k.key != nil {
		j.Key = &k.key.Key
	}
	return j
}

func (cl *classLine) job(size resource.Size) placement.Job {
	return placement.Job{Class: &cl.class.Class, Size: size, Tenant: &cl.tenant.Tenant}
}
