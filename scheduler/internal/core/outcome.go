package core

import (
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/hook"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

const (
	// A type is failing after so many failed attempts in a row, and a service is crashing after so many short attempts.
	failuresToFlag, crashesToFlag = 10, 3
	shortAttempt                  = 10 * time.Minute
)

// noteOutcome follows the end of a job, for hooks, schedules and the list of problems.
func (c *Core) noteOutcome(j *job, t *jobType, reason string) {
	kind := failureKindOf(j.Entry)
	if r := j.Live.run; r != nil && j.State() == jobs.Canceled && reason == r.Overtime() {
		kind = hook.JobExpired
	}
	switch {
	case j.State() == jobs.Completed && t.failuresInARow > 0:
		t.failuresInARow = 0
		c.clearProblem(&pb.Problem{Kind: jobsFailing, Type: t.Name})
	case jobs.IsFailure(j.State()):
		c.countFailure(j, t, reason)
	}
	if kind != "" {
		c.tellOfJob(j, kind, reason)
	}
	if s := c.schedules[j.Options().GetSchedule()]; s != nil {
		c.noteScheduledOutcome(s, j.Entry)
	}
	if len(c.crashing) > 0 {
		delete(c.crashing, j)
	}
}

// failureKindOf is "" for a job that is live, has completed, or was canceled for anything but its expiry.
func failureKindOf(e *entry) hook.Kind {
	switch {
	case e.State() == jobs.Failed:
		return hook.JobFailed
	case e.State() == jobs.Stale:
		return hook.JobStale
	case e.CanceledFor() == pb.CanceledFor_CANCELED_FOR_EXPIRED:
		return hook.JobExpired
	}
	return ""
}

// countFailure follows an attempt that has failed, or a job that has. It flags a hook's first, since nothing else tells of that.
func (c *Core) countFailure(j *job, t *jobType, reason string) {
	problem := &pb.Problem{Kind: jobsFailing, Type: t.Name, Job: j.ID}
	switch t.failuresInARow++; {
	case c.renewProblem(problem):
		return
	case j.Options().GetHook():
		problem.Message = "the on_failure type " + t.Name + " is failing itself, so nobody may have heard of other failures: "
	case t.failuresInARow >= failuresToFlag:
		problem.Message = "every job of " + t.Name + " is failing: "
	default:
		return
	}
	problem.Message += api.CauseLine(reason)
	c.storeProblem(&pb.ProblemRecord{Problem: problem})
}

// crashesOf returns the short attempts in a row that a service has lost, and not been stopped in.
func crashesOf(j *job) []*pb.Attempt {
	attempts := j.Status().GetAttempts()
	if len(attempts) > 0 && j.LastAttempt().FinishedAt == 0 {
		attempts = attempts[:len(attempts)-1]
	}
	for i, a := range slices.Backward(attempts) {
		if !a.Service || a.FinishedAt-a.StartedAt >= int64(shortAttempt) || strings.HasPrefix(a.Error, canceledBy("", "")) {
			return attempts[i+1:]
		}
	}
	return attempts
}

// noteCrash follows an attempt that has ended with its job pending again.
func (c *Core) noteCrash(j *job, reason string) {
	if crashes := len(crashesOf(j)); crashes >= crashesToFlag {
		if c.crashing[j] = true; crashes == crashesToFlag {
			c.tellOfJob(j, hook.ServiceCrashing, reason)
		}
	}
}
