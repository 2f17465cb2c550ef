package core

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// A pipeline's steps stay in the journal until the last has ended, so that
// results are at hand for the steps that need them.
type pipeline struct {
	id string
	// steps are in an order in which each comes after those that it needs.
	steps []*entry
	jobs  *table
}

func (c *Core) pipelineNamed(id string) *pipeline {
	p := c.pipelines[id]
	if p == nil {
		p = &pipeline{id: id, jobs: &c.jobs}
		c.pipelines[id] = p
	}
	return p
}

func (p *pipeline) step(name string) *entry { return p.jobs.byID(api.StepID(p.id, name)) }

// SubmitPipeline accepts all the steps, or none. The reply has the pipeline's id.
func (c *Core) SubmitPipeline(caller string, request *pb.NewPipeline) (*pb.SubmitReply, error) {
	if request.Id == "" {
		request.Id = c.config.NewID()
	}
	reply := &pb.SubmitReply{Ids: []string{request.Id}}
	if c.pipelines[request.Id] != nil {
		reply.Duplicates = []uint32{0}
		return reply, nil
	}
	steps, err := api.OrderSteps(request)
	if err != nil {
		return nil, api.Invalid(err)
	}
	var types []string
	for _, step := range steps {
		if id := api.StepID(request.Id, step.Name); c.jobs.byID(id) != nil {
			return nil, api.Errorf(api.ErrConflict, "step %q would be the job %s, which exists: give the pipeline another id", step.Name, id)
		}
		if err := c.admit(caller, step.Type, request.Tenant, ask{}); err != nil {
			return nil, fmt.Errorf("step %q: %w", step.Name, err)
		}
		types = append(types, step.Type)
	}
	if err := cmp.Or(c.roomForTypes(types...), c.roomForJobs(request.Tenant, len(steps))); err != nil {
		return nil, err
	}
	trace := wire.CleanTrace(request.Trace)
	for _, step := range steps {
		j := c.create(&pb.JobSpec{
			Id: api.StepID(request.Id, step.Name), Type: step.Type, Tenant: request.Tenant, Priority: step.Priority,
			Payload: cmp.Or(step.Payload, "{}"), SubmittedBy: caller,
			Options: &pb.JobOptions{Pipeline: request.Id, Step: step.Name, Needs: slices.Compact(slices.Sorted(slices.Values(step.Needs))), Trace: trace},
		})
		c.warn(reply, j.kind)
	}
	return reply, nil
}

// unmetNeed returns a step that j needs and that has not completed.
func (j *job) unmetNeed() *entry {
	for _, name := range j.options().GetNeeds() {
		if parent := j.pipeline.step(name); parent.state != completed {
			return parent
		}
	}
	return nil
}

// brokenNeed returns a step that a job needs and that has ended without completing.
func (c *Core) brokenNeed(spec *pb.JobSpec) *entry {
	for _, name := range spec.Options.GetNeeds() {
		if parent := c.pipelines[spec.Options.Pipeline].step(name); parent.state.Final() && parent.state != completed {
			return parent
		}
	}
	return nil
}

func (j *job) dependants() []*job {
	var found []*job
	for _, e := range j.pipeline.steps {
		if _, needs := slices.BinarySearch(e.job.options().Needs, j.options().Step); needs {
			found = append(found, e.job)
		}
	}
	return found
}

func (c *Core) stepEnded(j *job) {
	for _, child := range j.dependants() {
		switch {
		case child.state.Final():
		case j.state != completed:
			c.edit(child).Orphaned = true
			c.finish(child, canceled, "", orphanedBy(j.entry))
		case child.unmetNeed() == nil:
			c.edit(child).ReadyAt = c.now
			c.await(child)
		}
	}
}

func orphanedBy(parent *entry) string {
	verb := map[pb.JobState]string{failed: "failed", canceled: "was canceled", stale: "went stale"}[parent.state]
	return fmt.Sprintf("it needs step %q, which %s", parent.job.options().Step, verb)
}

func (c *Core) reviveDependants(j *job, caller, request string) {
	for _, child := range j.dependants() {
		if !child.status.GetOrphaned() {
			continue
		}
		if other := c.brokenNeed(child.spec); other != nil {
			c.edit(child).Error = orphanedBy(other)
		} else {
			c.reopen(child, caller, request)
		}
	}
}

func (c *Core) findPipeline(id string) (*pipeline, error) {
	if p := c.pipelines[id]; p != nil {
		return p, nil
	}
	return nil, c.noSuchPipeline(id)
}

func (c *Core) noSuchPipeline(id string) error {
	return api.Errorf(api.ErrNotFound, "there is no pipeline %.130q in queue %s", id, c.config.Queue)
}

// ShowPipeline lists a pipeline's jobs.
func (c *Core) ShowPipeline(id string) (*pb.PipelineJobs, error) {
	p, err := c.findPipeline(id)
	if err != nil {
		return nil, err
	}
	jobs := &pb.PipelineJobs{}
	for _, e := range p.steps {
		jobs.Ids = append(jobs.Ids, e.id)
	}
	return jobs, nil
}

// CancelPipeline stops every step that is live.
func (c *Core) CancelPipeline(caller, id string) error {
	p, err := c.findPipeline(id)
	if err != nil {
		return err
	}
	for _, e := range p.steps {
		if !e.state.Final() {
			c.cancel(e.job, caller, canceledBy(caller, "its pipeline was canceled"))
		}
	}
	return nil
}

// ParentResult gives an attempt the result of a step that its job needs.
func (c *Core) ParentResult(name subjects.Worker, request *pb.ParentRequest) (*pb.ParentResult, error) {
	var a *attempt
	if w := c.sender(name); w != nil {
		a = w.attempts[request.Token]
	}
	if a == nil || a.job == nil {
		return nil, api.Errorf(api.ErrConflict, "the attempt has ended")
	}
	if !slices.Contains(a.job.options().GetNeeds(), request.Step) {
		return nil, api.Errorf(api.ErrNotFound, "job %s does not need a step %.80q", a.job.id, request.Step)
	}
	return &pb.ParentResult{Result: a.job.pipeline.step(request.Step).job.status.Result}, nil
}
