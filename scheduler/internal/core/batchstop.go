package core

import (
	"cmp"
	"fmt"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// CancelBatch cancels the live jobs of a batch, a slice at a time. It reports whether it is done.
func (c *Core) CancelBatch(asker Asker, request *pb.BatchRequest, again bool) (info *pb.BatchInfo, done bool, err error) {
	b, _, err := c.findBatch(asker, request.Name, request.Kind)
	if err != nil {
		return nil, false, err
	}
	reason := canceledBy(asker.Caller, cmp.Or(request.Reason, "its batch was canceled"))
	switch r := c.runs[b.Name]; {
	case again || c.beingCanceled(b):
	case b.Kind == jobs.Pipeline:
		c.cancelSteps(b, asker.Caller, reason)
	case b.Parent != nil && !b.Parent.State().Final():
		c.cancel(b.Parent.Job, asker.Caller, reason)
	case b.Kind == jobs.Run && r != nil:
		c.closeRun(r, detection.Canceled, asker.Caller, reason)
	case b.Counts.Live() > 0:
		c.cancelAll(b, asker.Caller, reason)
	}
	if b.Expects(c.step.Now) {
		c.stopFilling(b, c.step.After(fillingPatience))
	}
	return c.batchInfo(b), !c.beingCanceled(b), nil
}

func (c *Core) beingCanceled(b *batch) bool {
	if r := c.runs[b.Name]; b.Kind == jobs.Run && r != nil && r.Closing() {
		return true
	}
	return b.Stop().GetThrough() != 0 || b.Parent != nil && b.Parent.State().Final() && b.Counts.Live() > 0
}

func (c *Core) cancelAll(b *batch, actor, reason string) {
	c.jobs.SetStop(b, &pb.Stop{Reason: reason, Actor: actor, Through: c.jobs.LastOrdinal()})
	c.followStop(b)
}

// followStop cancels the jobs that a batch's stop covers. A cancel is over after that, but max_failures goes on to hold for later jobs.
func (c *Core) followStop(b *batch) {
	stop := b.Stop()
	c.reconsiderAll(b, func() {
		if b.Stop() == stop && stop.Through != 0 {
			c.jobs.SetStop(b, nil)
			c.out.Stirred = append(c.out.Stirred, b.Name)
		}
	})
}

// reconsiderAll goes through a batch's live jobs a slice at a time, and then calls done unless that is nil.
func (c *Core) reconsiderAll(b *batch, done func()) {
	var from uint64
	c.step.Defer(func(budget *int) bool {
		visits := 0
		for e := range b.From(from) {
			if b.Counts.Live() == 0 {
				break
			}
			if *budget <= 0 {
				return false
			}
			if from, visits = e.Ordinal+1, visits+1; !e.State().Final() {
				c.reconsider(e.Job)
				*budget--
			} else if visits%visitsPerJob == 0 {
				*budget--
			}
		}
		if done != nil {
			done()
		}
		return true
	})
}

// memberEndedIn follows the end of one of a batch's jobs.
func (c *Core) memberEndedIn(b *batch, state pb.JobState) {
	if state == jobs.Failed || state == jobs.Stale {
		c.heedMaxFailures(b)
	}
	switch b.Kind {
	case jobs.Pipeline:
		c.stepEnded(b)
	case jobs.Children:
		c.childEnded(b)
	}
	if b.Counts.Live() == 0 {
		c.out.Stirred = append(c.out.Stirred, b.Name)
	}
}

func (c *Core) heedMaxFailures(b *batch) {
	if b.Stop() == nil && b.Failures() > b.MaxFailures() {
		c.jobs.SetStop(b, &pb.Stop{Reason: fmt.Sprintf("the batch %s passed its max_failures of %d", b.Name, b.MaxFailures())})
		c.followStop(b)
	}
}

// resume lets the jobs of a batch that has passed max_failures start again, until the next one fails.
func (c *Core) resume(b *batch) {
	if stop := b.Stop(); stop != nil && stop.Through == 0 {
		c.jobs.SetStop(b, nil)
	}
}

// restoreBatches goes on with what the last owner had yet to cancel.
func (c *Core) restoreBatches() {
	c.jobs.BatchesBefore(nil, func(b *batch) bool {
		if stop := b.Stop(); stop != nil && (stop.Through != 0 || b.Counts.Live() > 0) {
			c.followStop(b)
		} else if b.Kind == jobs.Children && c.beingCanceled(b) {
			c.reconsiderAll(b, nil)
		}
		return true
	})
}
