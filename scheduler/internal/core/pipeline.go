package core

import (
	"fmt"
	"strings"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// SubmitPipeline accepts all the steps, or none. The request has an id, and has been through api.OrderSteps.
func (c *Core) SubmitPipeline(caller string, request *pb.NewPipeline) (*pb.SubmitReply, error) {
	reply := &pb.SubmitReply{Ids: []string{request.Id}}
	if p := c.pipeline(request.Id); p != nil && c.keptApart(caller, p.Caller) {
		return nil, api.Errorf(api.ErrConflict, "another caller has a pipeline with the id %s: choose another", request.Id)
	} else if p != nil {
		reply.Duplicates = []uint32{0}
		return reply, nil
	}
	for _, s := range request.Steps {
		if err := c.checkIDIsFree(caller, api.StepID(request.Id, s.Name)); err != nil {
			return nil, err
		}
	}
	if err := c.startPipeline(&intake{caller: caller}, request, ""); err != nil {
		return nil, err
	}
	for _, s := range request.Steps {
		c.warn(reply, s.Type)
	}
	return reply, nil
}

func (c *Core) startPipeline(in *intake, request *pb.NewPipeline, schedule string) error {
	steps := make([]*pb.NewJob, len(request.Steps))
	for i, s := range request.Steps {
		if steps[i] = api.JobOfStep(request, s); c.jobs.ByID(steps[i].Id) != nil {
			return api.Errorf(api.ErrConflict, "step %q would be the job %s, which exists: give the pipeline another id", s.Name, steps[i].Id)
		}
		if err := c.consider(in, steps[i]); err != nil {
			return fmt.Errorf("step %q: %w", s.Name, err)
		}
		in.add(steps[i].Tenant, demand{bytes: int64(len(request.Id) + len(strings.Join(s.Needs, "  ")))})
		in.newFormat = in.newFormat || s.When > pb.When_WHEN_COMPLETED
	}
	if err := c.admit(in); err != nil {
		return err
	}
	c.jobs.Retire(jobs.Pipeline, request.Id)
	for i, s := range request.Steps {
		spec := c.specFor(in.caller, steps[i])
		o := optionsIn(spec)
		if o.Pipeline, o.Step, o.Needs, o.Schedule = request.Id, s.Name, s.Needs, schedule; s.When > pb.When_WHEN_COMPLETED {
			o.When = s.When
		}
		c.createMember(spec, steps[i])
	}
	return nil
}

// stepEnded has the steps that wait go into line or be canceled. One pass does that for all that end in a step.
func (c *Core) stepEnded(p *batch) {
	if p.Stirred {
		return
	}
	p.Stirred = true
	c.step.Defer(func(budget *int) bool {
		for _, e := range p.Steps() {
			if j := e.Job; waitsToRun(e) && !inLine(j) {
				if c.reconsider(j); inLine(j) || j.State().Final() {
					*budget--
				}
			}
		}
		p.Stirred, *budget = false, *budget-len(p.Steps())/32
		return true
	})
}

// endIfOutgrown follows a job that has completed. Its family may keep its result until the last of them ends, so to make them wait would free nothing.
func (c *Core) endIfOutgrown(j *job) {
	if j.Pipeline() == nil && j.Siblings().Then() == nil || j.Family().Stop().GetThrough() != 0 {
		return
	}
	full := c.outgrown(j, j.Status().Result)
	switch p := j.Pipeline(); {
	case full == nil:
	case p == nil:
		c.cancelAll(j.Siblings(), "", "there is no room for more results of its parent's children: "+full.Error())
	default:
		for _, e := range p.Steps() {
			if e.State() == jobs.Pending || isHeldAhead(e) {
				c.cancel(e.Job, "", "there is no room for more results of its pipeline: "+full.Error())
			}
		}
	}
}

// orphan cancels a job that needs one which did not complete. A retry of that revives it.
func (c *Core) orphan(j *job) {
	c.jobs.Edit(j).Orphaned = true
	c.finish(j, jobs.Canceled, whyOrphaned(j))
}

func whyOrphaned(j *job) string {
	if _, need := j.Verdict(); need != nil {
		return fmt.Sprintf("it needs step %q, which %s", need.NameInFamily(), howItEnded(need))
	}
	return "it needs the other children of its parent, and not all of them completed"
}

func whySkipped(j *job, need *entry) string {
	switch {
	case need != nil:
		return fmt.Sprintf("it needs step %q, which was skipped", need.NameInFamily())
	case j.IsThen():
		return "it runs only if another child does not complete"
	}
	return "it runs only if a step that it needs does not complete"
}

// pipeline is nil for one whose steps are not kept.
func (c *Core) pipeline(id string) *batch {
	if p := c.jobs.Batch(jobs.Pipeline, id); p.Kept() > 0 {
		return p
	}
	return nil
}

func (c *Core) noSuchPipeline(id string) error {
	return api.Errorf(api.ErrNotFound, "there is no pipeline %.130q in queue %s", id, c.config.Queue)
}

// ShowPipeline lists a pipeline's jobs.
func (c *Core) ShowPipeline(id string) (*pb.PipelineJobs, error) {
	p := c.pipeline(id)
	if p == nil {
		return nil, c.noSuchPipeline(id)
	}
	list := &pb.PipelineJobs{}
	for _, e := range p.Steps() {
		list.Ids = append(list.Ids, e.ID)
	}
	return list, nil
}

// StepRecords is nil if there is no such pipeline.
func (c *Core) StepRecords(id string) (records []Found) {
	if p := c.pipeline(id); p != nil {
		for _, e := range p.Steps() {
			records = append(records, recordOf(e))
		}
	}
	return records
}

// CancelPipeline stops every step that is live.
func (c *Core) CancelPipeline(caller, id string) error {
	p := c.pipeline(id)
	if p == nil {
		return c.noSuchPipeline(id)
	}
	c.cancelSteps(p, caller, canceledBy(caller, "its pipeline was canceled"))
	return nil
}

func (c *Core) cancelSteps(p *batch, caller, reason string) {
	for _, e := range p.Steps() {
		if !e.State().Final() {
			c.cancel(e.Job, caller, reason)
		}
	}
}
