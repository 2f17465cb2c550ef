package core

import (
	"google.golang.org/protobuf/proto"
)

const (
	// A step's part of a sweep is small, so that dispatch goes on beside it.
	sweepBytesPerStep  = 512 << 10
	sweepVisitsPerStep = 50_000
	jobOverhead        = 64
)

// A sweep writes every live record again. Once it has ended, nothing in the
// journal from before it began is needed.
type sweep struct {
	// below is the ordinal that the sweep has come down to, or 0 if there is none.
	below uint64
	fresh bool
	// first is the commit that it began with.
	first uint64
	// jobBytes and otherBytes are about how much a sweep would write.
	jobBytes, otherBytes int64
}

// LiveBytes is about the size that the journal could be trimmed to.
func (c *Core) LiveBytes() int64 { return c.sweep.jobBytes + c.sweep.otherBytes }

// Sweep starts a sweep with the present step. Output.Swept marks its end.
func (c *Core) Sweep() { c.sweep.below, c.sweep.fresh = c.lastOrdinal+1, true }

func (c *Core) reweigh(j *job) {
	weight := 0
	if j.job == j {
		weight = jobOverhead + len(j.id) + len(j.tenant()) + len(j.payload) + len(j.status.GetResult()) + len(j.status.GetError())
		if j.options() != nil {
			weight += proto.Size(j.options())
		}
		for _, a := range j.status.GetAttempts() {
			weight += jobOverhead*(1+len(a.Gang.GetMembers())) + len(a.Error) + len(a.Gang.GetResult())
		}
	}
	c.sweep.jobBytes += int64(weight) - int64(j.weight)
	j.weight = int32(weight)
}

func (c *Core) continueSweep() {
	if c.sweep.below == 0 {
		return
	}
	if c.sweep.fresh {
		c.sweep.fresh, c.sweep.first = false, c.commits+1
		c.sweepOthers()
	}
	commit, bytes, visits := c.commit(), 0, 0
	// A chunk with no live job can still have a finished step of a live pipeline.
	wanted := func(k *chunk) bool { return k.counts.live() > 0 || len(c.pipelines) > 0 }
	for e := range c.jobs.before(c.sweep.below, wanted) {
		if bytes >= sweepBytesPerStep || visits >= sweepVisitsPerStep {
			c.wakeBy(c.now)
			return
		}
		c.sweep.below, visits = e.ordinal, visits+1
		switch j := e.job; {
		case j == nil:
		case j.unsaved:
			j.unsavedSpec, bytes = true, bytes+int(j.weight)
		default:
			commit.Specs, bytes = append(commit.Specs, j.submitted()), bytes+int(j.weight)
			if j.status != nil {
				commit.Statuses = append(commit.Statuses, j.status)
			}
		}
	}
	c.sweep.below, c.out.Swept, c.proof.base = 0, true, c.sweep.first
}

func (c *Core) sweepOthers() {
	commit := c.commit()
	commit.Queue = c.record
	size := proto.Size(c.record) + jobOverhead*(len(c.workers)+len(c.tenants)+4*len(c.runs))
	for _, kind := range c.typeOrder {
		if !kind.configured() {
			continue
		}
		c.saveType(kind, typeRecord|detectionRecord|ledgerRecord)
		kind.ledger.news = kind.ledger.whole(kind.name)
		size += proto.Size(kind.record) + proto.Size(kind.ledger.news)
	}
	for _, r := range inOrder(c.runs) {
		c.saveRun(r)
	}
	for _, w := range inOrder(c.workers) {
		c.saveWorker(w, false)
	}
	for _, t := range inOrder(c.tenants) {
		c.saveTenant(t)
	}
	for _, s := range inOrder(c.schedules) {
		c.saveSchedule(s, false)
		size += proto.Size(s.record)
	}
	c.sweep.otherBytes = int64(size)
}
