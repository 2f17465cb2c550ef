package core

import (
	"fmt"
	"slices"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/subjects"
)

// A worker that is ending short jobs can ask for more than it has slots, so that no slot waits for a commit. A job that it
// holds ahead is an attempt like any other that has yet to be accepted: it counts under every limit, and costs nothing if it is lost.

// aheadMargin is how far off a deadline must be for its job to be held.
const aheadMargin = 10 * limits.AheadTime

type lookahead struct {
	// askers have asked in this step.
	askers []*worker
	// giving is set while jobs go beyond the slots.
	giving bool
	// outdated is set by a change of settings that may forbid what is held.
	outdated bool
}

func (a *lookahead) ask(w *worker, jobs uint32) {
	if w.asksAhead == 0 && jobs > 0 {
		a.askers = append(a.askers, w)
	}
	w.asksAhead = int(min(jobs, limits.Ahead))
}

func (c *Core) dispatchAhead() {
	var stretches []line.Stretch
	for _, w := range c.ahead.askers {
		// Behind long jobs alone, they would only come back.
		if w.asksAhead > 0 && w.attempts.short > 0 {
			stretches = append(stretches, line.Stretch{Worker: &w.Worker, Jobs: w.asksAhead})
		}
		w.asksAhead = 0
	}
	c.ahead.askers = nil
	if len(stretches) == 0 || c.line.Ready() == 0 || slices.ContainsFunc(c.typeOrder, awaitsTurn) {
		return
	}
	c.ahead.giving = true
	c.line.DispatchAhead(stretches, c.mayWaitOnWorker, c.assign)
	c.ahead.giving = false
}

// noteLength follows the start of an attempt.
func (c *Core) noteLength(a *attempt) {
	if a.ahead, a.short = c.ahead.giving, a.job.Live.Short(); a.short {
		a.offer.worker.attempts.short++
	}
}

// isHeldAhead is true until the worker has said that the job has started.
func isHeldAhead(e *entry) bool {
	return e.State() == jobs.Assigned && e.Job.Live.attempt != nil && e.Job.Live.attempt.ahead
}

// awaitsTurn is true of a type that the line passes over, and that only a free slot would give its group's turn.
func awaitsTurn(t *jobType) bool { return t.OutOfTurn && t.detection.AwaitsFreeSlot() }

// mayWaitOnWorker leaves out the jobs that would pass something by starting late, or after others have failed.
func (c *Core) mayWaitOnWorker(waiting *line.Job) bool {
	j := c.jobOf(waiting)
	for b := range j.Batches {
		if b.MaxFailures() != settings.Unlimited {
			return false
		}
	}
	t := c.typeOf(j)
	return t.detection.Group() == nil && step.Deadline(c.step.Now, t.policy.AcceptanceTimeout) >= c.step.After(aheadMargin) &&
		min(expiresAt(j), j.Live.run.deadline()) >= c.step.After(aheadMargin)
}

func (c *Core) recallAhead() {
	if !c.ahead.outdated {
		return
	}
	c.ahead.outdated = false
	for _, w := range ordered.Values(c.workers) {
		if t := w.holdsAhead; t != nil {
			w.holdsAhead = nil
			c.out.send(subjects.Execute, t, w, &pb.Execute{Epoch: c.config.Epoch, Instance: w.instance, ReturnAhead: true})
		}
	}
}

// concludeAhead leaves the wait on the worker out of an attempt's time and bill. It reports whether the job has come back unstarted.
func (c *Core) concludeAhead(a *attempt, completion *pb.Completion, ran time.Duration) (returned bool) {
	returned = ran == 0 && completion.Outcome == pb.Outcome_OUTCOME_HANDED_BACK && a.job.State() == jobs.Assigned
	// A longer time than the field holds was hardly changed by the wait.
	if (ran > 0 || returned) && ran < time.Hour {
		c.jobs.Edit(a.job)
		a.StartedAt = max(a.StartedAt, c.step.Now-int64(ran))
		a.job.LastAttempt().StartedAt = a.StartedAt
	}
	if returned {
		c.handBack(a, fmt.Sprintf("worker %s held it ahead, and handed it back unstarted", a.offer.worker.ID))
	}
	return returned
}

// slotsUsed leaves out the jobs that are held ahead.
func (w *worker) slotsUsed() int64 {
	if w.hello == nil {
		return w.Use.Held.Slots
	}
	return min(w.Use.Held.Slots, w.Capacity.Slots)
}
