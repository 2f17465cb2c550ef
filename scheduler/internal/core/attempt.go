package core

import (
	"fmt"
	"strings"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/subjects"
)

// timeoutGrace lets a worker report its own timeout, with the job's last words, before the owner
// does it for the worker. An attempt has its stop_timeout first, so that no retry starts beside it.
const timeoutGrace = 2 * time.Second

// An attempt holds room on a worker. One with no job has ended, and counts against no
// fleet-wide limit. It keeps its room until the worker says that its handler has returned.
type attempt struct {
	line.Bill
	token  uint64
	job    *job
	tenant *tenant
	offer  *offer
	terms  *terms
	timer  timer
	// older and newer are its neighbours on its worker.
	older, newer *attempt

	// gang has the attempt of each member, by rank. address is this member's, once it has accepted.
	gang        []*attempt
	rank        int
	failedFirst bool
	address     string
	// ahead is set if it was given beyond its worker's slots, and short if it was expected to end in a moment.
	ahead, short bool

	// stopTimeout is the longest that the type has had since the attempt began. The worker keeps the first.
	stopTimeout time.Duration
	// stopping is set once it has been told to stop.
	stopping *stoppingJob

	progressAt int64
	progress   *pb.Progress
	// misses counts the heartbeats in a row that lacked the attempt.
	misses int
}

func (a *attempt) service() bool { return a.Request.ServiceSlots > 0 }

// begin takes all that a job's last attempt holds. end and vacate give it back. A member that has ended has no worker.
func (c *Core) begin(j *job, t *jobType, workers []*worker, bill *line.Bill) {
	record, tenant := j.LastAttempt(), c.tenants.named(j.Tenant())
	var gang []*attempt
	if record.Gang != nil {
		gang = make([]*attempt, len(workers))
	}
	for rank, w := range workers {
		if w == nil {
			continue
		}
		token := record.Token
		if gang != nil {
			token = record.Gang.Members[rank].Token
		}
		a := c.occupy(w.offerOf(t), token, bill)
		if a.job, a.tenant, a.gang, a.rank = j, tenant, gang, rank; j.Live.attempt == nil {
			j.Live.attempt = a
		}
		if c.watch(a); gang != nil {
			gang[rank] = a
		}
	}
	c.countRunning(j.Live.attempt, 1)
}

func (c *Core) countRunning(a *attempt, by int) {
	c.line.Count(&a.job.Live.Job, &placement.Need{Nodes: len(a.gang), Each: *a.Request}, by)
	c.tenants.countRunning(a.tenant, by)
}

func (c *Core) occupy(o *offer, token uint64, bill *line.Bill) *attempt {
	a := &attempt{Bill: *bill, token: token, offer: o, terms: o.jobType.presentTerms()}
	a.timer.Target = a
	o.worker.attempts.add(a)
	c.fleet.Occupy(&o.Offer, a.Request)
	return a
}

// end ends an attempt, stops the rest of its gang, and returns its job for the caller to move on.
func (c *Core) end(a *attempt, failure string) *job {
	j := a.job
	c.jobs.Edit(j).Progress = j.Live.attempt.progress
	for _, other := range a.others() {
		if j.State() == jobs.Running {
			c.stop(other, failure)
		} else {
			c.recall(other, failure)
		}
		c.retire(other)
	}
	c.countRunning(a, -1)
	c.retire(a)
	if j.Live.attempt = nil; len(j.Twins()) > 1 {
		// One that comes before it has waited only for the attempt.
		c.reconsiderSoon(j.FirstTwin())
	}
	a.offer.jobType.meter.Ran(c.step.Since(a.StartedAt))

	record := j.LastAttempt()
	record.FinishedAt, record.Error, record.Endpoint = c.step.Now, limits.ClipMiddle(failure, 2*limits.Key), ""
	if c.outgrown(j, failure) != nil {
		record.Error = strings.Clone(limits.Clip(failure, smallGrowth))
	}
	if record.Gang != nil {
		record.Gang = &pb.Gang{Members: record.Gang.Members}
	}
	return j
}

func (c *Core) retire(a *attempt) {
	c.settle(a, true)
	c.timeouts.Stop(&a.timer)
	c.dropSpawn(a)
	a.job, a.misses = nil, 0
}

func (c *Core) settle(a *attempt, ended bool) {
	paid := a.Paid
	if c.line.Settle(&a.job.Live.Job, a.offer.Worker, &a.Bill, ended); a.Paid != paid {
		c.tenants.save(a.tenant)
	}
}

// vacate frees the room of an attempt that has ended.
func (c *Core) vacate(a *attempt) {
	a.offer.worker.attempts.remove(a)
	c.fleet.Vacate(&a.offer.Offer, a.Request)
	if a.stopping != nil {
		c.stopped(a.stopping)
	}
}

// recall tells a worker to stop an attempt. If the message is lost, the reply to
// a heartbeat says it again.
func (c *Core) recall(a *attempt, reason string) {
	c.out.send(subjects.Cancel, a.offer.jobType, a.offer.worker, &pb.Cancel{Epoch: c.config.Epoch, Tokens: []uint64{a.token}, Reason: reason})
}

func (a *attempt) policy() *settings.Policy { return a.terms.policyOf(a.offer.jobType) }
func (a *attempt) timeoutAt() int64 {
	return step.Deadline(a.StartedAt, executionTimeout(a.job, a.policy()))
}

// staleAt is never for an attempt that times out first, since it need report nothing while it stops.
func (a *attempt) staleAt() int64 {
	if at := step.Deadline(a.progressAt, a.policy().ProgressTimeout); at <= a.timeoutAt() {
		return at
	}
	return never
}

// watch sets an attempt's timer to its next deadline.
func (c *Core) watch(a *attempt) {
	var at int64
	a.stopTimeout = max(a.stopTimeout, a.policy().StopTimeout)
	switch assigned := a.job.State() == jobs.Assigned; {
	case a.misses >= missesToLose:
		at = c.step.Now
	case a.mustStop():
		at = step.Deadline(a.job.LastAttempt().Gang.FailedAt, c.config.WorkerTimeout+a.stopTimeout+memberPatience)
	case assigned && a.offer.worker.hello == nil:
		// The acceptance may have gone to the last owner. The hello will tell.
		at = never
	case assigned && a.address != "":
		at = never
	case assigned && a.gang != nil:
		at = step.Deadline(a.StartedAt, a.policy().GangTimeout)
	case assigned:
		at = step.Deadline(max(a.StartedAt, a.offer.worker.congestedAt), a.policy().AcceptanceTimeout)
	case a.timeoutAt() != never:
		at = min(step.Deadline(a.timeoutAt(), a.stopTimeout+timeoutGrace), a.staleAt())
	default:
		at = a.staleAt()
	}
	c.timeouts.Set(&a.timer, at)
}

func (a *attempt) expire(c *Core) {
	w, policy := a.offer.worker, a.policy()
	switch {
	case a.misses >= missesToLose:
		c.lose(a, fmt.Sprintf("worker %s no longer has the job", w.ID))
		c.vacate(a)
	case a.mustStop():
		gang := a.job.LastAttempt().Gang
		c.fail(a, gang.Failure, !gang.Aborted)
	case a.job.State() == jobs.Assigned:
		patience := policy.AcceptanceTimeout
		if a.gang != nil {
			patience = policy.GangTimeout
		}
		reason := fmt.Sprintf("worker %s did not accept it within %s", w.ID, spelling.FormatDuration(patience))
		c.recall(a, reason)
		c.lose(a, reason)
		w.unresponsive = true
		w.updateState(c.fleet)
	case a.staleAt() <= c.step.Now:
		reason := fmt.Sprintf("no progress for %s (progress_timeout)", spelling.FormatDuration(policy.ProgressTimeout))
		c.stop(a, reason)
		c.finish(c.end(a, reason), jobs.Stale, reason)
	default:
		reason := "timed out after " + spelling.FormatDuration(executionTimeout(a.job, policy))
		c.recall(a, reason)
		c.fail(a, reason, true)
	}
}
