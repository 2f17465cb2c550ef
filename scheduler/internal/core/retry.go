package core

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// holdPatience is how long children are held for a retry whose caller has gone quiet.
const holdPatience = 15 * time.Second

// A Retry is a request to reopen jobs that ended without completing. It can take several steps.
type Retry struct {
	Caller string
	// Fetched is where the caller puts the records that Core.Retry asks for.
	Fetched map[jobs.Place]*pb.Job
	Reply   *pb.ChangeJobsReply
	token   string
	// todo has the next job last.
	todo []retried
	held map[*batch]bool
}

// A retried job is one that the request names, or descends from that.
type retried struct{ id, asked string }

// NewRetry has done nothing yet.
func NewRetry(caller string, request *pb.ChangeJobsRequest) *Retry {
	r := &Retry{
		Caller: caller, Fetched: map[jobs.Place]*pb.Job{}, Reply: &pb.ChangeJobsReply{Refused: map[string]*pb.Error{}},
		token: limits.Clip(request.Request, limits.Label), held: map[*batch]bool{},
	}
	for _, id := range slices.Backward(request.Ids) {
		r.todo = append(r.todo, retried{id, id})
	}
	return r
}

// Done reports whether the reply is whole.
func (r *Retry) Done() bool { return len(r.todo) == 0 }

// Retry does a slice of one. The records of finished jobs lie in history, so it returns the places of those that it needs next.
func (c *Core) Retry(r *Retry) (missing []jobs.Place) {
	asked := map[jobs.Place]bool{}
	for budget, ahead := step.Slice, 0; budget > 0 && ahead < len(r.todo); {
		next := r.todo[len(r.todo)-1-ahead]
		e := c.jobs.ByID(next.id)
		kin, siblings := c.neededFor(e, budget)
		budget -= 1 + len(kin) + len(siblings)
		for _, member := range slices.Concat(kin, siblings) {
			if !asked[member.Place()] && member.Record(r.Fetched) == nil {
				missing, asked[member.Place()] = append(missing, member.Place()), true
			}
		}
		if len(missing) > 0 {
			ahead++
			continue
		}
		r.todo = r.todo[:len(r.todo)-1]
		if err := c.retry(r, next, e, siblings); err != nil && r.Reply.Refused[next.asked] == nil {
			refusal := api.AsError(err)
			if asked := c.jobs.ByID(next.asked); next.id != next.asked && asked != nil && !asked.State().Final() {
				refusal = api.Errorf(refusal, "job %s was retried, but not all of its children: %v", next.asked, err)
			}
			r.Reply.Refused[next.asked] = refusal
		}
	}
	for b := range r.held {
		c.holds[b] = c.step.After(holdPatience)
		if r.Done() {
			c.holds[b] = c.step.Now
		}
	}
	return missing
}

// lineOf lists a job, its parent, and so on up.
func lineOf(e *entry) (line []*entry) {
	for ; e != nil; e = e.Parent() {
		line = append(line, e)
	}
	return line
}

// neededFor lists what a retry must bring back from history. kin are the job and those above it, with the steps of their pipeline.
// siblings are up to so many of the children whose results a then child will read.
func (c *Core) neededFor(e *entry, most int) (kin, siblings []*entry) {
	for _, member := range lineOf(e) {
		if p := member.Pipeline(); member.Job == nil && p != nil {
			kin = append(kin, p.Steps()...)
		} else if member.Job == nil {
			kin = append(kin, member)
		}
	}
	for _, b := range c.joinsInHistory(e) {
		for sibling := range b.From(0) {
			if len(siblings) == most {
				break
			}
			if sibling.Job == nil {
				siblings = append(siblings, sibling)
			}
		}
	}
	return kin, siblings
}

// joinsInHistory lists the sets of children with a then child that must be in the journal before a job is reopened, and are not.
func (c *Core) joinsInHistory(e *entry) (joins []*batch) {
	if e == nil || c.hasBrokenChildren(e) {
		return nil
	}
	joins = append(joins, c.jobs.ChildrenOf(e))
	for _, member := range lineOf(e) {
		joins = append(joins, member.Siblings())
	}
	return slices.DeleteFunc(joins, func(b *batch) bool { return b.Then() == nil || b.InHistory() == 0 })
}

func (c *Core) hasBrokenChildren(e *entry) bool {
	b := c.jobs.ChildrenOf(e)
	return b != nil && b.Broken() > 0
}

func (c *Core) retry(r *Retry, item retried, e *entry, siblings []*entry) error {
	if e == nil {
		return c.noSuchJob(item.id)
	}
	if repeated := r.token != "" && e.Record(r.Fetched).Status.GetRetryRequest() == r.token; repeated || item.id != item.asked && !e.Broken() {
		if !e.State().Final() {
			c.retryChildren(r, item, e)
		}
		return nil
	}
	if err := c.checkRetry(e, siblings, r.Fetched); err != nil {
		return err
	}
	if c.hasBrokenChildren(e) {
		// The first of them to be retried reopens it. So it stays as it is if all are refused.
		c.retryChildren(r, item, e)
		return nil
	}
	for _, sibling := range siblings {
		c.hold(r, sibling.Siblings())
		c.jobs.Withdraw(sibling, r.Fetched)
	}
	if len(c.joinsInHistory(e)) > 0 {
		r.todo = append(r.todo, item)
		return nil
	}
	for _, member := range slices.Backward(lineOf(e)) {
		if c.jobs.Withdraw(member, r.Fetched); member.State().Final() {
			c.reopen(member.Job, r)
			c.reviveAfter(member, r)
		}
	}
	return nil
}

// retryChildren is how a parent is retried, since its program has done its part.
func (c *Core) retryChildren(r *Retry, item retried, parent *entry) {
	b := c.jobs.ChildrenOf(parent)
	if b == nil {
		return
	}
	c.hold(r, b)
	for child := range b.Before(math.MaxUint64) {
		if child.Broken() {
			r.todo = append(r.todo, retried{child.ID, item.asked})
		}
	}
}

func (c *Core) hold(r *Retry, b *batch) {
	if r.held[b] = true; !b.Held() {
		c.jobs.Hold(b, true)
	}
}

// releaseHolds lets those children go on whose retry has ended, or been given up.
func (c *Core) releaseHolds() {
	var due []*batch
	for b, until := range c.holds {
		if until <= c.step.Now {
			due = append(due, b)
		} else {
			c.step.WakeBy(until)
		}
	}
	slices.SortFunc(due, func(a, b *batch) int { return cmp.Compare(a.Ordinal, b.Ordinal) })
	for _, b := range due {
		delete(c.holds, b)
		c.jobs.Hold(b, false)
		c.childEnded(b)
	}
}

func (c *Core) checkRetry(e *entry, siblings []*entry, fetched map[jobs.Place]*pb.Job) error {
	switch children := c.jobs.ChildrenOf(e); {
	case e.Skipped():
		return api.Errorf(api.ErrConflict, "job %s was skipped, so there is nothing to retry", e.ID)
	case !e.Broken():
		return api.Errorf(api.ErrConflict, "job %s is %s: only a failed, canceled or stale job can be retried", e.ID, e.State().Word())
	case e.HasChildren() && (children.Kept() == 0 || children.ForgottenBroken() > 0):
		return api.Errorf(api.ErrNotFound, "job %s cannot be retried: its program has run, and its children are no longer kept", e.ID)
	}
	spec := e.Record(fetched).Spec
	if twin := c.jobs.Twin(spec.Type, jobs.KeyHolder(spec), spec.Tenant, spec.Options.GetDedupeKey()); twin != nil {
		return api.Errorf(api.ErrConflict, "job %s has the same dedupe key as job %s, which is live", e.ID, twin.ID)
	}
	// The job stays its submitter's, whoever retries it.
	in := intake{caller: spec.SubmittedBy}
	for _, member := range lineOf(e) {
		if err := c.checkRevival(e, member, fetched); err != nil {
			return err
		}
		if member.State().Final() {
			in.types = append(in.types, member.Type.Name)
			in.add(member.Tenant(), demandOf(member.GivenTenant()).plus(payloadOf(member.Record(fetched).Spec)))
		}
		if p := member.Pipeline(); p != nil && member.Job == nil {
			siblings = slices.Concat(siblings, p.Steps())
		}
	}
	for _, other := range siblings {
		if record := other.Record(fetched); other != e {
			in.add(other.Tenant(), demand{bytes: demandOf(record.Status.GetResult()).plus(payloadOf(record.Spec)).bytes})
		}
	}
	return cmp.Or(c.beyondQuota(spec.Type, spec.Tenant, new(placement.AskOf(spec.Options))), c.admit(&in))
}

// checkRevival is for the job that is retried, and for each above it.
func (c *Core) checkRevival(e, member *entry, fetched map[jobs.Place]*pb.Job) error {
	siblings, options := member.Siblings(), member.Record(fetched).Spec.Options
	switch then, children := siblings.Then(), c.jobs.ChildrenOf(member); {
	case !member.Pipeline().Whole(fetched):
		return api.Errorf(api.ErrNotFound, "job %s cannot be retried: other steps of its pipeline are no longer kept", e.ID)
	case siblings != nil && (siblings.Parent == nil || then != nil && siblings.Kept() != siblings.Total()):
		return api.Errorf(api.ErrNotFound, "job %s cannot be retried: job %s, or some of its children, are no longer kept", e.ID, siblings.Name)
	case !member.State().Final():
		return nil
	case children != nil && c.beingCanceled(children):
		return api.Errorf(api.ErrConflict, "the children of job %s are still being canceled: retry once they have ended", member.ID)
	}
	if later := parentAfter(member, fetched); later != nil {
		return api.Errorf(api.ErrConflict, "job %s cannot be retried: job %s has run after it and made children, so that cannot run again; submit the work anew", e.ID, later.ID)
	}
	for b := range member.Batches {
		if b.Kind == jobs.Run && c.beingCanceled(b) {
			return api.Errorf(api.ErrConflict, "the run of job %s is still being canceled: retry it once that has ended", member.ID)
		} else if b.Stop().GetThrough() != 0 {
			return api.Errorf(api.ErrConflict, "the batch %s is still being canceled: retry job %s once that has ended", b.Name, e.ID)
		}
	}
	if options.GetWhen() > pb.When_WHEN_COMPLETED || member.HasChildren() {
		return nil
	}
	if member.IsThen() && siblings.Broken() > 1 {
		return api.Errorf(api.ErrConflict, "job %s needs the other children of job %s, and not all of them completed: retry that job", member.ID, siblings.Name)
	}
	for _, name := range options.GetNeeds() {
		if need := member.Pipeline().Step(name); need.Broken() {
			return api.Errorf(api.ErrConflict, "job %s needs job %s, which is %s: retry that one", member.ID, need.ID, need.State().Word())
		}
	}
	return nil
}

// parentAfter returns a job that waited for one and has since made children, or nil. Only cleaning up leads to that, if the one is broken.
func parentAfter(e *entry, fetched map[jobs.Place]*pb.Job) *entry {
	if then := e.Siblings().Then(); then != nil && then != e && then.HasChildren() {
		return then
	}
	if p := e.Pipeline(); p != nil {
		after := map[string]bool{e.NameInFamily(): true}
		for step := range p.From(e.Ordinal + 1) {
			if slices.ContainsFunc(step.Record(fetched).Spec.Options.Needs, func(name string) bool { return after[name] }) {
				if after[step.NameInFamily()] = true; step.HasChildren() {
					return step
				}
			}
		}
	}
	return nil
}
