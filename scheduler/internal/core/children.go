package core

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/why"
)

// Children are made in the step that takes their parent's completion, so they are in one commit with it.

const lostChildren = "some children of the job were lost to damaged storage"

func noChildren(cause error) string {
	return limits.Clip("no child was made: "+cause.Error(), limits.Error)
}

func (c *Core) maySpawn(e *entry) bool {
	t := c.types[e.Type.Name]
	return e.HasChildren() || t != nil && len(t.record.TypeDescriptor.GetSpawns()) > 0
}

// checkChildren takes those that have passed api.CheckChild, and returns what no later attempt could mend.
func (c *Core) checkChildren(a *attempt, children []*pb.Child) error {
	if len(children) == 0 {
		return nil
	}
	j, generation := a.job, 1
	for parent := j.Parent(); parent != nil; parent = parent.Parent() {
		generation++
	}
	if generation > limits.Generations {
		return fmt.Errorf("children can have children only %d deep", limits.Generations)
	}
	if c.jobs.Batch(jobs.Children, j.ID).Kept() > 0 {
		return fmt.Errorf("children of an earlier job with the id %s are still kept", j.ID)
	}
	siblings := api.Siblings{Parent: j.ID, Gang: a.gang != nil}
	// A new owner may not have heard yet what the worker's types may make, and a reload may have changed that. Then the worker's own check stands.
	if e := a.offer.edition; e != nil && !a.precedesReload() {
		siblings.Maker = e.descriptor
	}
	for _, child := range children {
		err := siblings.Add(child)
		if tenant := child.Options.GetTenant(); tenant != "" && tenant != j.Tenant() && c.isSubmitter(j.Caller()) {
			err = errors.New("the children of a submitter's job have its tenant")
		}
		if err != nil {
			return fmt.Errorf("child %s: %w", child.Name, err)
		}
	}
	return c.useNewFormat()
}

// A newChild has been admitted.
type newChild struct {
	*pb.Child
	job *pb.NewJob
}

// admitChildren returns them in the order that they are to be made.
func (c *Core) admitChildren(parent *job, children []*pb.Child) ([]newChild, error) {
	if len(children) == 0 {
		return nil, nil
	}
	spec, in := parent.Message().Spec, intake{caller: parent.Caller(), unasked: true, newFormat: true}
	admitted := make([]newChild, len(children))
	for i, child := range children {
		job := api.JobOfChild(spec, child)
		err := cmp.Or(limits.CheckTags(job.Tags), c.consider(&in, job))
		if c.jobs.ByID(job.Id) != nil {
			err = fmt.Errorf("there is already a job with the id %s", job.Id)
		}
		if admitted[i] = (newChild{child, job}); err != nil {
			return nil, fmt.Errorf("child %s: %w", child.Name, err)
		}
	}
	if at := slices.IndexFunc(children, (*pb.Child).GetThen); at >= 0 {
		then := admitted[at]
		admitted = append(slices.Delete(admitted, at, at+1), then)
	}
	return admitted, c.admit(&in)
}

// spawn is for a job whose attempt has ended.
func (c *Core) spawn(j *job, children []newChild) {
	c.jobs.SetState(j, jobs.Pending)
	c.jobs.Spawn(j, len(children))
	c.jobs.Event(j, pb.EventKind_EVENT_KIND_JOB_SPAWNED, "", countChildren(len(children)))
	if j.Live.run != nil {
		j.Live.run.CountParents(1)
	}
	var lineage []uint64
	for _, above := range slices.Backward(lineOf(j.Entry)) {
		lineage = append(lineage, above.Ordinal)
	}
	for _, child := range children {
		spec := c.specFor(j.Caller(), child.job)
		if spec.Parent, spec.Then = j.ID, child.Then; child.When > pb.When_WHEN_COMPLETED {
			optionsIn(spec).When = child.When
		}
		if child.job.DedupeKey != "" || child.job.ConcurrencyKey != "" {
			spec.Options.Lineage = lineage
		}
		c.createMember(spec, child.job)
	}
}

func countChildren(n int) string {
	if n == 1 {
		return "1 child"
	}
	return fmt.Sprintf("%d children", n)
}

// lostChildren reports whether a repair has left a parent without some, or its then child without their results.
func (c *Core) lostChildren(b *batch) bool {
	if b == nil {
		return true
	}
	made := b.Total()
	if b.Parent != nil && b.Parent.Job != nil {
		made = int(b.Parent.Job.Status().Children)
	}
	return b.Total() != made || b.Then() != nil && !b.AllInJournal(made)
}

// childEnded has the then child run, or the parent end, once that is due.
func (c *Core) childEnded(b *batch) {
	if then := b.Then(); then != nil && b.Counts.Live() == 1 && !then.State().Final() {
		c.reconsiderSoon(then.Job)
	}
	if b.Parent != nil && b.Counts.Live() == 0 {
		c.reconsiderSoon(b.Parent.Job)
	}
}

// settleChildren ends a pending parent whose children have all ended.
func (c *Core) settleChildren(j *job) {
	b := c.jobs.ChildrenOf(j.Entry)
	switch {
	case b != nil && (b.Held() || b.Counts.Live() > 0):
	case c.lostChildren(b):
		c.finish(j, jobs.Failed, lostChildren)
	case b.Broken() > 0:
		c.finish(j, jobs.Failed, c.whyChildrenFailed(b))
	default:
		if then := b.Then(); then != nil && then.State() == jobs.Completed {
			c.jobs.Edit(j).Result = then.Job.Status().Result
		}
		c.finish(j, jobs.Completed, "")
		c.endIfOutgrown(j)
	}
}

func (c *Core) whyChildrenFailed(b *batch) string {
	text := fmt.Sprintf("%d of its %s did not complete", b.Broken(), countChildren(b.Total()))
	var first *entry
	for e := range b.From(0) {
		// One that failed is more likely the cause than one that was canceled.
		if e.Broken() && (e.State() != jobs.Canceled || b.Failures() == 0) {
			first = e
			break
		}
	}
	if first != nil {
		text += fmt.Sprintf("; %s %s", first.ID, howItEnded(first))
	}
	if commonest := b.Info(c.step.Now).Errors; b.Failures() == 1 && len(commonest) == 1 {
		text += ": " + commonest[0].Error
	} else if len(commonest) > 0 {
		text += ", and the commonest error is: " + commonest[0].Error
	}
	return text
}

// hasUnlistedNeeds reports whether a job is a then child whose siblings an assignment cannot list in a way that every worker understands.
func hasUnlistedNeeds(j *job) bool {
	return j.IsThen() && (j.Siblings().Total() == 1 || j.Siblings().Total()-1 > limits.Steps)
}

func whyParentWaits(b *batch) string {
	switch {
	case b != nil && b.Held():
		return "its children are being retried"
	case b == nil || b.Counts.Live() == 0:
		return "its children have ended, and it is about to end too"
	}
	text := fmt.Sprintf("it waits for its %s: %d pending, %d running, %d completed",
		countChildren(b.Total()), b.Counts[jobs.Pending], b.Counts[jobs.Assigned]+b.Counts[jobs.Running], b.Counts[jobs.Completed])
	if b.Broken() > 0 {
		text += fmt.Sprintf(", and %d did not complete", b.Broken())
	}
	return text + "; " + why.Command("batch show", b.Address(), "") + " follows them"
}
