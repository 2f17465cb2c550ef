package core

import (
	"math"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/placement"
)

// A pending job is in line unless other jobs hold it back: its children, those that it needs, an earlier one
// of its key, or one that it follows. Each of those has it reconsidered when it ends. So does whatever dooms it.
// Since that may take some steps, a job whose turn has come is looked at once more before it starts.

// waitsToRun is false of a parent, whose program has run.
func waitsToRun(e *entry) bool { return e.State() == jobs.Pending && !e.HasChildren() }

// standsAlone reports whether no other job and no deadline can bear on a job, as is so for most.
func standsAlone(j *job) bool {
	return j.Options() == nil && j.Family() == nil && j.NamedBatch() == nil && !j.HasChildren()
}

// await puts a pending job in line, if it belongs there. It ends no job.
func (c *Core) await(j *job) {
	if j.Live.Prefer = preferenceOf(j); standsAlone(j) {
		c.line.Wait(&j.Live.Job, j.Since())
		return
	}
	c.watchExpiry(j)
	switch verdict, _ := j.Verdict(); {
	case j.HasChildren() || c.doomOf(j) != nil || verdict == jobs.Orphan || verdict == jobs.Skip:
		c.reconsiderSoon(j)
	case !c.heldBack(j):
		c.joinLine(j)
	}
}

func preferenceOf(j *job) *placement.Preference {
	avoid, labels := j.Status().GetAvoidWorker(), j.Options().GetPrefer()
	if avoid == "" && len(labels) == 0 {
		return nil
	}
	return &placement.Preference{Avoid: avoid, Labels: labels}
}

func (c *Core) heldBack(j *job) bool {
	verdict, _ := j.Verdict()
	return verdict != jobs.MayRun || j.IsThen() && j.Siblings().Held() || c.earlierOfKey(j) != nil || j.Leader() != nil
}

// earlierOfKey returns the job that key_ordered has one wait for, or nil.
func (c *Core) earlierOfKey(j *job) *job {
	if j.Options().GetConcurrencyKey() == "" || !c.typeOf(j).policy.KeyOrdered || j.FirstOfKey() == j {
		return nil
	}
	return j.FirstOfKey()
}

func (c *Core) joinLine(j *job) {
	if misplaced(j) {
		c.rejoin(j)
	}
	c.line.Wait(&j.Live.Job, j.Since())
}

func (c *Core) leaveLine(j *job) {
	c.hints.forget(j)
	c.line.Remove(&j.Live.Job)
}

func inLine(j *job) bool { return j.Live.Ready() || j.Live.Delayed() }

// rejoin is for a job that neither is in line nor has an attempt.
func (c *Core) rejoin(j *job) {
	c.line.Rejoin(&j.Live.Job, new(specOf(j, c.typeOf(j), c.tenants.named(j.Tenant()))))
}

// misplaced reports whether one of a job's batches has been given a max_running that the line does not hold it to.
func misplaced(j *job) bool {
	for i, limit := range batchLimitsOf(j) {
		if limit != nil && limit != j.Live.Placement().Class.Batches()[i] {
			return true
		}
	}
	return false
}

// mayStart is for a job whose turn has come. If it may not, it leaves the line.
func (c *Core) mayStart(j *job) bool {
	if standsAlone(j) || c.doomOf(j) == nil && !c.heldBack(j) && !misplaced(j) {
		return true
	}
	// A twin may have started while it was in line. That wakes it in the end.
	if c.leaveLine(j); j.Leader() == nil {
		c.reconsiderSoon(j)
	}
	return false
}

// reconsiderSoon takes nil for no job.
func (c *Core) reconsiderSoon(j *job) {
	if j != nil {
		c.step.Defer(func(*int) bool {
			c.reconsider(j)
			return true
		})
	}
}

// reconsider brings a job into line with what holds now. It may end the job.
func (c *Core) reconsider(j *job) {
	if j.Job != j || j.State().Final() {
		return
	}
	if doom := c.doomOf(j); doom != nil {
		c.cancelFor(j, doom)
		return
	}
	switch verdict, need := j.Verdict(); {
	case j.State() != jobs.Pending:
	case j.HasChildren():
		c.settleChildren(j)
	case j.IsThen() && j.Siblings().Held():
		c.leaveLine(j)
	case verdict == jobs.Orphan:
		c.orphan(j)
	case verdict == jobs.Skip:
		c.skip(j, whySkipped(j, need))
	case c.heldBack(j):
		c.leaveLine(j)
	case !inLine(j):
		if waited := j.IsThen() || len(j.Options().GetNeeds()) > 0; waited && j.Status().GetDelay() == pb.Delay_DELAY_UNSPECIFIED {
			c.jobs.Edit(j).ReadyAt = c.step.Now
		}
		c.joinLine(j)
	case misplaced(j):
		c.leaveLine(j)
		c.joinLine(j)
	}
}

// makeWay follows a job that has ended.
func (c *Core) makeWay(j *job) {
	if j.Options().GetConcurrencyKey() != "" && c.typeOf(j).policy.KeyOrdered {
		c.wake(j.FirstOfKey())
	}
	c.wake(j.FirstTwin())
}

func (c *Core) wake(j *job) {
	if j != nil && waitsToRun(j.Entry) && !inLine(j) {
		c.reconsiderSoon(j)
	}
}

// reconsiderKeys follows a change of a type's key_ordered.
func (c *Core) reconsiderKeys(t *jobType) {
	below := uint64(math.MaxUint64)
	c.step.Defer(func(budget *int) bool {
		visits := 0
		for e := range c.jobs.Before(below, func(n *jobs.Counts) bool { return n[jobs.Pending] > 0 }) {
			if *budget <= 0 {
				return false
			}
			if below, visits = e.Ordinal, visits+1; e.Type.Name == t.Name && waitsToRun(e) && e.Job.Options().GetConcurrencyKey() != "" {
				c.reconsider(e.Job)
				*budget--
			} else if visits%visitsPerJob == 0 {
				*budget--
			}
		}
		return true
	})
}
