package core

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// A sweep writes every live record again, a slice in each step. Once it has ended,
// nothing in the journal from before it began is needed.
type sweep struct {
	wanted, underWay, jobsDone bool
	// first is the commit that it began with.
	first uint64
	// others is the work that is left, apart from the jobs.
	others []step.Work
	// otherBytes is about how much the last sweep wrote of those, and written how much this one has.
	otherBytes, written int64
}

// LiveBytes is about the size that the journal could be trimmed to.
func (c *Core) LiveBytes() int64 { return c.jobs.JournalBytes() + c.sweep.otherBytes }

// Sweep starts a sweep with the present step. Output.Swept marks its end.
func (c *Core) Sweep() {
	c.sweep.wanted = true
	c.jobs.BeginSweep()
}

func (c *Core) continueSweep() {
	s := &c.sweep
	if s.wanted {
		*s = sweep{underWay: true, first: c.commits + 1, otherBytes: s.otherBytes, written: int64(proto.Size(c.record))}
		c.step.Commit().Queue, s.others = c.record, c.sweepOthers(&s.written)
	}
	if !s.underWay {
		return
	}
	for budget := step.Slice; len(s.others) > 0 && budget > 0 && s.others[0](&budget); {
		s.others = s.others[1:]
	}
	if s.jobsDone = s.jobsDone || c.jobs.Sweep(); !s.jobsDone || len(s.others) > 0 {
		c.step.WakeBy(c.step.Now)
		return
	}
	c.step.Commit()
	c.out.Swept, c.proof.base = true, s.first
	*s = sweep{otherBytes: s.written}
}

func (c *Core) sweepOthers(written *int64) (work []step.Work) {
	count := func(budget *int, bytes int) {
		*budget, *written = *budget-1-bytes/256, *written+int64(bytes)
	}
	for _, t := range c.typeOrder {
		// A type that has gone meanwhile must not write over a new one with its name.
		detections := t.detection.Sweep(written)
		work = append(work, func(budget *int) bool { return c.types[t.Name] != t || detections(budget) }, func(budget *int) bool {
			if c.types[t.Name] != t || !t.configured() {
				return true
			}
			c.saveType(t)
			t.unsavedRecord, t.unsavedStarts = true, &pb.Ledger{Type: t.Name, ResetStarts: true, StartedAt: slices.Clone(t.Rate.Starts())}
			count(budget, proto.Size(t.record)+8*len(t.Rate.Starts()))
			return true
		})
	}
	return append(work,
		eachOf(c.workers, func(w *worker, budget *int) {
			c.saveWorker(w, false)
			count(budget, jobs.Overhead)
		}),
		eachOf(c.schedules, func(s *schedule, budget *int) {
			c.saveSchedule(s, false)
			count(budget, proto.Size(s.record))
		}),
		eachOf(c.problems, func(p *storedProblem, budget *int) {
			c.sweepProblem(p)
			count(budget, proto.Size(p.ProblemRecord))
		}),
		c.jobs.SweepBatches(count),
		c.tenants.sweep(func(budget *int) { count(budget, jobs.Overhead) }),
	)
}

// eachOf is the work of visiting items. It passes over what has gone by the time that it is reached.
func eachOf[V any](items map[string]V, visit func(item V, budget *int)) step.Work {
	names := slices.Sorted(maps.Keys(items))
	return func(budget *int) bool {
		for ; len(names) > 0 && *budget > 0; names = names[1:] {
			if item, found := items[names[0]]; found {
				visit(item, budget)
			}
		}
		return len(names) == 0
	}
}
