package core

import (
	"fmt"
	"math"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/tracing"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const (
	keptAttempts = 20
	// timeoutGrace lets a worker report its own timeout, with the job's last
	// words, before the owner does it for the worker.
	timeoutGrace = 2 * time.Second
)

// An attempt holds a worker's slot. One with no job is a ghost: it has ended, and
// counts against no fleet-wide limit, but its handler may not have returned.
type attempt struct {
	token uint64
	job   *job
	offer *offer
	timer timer

	startedAt, progressAt int64
	progress              *pb.Progress
	// charged is the slot time billed so far, in seconds.
	charged float64
	// misses counts the heartbeats in a row that lacked the attempt.
	misses int
}

// A batch is the execute request that an offer is getting in the present step.
type batch struct {
	request *pb.Execute
	step    uint64
	size    int
}

func (c *Core) assign(j *job, w *worker) {
	charged := c.chargeStart(j.lane)
	c.meterStart(j)
	c.dequeue(j)
	w.lastUsed = c.serial

	record := &pb.Attempt{Number: j.lastAttempt().GetNumber() + 1, Token: c.newToken(), Worker: w.id, StartedAt: c.now}
	status := c.setState(j, assigned)
	status.Attempts = append(status.Attempts[max(len(status.Attempts)-keptAttempts+1, 0):], record)
	status.Progress = nil
	a := c.begin(j, w)
	a.charged = charged
	c.countStart(j.kind)
	c.noteWave(j.kind)
	c.jobEvent(j, pb.EventKind_EVENT_KIND_JOB_ASSIGNED, "", "")

	assignment := &pb.Assignment{
		Token: record.Token, Job: j.id, Attempt: record.Number, Payload: j.payload, Tenant: j.origin.Value().tenant,
		Priority: j.priority, Needs: j.options().GetNeeds(), Trace: j.options().GetTrace(),
		AcceptFirst: status.AvoidWorker != "" || status.Interruptions > 0,
	}
	if deadline := min(a.timeoutAt(), j.run.deadline()); deadline != never {
		assignment.Timeout = durationpb.New(max(time.Duration(deadline-c.now), time.Millisecond))
	}
	b := &a.offer.batch
	if b.step != c.step || b.size >= limits.Batch {
		*b = batch{request: &pb.Execute{Epoch: c.config.Epoch, Config: j.kind.config, Context: c.record.Context, Instance: w.instance}, step: c.step}
		c.send(subjects.Execute, j.kind, w, b.request)
	}
	b.request.Assignments = append(b.request.Assignments, assignment)
	b.size += len(assignment.Payload) + len(j.id) + len(j.tenant()) + 64*(1+len(assignment.Needs)) + tracing.Size(assignment.Trace)
}

// begin takes all that a job's last attempt holds. end and vacate give it back.
func (c *Core) begin(j *job, w *worker) *attempt {
	record := j.lastAttempt()
	a := c.occupy(w, j.kind, record.Token)
	a.job, a.startedAt, j.attempt = j, record.StartedAt, a
	if j.key != nil {
		j.key.running++
	}
	j.lane.tenant.running++
	c.placeTenant(j.lane.tenant)
	c.watch(a)
	return a
}

func (c *Core) occupy(w *worker, kind *jobType, token uint64) *attempt {
	a := &attempt{token: token, offer: w.offerOf(kind)}
	a.timer.target = a
	a.offer.held++
	w.attempts[token] = a
	c.refit(w)
	return a
}

// end makes a ghost of an attempt, and returns its job for the caller to move on.
func (c *Core) end(a *attempt, failure string) *job {
	j := a.job
	c.settle(a, true)
	j.kind.meter.ran.Observe(time.Duration(c.now - a.startedAt))
	c.verdicts.remove(&a.timer)
	a.job, j.attempt, a.misses = nil, nil, 0
	if j.key != nil {
		j.key.running--
		c.keyFreed(j.key)
	}
	j.lane.tenant.running--
	c.placeTenant(j.lane.tenant)

	c.edit(j).Progress = a.progress
	record := j.lastAttempt()
	record.FinishedAt, record.Error = c.now, limits.Clip(failure, 2*limits.Key)
	return j
}

// vacate frees the slot of a ghost.
func (c *Core) vacate(a *attempt) {
	w := a.offer.worker
	a.offer.held--
	delete(w.attempts, a.token)
	c.refit(w)
}

// recall tells a worker to stop an attempt. If the message is lost, the reply to
// a heartbeat says it again.
func (c *Core) recall(a *attempt, reason string) {
	c.send(subjects.Cancel, a.offer.kind, a.offer.worker, &pb.Cancel{Epoch: c.config.Epoch, Tokens: []uint64{a.token}, Reason: reason})
}

// Progress takes a worker's acceptances, reports and completions. Results have passed limits.CheckJSON.
func (c *Core) Progress(name subjects.Worker, reports *pb.Reports) {
	w := c.sender(name)
	if w == nil {
		return
	}
	for _, report := range reports.Reports {
		if a := w.attempts[report.Token]; a != nil && a.job != nil {
			c.report(a, report.Progress)
		}
	}
	c.concludeAll(w, reports.Completions)
}

func (c *Core) report(a *attempt, progress *pb.Progress) {
	j := a.job
	if j.state == assigned {
		c.setState(j, running)
		c.jobEvent(j, pb.EventKind_EVENT_KIND_JOB_ACCEPTED, "", "")
	}
	if progress != nil {
		clean := &pb.Progress{Stage: limits.Clip(progress.Stage, limits.Label), Message: limits.Clip(progress.Message, limits.Note), Sequence: progress.Sequence}
		if !math.IsNaN(progress.Percent) {
			clean.Percent = min(max(progress.Percent, 0), 100)
		}
		if isNews(clean, a.progress) {
			a.progress, a.progressAt = clean, c.now
			c.out.Stirred = append(c.out.Stirred, j.id)
		}
	}
	c.watch(a)
}

// isNews goes by the sequence, or by the content for a worker that sends none.
func isNews(progress, last *pb.Progress) bool {
	if last == nil || progress.Sequence != 0 {
		return last == nil || progress.Sequence > last.Sequence
	}
	return progress.Percent != last.Percent || progress.Stage != last.Stage || progress.Message != last.Message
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
	case a.job.state == assigned && a.offer.worker.hello == nil:
		// The acceptance may have gone to the last owner. The hello will tell.
		at = never
	case a.job.state == assigned:
		at = deadline(a.startedAt, a.offer.kind.policy.AcceptanceTimeout)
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
	case a.job.state == assigned:
		reason := fmt.Sprintf("worker %s did not accept it within %s", w.id, spelling.FormatDuration(policy.AcceptanceTimeout))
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
