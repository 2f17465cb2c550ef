package core

import (
	"cmp"
	"fmt"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// rest is how long a worker that turned work down gets no more of that type.
const rest = time.Second

// CompletionsRead is the place reached in the completions stream.
func (c *Core) CompletionsRead() uint64 { return c.lastCompletion }

// Complete takes the message at a sequence of the completions stream. For one
// that is garbled, batch is nil. Results have passed limits.CheckJSON.
func (c *Core) Complete(sequence uint64, name subjects.Worker, batch *pb.Completions) {
	c.lastCompletion, c.changes.any = sequence, true
	w := c.sender(name)
	if w == nil {
		return
	}
	c.concludeAll(w, batch.GetCompletions())
	if goodbye := batch.GetGoodbye(); goodbye != "" && goodbye == w.instance {
		c.removeWorker(w, fmt.Sprintf("worker %s stopped", w.id), true)
	}
}

func (c *Core) concludeAll(w *worker, completions []*pb.Completion) {
	for _, completion := range completions {
		a := w.attempts[completion.Token]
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
	w := a.offer.worker
	if completion.Progress != nil {
		c.report(a, completion.Progress)
	}
	if a.service && completion.Outcome == pb.Outcome_OUTCOME_COMPLETED {
		completion = &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: "the service ended by itself"}
	}
	if a.gang != nil {
		if completion = c.memberEnded(a, completion); completion == nil {
			return
		}
	}
	switch completion.Outcome {
	case pb.Outcome_OUTCOME_COMPLETED:
		c.learn(a)
		j := c.end(a, "")
		j.status.Result, j.status.Progress = completion.Result, nil
		c.finish(j, completed, "", "")
		a.offer.restUntil = 0
	case pb.Outcome_OUTCOME_SNOOZED:
		wait := min(max(completion.Snooze.AsDuration(), time.Millisecond), spelling.MaxDuration)
		status := c.edit(a.job)
		status.ReadyAt, status.Delay = c.after(wait), pb.Delay_DELAY_SNOOZE
		c.handBack(a, "snoozed for "+spelling.Roughly(wait))
	case pb.Outcome_OUTCOME_AT_CAPACITY:
		c.uncountStart(a.offer.kind, a.startedAt)
		reason := fmt.Sprintf("worker %s was at capacity", w.id)
		if a.offer.restUntil, a.offer.refusal = c.after(rest), ""; completion.Error != "" {
			reason += ": " + limits.Clip(completion.Error, limits.Note)
			a.offer.refusal = reason
		}
		c.edit(a.job).AvoidWorker = w.id
		c.handBack(a, reason)
	case pb.Outcome_OUTCOME_HANDED_BACK:
		a.offer.restUntil, a.offer.refusal = c.after(rest), ""
		c.handBack(a, fmt.Sprintf("worker %s handed it back", w.id))
	case pb.Outcome_OUTCOME_UNSPECIFIED:
		c.fail(a, fmt.Sprintf("worker %s sent a completion with no outcome that this admin knows", w.id), false)
	default:
		c.learn(a)
		c.fail(a, failureOf(completion), completion.Outcome != pb.Outcome_OUTCOME_ABORTED)
	}
}

func failureOf(completion *pb.Completion) string {
	return limits.Clip(cmp.Or(completion.Error, "the worker gave no reason"), limits.Error)
}

// handBack ends an attempt as if it had never been made.
func (c *Core) handBack(a *attempt, reason string) {
	j := c.end(a, reason)
	c.requeue(j, reason)
	j.status.Attempts = j.status.Attempts[:len(j.status.Attempts)-1]
}

// lose ends an attempt whose worker is gone, or never got it.
func (c *Core) lose(a *attempt, reason string) {
	if a.job.state == assigned {
		c.edit(a.job).AvoidWorker = a.offer.worker.id
		c.handBack(a, reason)
		return
	}
	j := c.end(a, reason)
	if j.status.Interruptions++; int(j.status.Interruptions) > j.kind.policy.MaxInterruptions {
		c.finish(j, stale, "", fmt.Sprintf("lost its worker %s (max_interruptions is %d): %s",
			spelling.Count(j.status.Interruptions, "time"), j.kind.policy.MaxInterruptions, reason))
		return
	}
	c.requeue(j, reason)
}

func (c *Core) fail(a *attempt, reason string, retryable bool) {
	if a.service && a.job.lastAttempt().GetEndpoint() == "" {
		// The fault may be the machine's. One that has been healthy stays near its workspace.
		c.edit(a.job).AvoidWorker = a.offer.worker.id
	}
	j := c.end(a, reason)
	if a.service && c.now-a.startedAt >= int64(steadyAfter) {
		j.status.Failures = 0
	}
	j.status.Failures++
	switch {
	case j.run.deadline() <= c.now:
		// The worker's timeout was cut to the end of the run.
		c.finish(j, canceled, "", j.run.overtime())
	case !retryable || int(j.status.Failures) > j.kind.policy.RetryLimit:
		c.finish(j, failed, "", reason)
	default:
		j.status.ReadyAt, j.status.Delay = c.after(c.backoff(j)), pb.Delay_DELAY_BACKOFF
		c.requeue(j, reason)
	}
}

func (c *Core) requeue(j *job, reason string) {
	c.setState(j, pending)
	j.kind.meter.requeued++
	c.jobEvent(j, pb.EventKind_EVENT_KIND_JOB_REQUEUED, "", reason)
	c.await(j)
}

// backoff is steady, unless retry_backoff_max is larger. Then it doubles up to
// that, less up to a quarter, so that jobs that failed together part.
func (c *Core) backoff(j *job) time.Duration {
	policy := &j.kind.policy
	if policy.RetryBackoffMax <= policy.RetryBackoff {
		return policy.RetryBackoff
	}
	wait := doubled(max(policy.RetryBackoff, time.Millisecond), j.status.Failures-1, policy.RetryBackoffMax)
	return wait - time.Duration(c.random.Int64N(int64(wait/4)+1))
}

func doubled(d time.Duration, times uint32, ceiling time.Duration) time.Duration {
	for ; times > 0 && d < ceiling; times-- {
		d *= 2
	}
	return min(d, ceiling)
}
