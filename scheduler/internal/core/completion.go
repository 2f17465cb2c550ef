package core

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/subjects"
)

// steadyAfter is how long a service must run for its earlier failures to be forgotten.
const steadyAfter = time.Minute

// CompletionsRead is the place reached in the completions stream.
func (c *Core) CompletionsRead() uint64 { return c.lastCompletion }

// Complete takes the message at a sequence of the completions stream. For one
// that is garbled, batch is nil. Results have passed limits.CheckJSON.
func (c *Core) Complete(sequence uint64, name subjects.Worker, batch *pb.Completions) {
	c.lastCompletion = sequence
	c.step.Commit()
	w := c.sender(name)
	if w == nil {
		return
	}
	c.collectSpawns(w, sequence, batch.GetSpawns())
	c.concludeAll(w, batch.GetCompletions())
	if goodbye := batch.GetGoodbye(); goodbye != "" && goodbye == w.instance {
		c.removeWorker(w, fmt.Sprintf("worker %s stopped", w.ID), true)
	}
}

func (c *Core) concludeAll(w *worker, completions []*pb.Completion) {
	for _, completion := range completions {
		a := w.attempts.byToken[completion.Token]
		if a == nil {
			continue
		}
		if a.job != nil {
			c.conclude(a, completion)
		}
		c.vacate(a)
	}
}

func (c *Core) conclude(a *attempt, completion *pb.Completion) {
	w, ran := a.offer.worker, time.Duration(completion.RunMicros)*time.Microsecond
	if a.ahead && c.concludeAhead(a, completion, ran) || !c.attachChildren(a, completion) {
		return
	}
	if maskCompletion(a.offer.mask(), completion); completion.Progress != nil {
		c.report(a, completion.Progress)
	}
	if completion.Usage != nil && api.IsPlausible(completion.Usage) {
		c.noteUsage(a, completion.Usage)
	}
	if a.service() && completion.Outcome == pb.Outcome_OUTCOME_COMPLETED {
		completion = &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: "the service ended by itself"}
	}
	if err := c.checkChildren(a, completion.Children); err != nil {
		completion = &pb.Completion{Outcome: pb.Outcome_OUTCOME_ABORTED, Error: noChildren(err)}
	}
	notStarted := completion.Trouble != nil && (completion.Outcome == pb.Outcome_OUTCOME_FAILED || completion.Outcome == pb.Outcome_OUTCOME_AT_CAPACITY)
	switch {
	case notStarted && c.excuse(a, completion.Trouble):
		return
	case completion.Outcome == pb.Outcome_OUTCOME_COMPLETED:
		c.trust(a.offer)
	}
	if a.gang != nil {
		if completion = c.memberEnded(a, completion); completion == nil {
			return
		}
	}
	switch completion.Outcome {
	case pb.Outcome_OUTCOME_COMPLETED:
		c.learn(a, ran)
		c.complete(a, completion)
		a.offer.expire(c)
	case pb.Outcome_OUTCOME_SNOOZED:
		wait := min(max(completion.Snooze.AsDuration(), time.Millisecond), spelling.MaxDuration)
		status := c.jobs.Edit(a.job)
		status.ReadyAt, status.Delay = c.step.After(wait), pb.Delay_DELAY_SNOOZE
		c.liftExpiry(a.job)
		c.handBack(a, "snoozed for "+spelling.Roughly(wait))
	case pb.Outcome_OUTCOME_AT_CAPACITY:
		reason := fmt.Sprintf("worker %s was at capacity", w.ID)
		if completion.Error == "" {
			c.turnDown(a, reason)
		} else {
			reason += ": " + limits.Clip(completion.Error, limits.Note)
			c.turnDown(a, reason)
			a.offer.refusal = reason
		}
	case pb.Outcome_OUTCOME_HANDED_BACK:
		c.rest(a.offer, "")
		c.handBack(a, fmt.Sprintf("worker %s handed it back", w.ID))
	case pb.Outcome_OUTCOME_UNSPECIFIED:
		c.fail(a, fmt.Sprintf("worker %s sent a completion with no outcome that this admin knows", w.ID), false)
	default:
		c.learn(a, ran)
		c.fail(a, failureOf(completion), completion.Outcome != pb.Outcome_OUTCOME_ABORTED)
	}
}

// learn goes by the owner's own clock for a worker that does not say how long a job ran.
func (c *Core) learn(a *attempt, ran time.Duration) {
	took := c.step.Since(a.StartedAt)
	c.line.Learn(&a.job.Live.Job, took, cmp.Or(ran, took))
}

func (c *Core) complete(a *attempt, completion *pb.Completion) {
	children, err := c.admitChildren(a.job, completion.Children)
	if err != nil {
		c.failFor(a, noChildren(err), errors.Is(err, api.ErrFull))
		return
	}
	j := c.end(a, "")
	if j.Status().Result, j.Status().Progress = completion.Result, nil; len(children) > 0 {
		c.spawn(j, children)
		return
	}
	c.finish(j, jobs.Completed, "")
	c.endIfOutgrown(j)
}

func failureOf(completion *pb.Completion) string {
	return limits.Clip(cmp.Or(completion.Error, "the worker gave no reason"), limits.Error)
}

// turnDown hands back a job of which nothing has run, and rests its worker.
func (c *Core) turnDown(a *attempt, reason string) {
	// This is not stored, so a new owner errs on the side of the limit.
	a.offer.Type.Rate.Remove(a.StartedAt)
	c.rest(a.offer, "")
	c.jobs.Edit(a.job).AvoidWorker, a.offer.refusedFor = a.offer.worker.ID, a.job.Caller()
	c.handBack(a, reason)
}

// handBack ends an attempt as if it had never been made.
func (c *Core) handBack(a *attempt, reason string) {
	if a.job.State() == jobs.Running {
		c.liftExpiry(a.job)
	}
	j := c.end(a, reason)
	c.makePending(j, reason)
	j.Status().Attempts = j.Status().Attempts[:len(j.Status().Attempts)-1]
	c.await(j)
}

// lose ends an attempt whose worker is gone, or never got it.
func (c *Core) lose(a *attempt, reason string) {
	if a.job.State() == jobs.Assigned {
		c.jobs.Edit(a.job).AvoidWorker = a.offer.worker.ID
		c.handBack(a, reason)
		return
	}
	j := c.end(a, reason)
	if j.Status().Interruptions++; int(j.Status().Interruptions) > a.policy().MaxInterruptions {
		c.finish(j, jobs.Stale, fmt.Sprintf("lost its worker %s (max_interruptions is %d): %s",
			spelling.Count(j.Status().Interruptions, "time"), a.policy().MaxInterruptions, reason))
		return
	}
	c.noteCrash(j, reason)
	c.requeue(j, reason)
}

func (c *Core) fail(a *attempt, reason string, retryable bool) {
	// The fault may be the machine's. But a service that has been healthy stays near its workspace.
	if a.job.LastAttempt().GetEndpoint() == "" {
		c.jobs.Edit(a.job).AvoidWorker = cmp.Or(a.firstToFail(), a.offer.worker.ID)
	}
	if retryable && a.gang == nil {
		c.suspect(a.offer)
	}
	c.failFor(a, reason, retryable)
}

// failFor does not blame the worker.
func (c *Core) failFor(a *attempt, reason string, retryable bool) {
	j := c.end(a, reason)
	if a.service() && c.step.Since(a.StartedAt) >= steadyAfter {
		j.Status().Failures = 0
	}
	j.Status().Failures++
	switch {
	case j.Live.run.deadline() <= c.step.Now:
		// The worker's timeout was cut to the end of the run.
		c.finish(j, jobs.Canceled, j.Live.run.Overtime())
	case !retryable || int(j.Status().Failures) > retryLimit(j, a.policy()):
		c.finish(j, jobs.Failed, reason)
	default:
		j.Status().ReadyAt, j.Status().Delay = c.step.After(backoff(a.policy(), j.Status().Failures, c.random)), pb.Delay_DELAY_BACKOFF
		if c.noteCrash(j, reason); !a.service() {
			c.countFailure(j, c.typeOf(j), reason)
		}
		c.rejoin(j)
		c.requeue(j, reason)
	}
}

func (c *Core) requeue(j *job, reason string) {
	c.makePending(j, reason)
	c.await(j)
}

// makePending drops the job's progress, since the next attempt starts afresh.
func (c *Core) makePending(j *job, reason string) {
	c.jobs.SetState(j, jobs.Pending).Progress = nil
	c.typeOf(j).meter.Requeued()
	c.jobs.Event(j, pb.EventKind_EVENT_KIND_JOB_REQUEUED, "", reason)
	c.holdWhileStopping(j)
}

// backoff is steady, unless retry_backoff_max is larger. Then it doubles up to
// that, less up to a quarter, so that jobs that failed together part.
func backoff(policy *settings.Policy, failures uint32, random *rand.Rand) time.Duration {
	if policy.RetryBackoffMax <= policy.RetryBackoff {
		return policy.RetryBackoff
	}
	wait := step.Doubled(max(policy.RetryBackoff, time.Millisecond), failures-1, policy.RetryBackoffMax)
	return wait - time.Duration(random.Int64N(int64(wait/4)+1))
}
