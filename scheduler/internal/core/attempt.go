package core

import (
	"fmt"
	"slices"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// timeoutGrace lets a worker report its own timeout, with the job's last
// words, before the owner does it for the worker.
const timeoutGrace = 2 * time.Second

// An attempt holds a worker's slot. One with no job is a ghost: it has ended, and
// counts against no fleet-wide limit, but its handler may not have returned.
type attempt struct {
	token uint64
	job   *job
	offer *offer
	timer timer
	// demand is what it holds on its worker.
	demand

	// gang has the attempt of each member, by rank. address is this member's, once it has accepted.
	gang    []*attempt
	rank    int
	address string

	startedAt, progressAt int64
	progress              *pb.Progress
	// charged is the slot time billed so far, in seconds.
	charged float64
	// misses counts the heartbeats in a row that lacked the attempt.
	misses int
}

// begin takes all that a job's last attempt holds, for which it has been billed
// some seconds. end and vacate give it back. A member that has ended has no worker.
func (c *Core) begin(j *job, crew []*worker, charged float64) {
	record := j.lastAttempt()
	held := heldBy(record)
	var gang []*attempt
	if record.Gang != nil {
		gang = make([]*attempt, len(crew))
	}
	for rank, w := range slices.Backward(crew) {
		if w == nil {
			continue
		}
		token := record.Token
		if gang != nil {
			token = record.Gang.Members[rank].Token
		}
		a := c.occupy(w, j.kind, token, held)
		a.job, a.startedAt, a.charged, a.gang, a.rank, j.attempt = j, record.StartedAt, charged, gang, rank, a
		if c.watch(a); gang != nil {
			gang[rank] = a
		}
	}
	c.countRunning(j, held, 1)
}

func (c *Core) countRunning(j *job, held demand, by int) {
	t := j.lane.tenant
	if t.running += by; held.service {
		t.services += by
	}
	c.placeTenant(t)
	c.useQuotas(j.lane, held, by)
	if j.key == nil {
		return
	}
	if j.key.running += by; by < 0 {
		c.keyFreed(j.key)
	}
}

func (c *Core) occupy(w *worker, kind *jobType, token uint64, held demand) *attempt {
	a := &attempt{token: token, offer: w.offerOf(kind), demand: demand{gpus: held.gpus, service: held.service}}
	a.timer.target = a
	a.offer.held++
	w.attempts[token], w.used = a, w.used.plus(a.demand, 1)
	c.refit(w)
	return a
}

// end makes a ghost of an attempt, stops the rest of its gang, and returns its job for the caller to move on.
func (c *Core) end(a *attempt, failure string) *job {
	j := a.job
	c.edit(j).Progress = j.attempt.progress
	for _, other := range a.others() {
		c.recall(other, failure)
		c.retire(other)
	}
	c.retire(a)
	j.attempt = nil
	j.kind.meter.ran.Observe(time.Duration(c.now - a.startedAt))

	record := j.lastAttempt()
	c.countRunning(j, heldBy(record), -1)
	record.FinishedAt, record.Error, record.Endpoint = c.now, limits.Clip(failure, 2*limits.Key), ""
	if record.Gang != nil {
		record.Gang = &pb.Gang{Members: record.Gang.Members}
	}
	return j
}

func (c *Core) retire(a *attempt) {
	c.settle(a, true)
	c.verdicts.remove(&a.timer)
	a.job, a.misses = nil, 0
}

// vacate frees the slot of a ghost.
func (c *Core) vacate(a *attempt) {
	w := a.offer.worker
	a.offer.held--
	delete(w.attempts, a.token)
	w.used = w.used.plus(a.demand, -1)
	c.refit(w)
}

// recall tells a worker to stop an attempt. If the message is lost, the reply to
// a heartbeat says it again.
func (c *Core) recall(a *attempt, reason string) {
	c.send(subjects.Cancel, a.offer.kind, a.offer.worker, &pb.Cancel{Epoch: c.config.Epoch, Tokens: []uint64{a.token}, Reason: reason})
}

func (c *Core) miss(a *attempt, times int) {
	switch a.misses += times; {
	case a.job != nil:
		c.watch(a)
	case a.misses >= missesToLose:
		c.vacate(a)
	}
}

func deadline(from int64, limit time.Duration) int64 {
	if from == 0 || limit == 0 {
		return never
	}
	return from + int64(limit)
}

func (a *attempt) timeoutAt() int64 {
	return deadline(a.startedAt, a.offer.kind.policy.ExecutionTimeout)
}
func (a *attempt) staleAt() int64 { return deadline(a.progressAt, a.offer.kind.policy.ProgressTimeout) }

// watch sets an attempt's timer to its next deadline.
func (c *Core) watch(a *attempt) {
	var at int64
	switch {
	case a.misses >= missesToLose:
		at = c.now
	case a.mustStop():
		at = deadline(a.job.lastAttempt().Gang.FailedAt, c.config.WorkerTimeout+memberPatience)
	case a.job.state == assigned && a.offer.worker.hello == nil:
		// The acceptance may have gone to the last owner. The hello will tell.
		at = never
	case a.job.state == assigned && a.address != "":
		at = never
	case a.job.state == assigned && a.gang != nil:
		at = deadline(a.startedAt, a.offer.kind.policy.GangTimeout)
	case a.job.state == assigned:
		at = deadline(max(a.startedAt, a.offer.worker.congestedAt), a.offer.kind.policy.AcceptanceTimeout)
	case a.timeoutAt() != never:
		at = min(a.timeoutAt()+int64(timeoutGrace), a.staleAt())
	default:
		at = a.staleAt()
	}
	arm(&c.verdicts, &a.timer, at)
}

func (a *attempt) expire(c *Core) {
	w, policy := a.offer.worker, &a.offer.kind.policy
	switch {
	case a.misses >= missesToLose:
		c.lose(a, fmt.Sprintf("worker %s no longer has the job", w.id))
		c.vacate(a)
	case a.mustStop():
		gang := a.job.lastAttempt().Gang
		c.fail(a, gang.Failure, !gang.Aborted)
	case a.job.state == assigned:
		patience := policy.AcceptanceTimeout
		if a.gang != nil {
			patience = policy.GangTimeout
		}
		reason := fmt.Sprintf("worker %s did not accept it within %s", w.id, spelling.FormatDuration(patience))
		c.recall(a, reason)
		c.lose(a, reason)
		w.unresponsive = true
		c.refit(w)
	case a.staleAt() <= c.now:
		reason := fmt.Sprintf("no progress for %s (progress_timeout)", spelling.FormatDuration(policy.ProgressTimeout))
		c.recall(a, reason)
		c.finish(c.end(a, reason), stale, "", reason)
	default:
		reason := "timed out after " + spelling.FormatDuration(policy.ExecutionTimeout)
		c.recall(a, reason)
		c.fail(a, reason, true)
	}
}
