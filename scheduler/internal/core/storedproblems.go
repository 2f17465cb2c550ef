package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// Most problems follow from the state of the queue. A lost worker, and a type whose jobs keep failing, leave no state, so they have records.

const (
	// problemMemory is how long such a problem is listed, after the last sign of it.
	problemMemory   = 24 * time.Hour
	keptLostWorkers = 100
)

type storedProblem struct {
	*pb.ProblemRecord
	until int64
}

func (c *Core) storeProblem(record *pb.ProblemRecord) {
	record.Problem.Queue, record.Problem.Since = c.config.Queue, cmp.Or(record.Problem.Since, c.step.Stamp)
	c.problems[tally.ProblemName(record.Problem)] = &storedProblem{record, c.step.After(problemMemory)}
	c.saveProblem(record)
}

func (c *Core) saveProblem(record *pb.ProblemRecord) {
	c.step.Commit().Problems = append(c.step.Commit().Problems, record)
}

// renewProblem and clearProblem report whether there was one.
func (c *Core) renewProblem(p *pb.Problem) bool {
	stored := c.problems[tally.ProblemName(p)]
	if stored != nil && stored.until > c.step.Now {
		stored.until = c.step.After(problemMemory)
		return true
	}
	return false
}

func (c *Core) clearProblem(p *pb.Problem) bool {
	name := tally.ProblemName(p)
	if c.problems[name] == nil {
		return false
	}
	delete(c.problems, name)
	c.saveProblem(&pb.ProblemRecord{Problem: &pb.Problem{Kind: p.Kind, Type: p.Type, Worker: p.Worker}, Removed: true})
	return true
}

// stored is nil if there is no such problem at present.
func (c *Core) stored(p *pb.Problem) *pb.Problem {
	if stored := c.problems[tally.ProblemName(p)]; stored != nil && stored.until > c.step.Now {
		return stored.Problem
	}
	return nil
}

func (c *Core) restoreProblem(record *pb.ProblemRecord) {
	p := record.Problem
	until := step.Instant(p.Since) + int64(problemMemory)
	if p.Kind == jobsFailing {
		t := c.types[p.Type]
		if t == nil {
			return
		}
		t.failuresInARow = failuresToFlag
		until = max(until, c.jobs.LastFailureOf(p.Type)+int64(problemMemory))
	}
	c.problems[tally.ProblemName(p)] = &storedProblem{record, until}
}

func (c *Core) sweepProblem(p *storedProblem) {
	if p.until > c.step.Now {
		c.saveProblem(p.ProblemRecord)
	} else {
		c.clearProblem(p.Problem)
	}
}

// lostWorkers lists the oldest first.
func (c *Core) lostWorkers() []*storedProblem {
	lost := slices.DeleteFunc(ordered.Values(c.problems), func(p *storedProblem) bool { return p.Problem.Kind != workerLost || p.until <= c.step.Now })
	slices.SortStableFunc(lost, func(a, b *storedProblem) int { return a.Problem.Since.AsTime().Compare(b.Problem.Since.AsTime()) })
	return lost
}

// noteLoss is for a worker that has fallen silent. One that was leaving anyway, or has been started again under another id, is no loss.
func (c *Core) noteLoss(w *worker) {
	if w.drain || w.draining {
		return
	}
	var types []string
	for t := range w.offers {
		if w.hello == nil || w.capability(t.Name) != nil {
			types = append(types, t.Name)
		}
	}
	slices.Sort(types)
	var successor *worker
	for other := range maps.Values(c.workers) {
		if other.joinedAt > max(w.lastSeen-1, w.joinedAt) && !other.replaces && canReplace(other.hello, w.host, types) && (successor == nil || other.joinedAt < successor.joinedAt) {
			successor = other
		}
	}
	if successor != nil {
		successor.replaces = true
		return
	}
	if lost := c.lostWorkers(); len(lost) >= keptLostWorkers {
		c.clearProblem(lost[0].Problem)
	}
	c.storeProblem(&pb.ProblemRecord{Types: types, Problem: &pb.Problem{
		Kind: workerLost, Worker: w.ID, Host: w.host, Since: step.Timestamp(w.lastSeen),
		Message: fmt.Sprintf("worker %s on %s fell silent: start it again, or use `muster worker forget %[1]s`", w.ID, cmp.Or(w.host, "an unnamed host")),
	}})
}

// canReplace reports whether a worker is on the host of a lost one, and has all of its types.
func canReplace(hello *pb.Hello, host string, types []string) bool {
	lacks := func(name string) bool {
		return !slices.ContainsFunc(hello.Capabilities, func(c *pb.Capability) bool { return c.Type == name })
	}
	return host != "" && hello.GetHost() == host && !slices.ContainsFunc(types, lacks)
}

// noteArrival has a new worker take the place of a lost one with its id, or else of one that it can replace.
func (c *Core) noteArrival(w *worker, hello *pb.Hello) {
	if w.replaces = c.clearProblem(&pb.Problem{Kind: workerLost, Worker: w.ID}); w.replaces {
		return
	}
	lost := c.lostWorkers()
	if at := slices.IndexFunc(lost, func(p *storedProblem) bool { return canReplace(hello, p.Problem.Host, p.Types) }); at >= 0 {
		w.replaces = c.clearProblem(lost[at].Problem)
	}
}

// ForgetLostWorker takes one off the list of problems.
func (c *Core) ForgetLostWorker(caller, id string) error {
	if c.clearProblem(&pb.Problem{Kind: workerLost, Worker: id}) {
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, Actor: caller, Worker: id, Detail: "the lost worker was forgotten"})
		return nil
	}
	if c.workers[id] != nil {
		return api.Errorf(api.ErrConflict, "worker %s is not lost: `muster worker drain` has it leave", id)
	}
	return api.Errorf(api.ErrNotFound, "queue %s has no lost worker %.80q", c.config.Queue, id)
}
