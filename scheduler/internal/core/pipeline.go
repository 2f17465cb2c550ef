package core

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/subjects"
)

type pipeline = jobs.Pipeline[live]

// SubmitPipeline accepts all the steps, or none. The request has an id, and has been through api.OrderSteps.
func (c *Core) SubmitPipeline(caller string, request *pb.NewPipeline) (*pb.SubmitReply, error) {
	reply := &pb.SubmitReply{Ids: []string{request.Id}}
	if p := c.jobs.Pipeline(request.Id); p != nil && c.keptApart(caller, p.Steps[0].Caller()) {
		return nil, api.Errorf(api.ErrConflict, "another caller has a pipeline with the id %s: choose another", request.Id)
	} else if p != nil {
		reply.Duplicates = []uint32{0}
		return reply, nil
	}
	var types []string
	var all demand
	for _, s := range request.Steps {
		if id := api.StepID(request.Id, s.Name); c.jobs.ByID(id) != nil {
			return nil, api.Errorf(api.ErrConflict, "step %q would be the job %s, which exists: give the pipeline another id", s.Name, id)
		}
		if err := c.admit(caller, s.Type, request.Tenant, &placement.Ask{}); err != nil {
			return nil, fmt.Errorf("step %q: %w", s.Name, err)
		}
		types, all = append(types, s.Type), all.plus(demandOf(request.Tenant, request.Id, s.Payload, strings.Join(s.Needs, "  ")))
	}
	if err := cmp.Or(c.roomForTypes(caller, types...), c.roomForJobs(caller, request.Tenant, all)); err != nil {
		return nil, err
	}
	trace := wire.CleanTrace(request.Trace)
	for _, s := range request.Steps {
		c.create(&pb.JobSpec{
			Id: api.StepID(request.Id, s.Name), Type: s.Type, Tenant: request.Tenant, Priority: s.Priority,
			Payload: cmp.Or(s.Payload, "{}"), SubmittedBy: caller,
			Options: &pb.JobOptions{Pipeline: request.Id, Step: s.Name, Needs: s.Needs, Trace: trace},
		})
		c.warn(reply, s.Type)
	}
	return reply, nil
}

// stepEnded has the steps that wait go into line or be canceled. One pass does that for all that end in a step.
func (c *Core) stepEnded(p *pipeline) {
	if p.Stirred {
		return
	}
	p.Stirred = true
	c.step.Defer(func(budget *int) bool {
		anyBroken := false
		for _, e := range p.Steps {
			if j := e.Job; e.State() == jobs.Pending && !j.Live.Ready() && !j.Live.Delayed() {
				if j.UnmetNeed() == nil {
					c.jobs.Edit(j).ReadyAt = c.step.Now
					c.await(j)
					*budget--
				} else if anyBroken && c.orphan(j) {
					*budget--
				}
			}
			anyBroken = anyBroken || e.Broken()
		}
		p.Stirred, *budget = false, *budget-len(p.Steps)/32
		return true
	})
}

// endIfOutgrown follows a step that has completed. Results take room until their pipeline ends, so to make it wait would free nothing.
func (c *Core) endIfOutgrown(j *job) {
	full := c.outgrown(j, j.Status().Result)
	if full == nil {
		return
	}
	for _, e := range j.Pipeline.Steps {
		if e.State() == jobs.Pending {
			c.cancel(e.Job, "", "there is no room for more results of its pipeline: "+full.Error())
		}
	}
}

// orphan cancels a job if a step that it needs has ended without completing, and reports whether it did.
func (c *Core) orphan(j *job) bool {
	parent := j.BrokenNeed()
	if parent != nil {
		c.jobs.Edit(j).Orphaned = true
		c.finish(j, jobs.Canceled, "", orphanedBy(parent))
	}
	return parent != nil
}

func orphanedBy(parent *entry) string {
	verb := "failed"
	switch parent.State() {
	case jobs.Canceled:
		verb = "was canceled"
	case jobs.Stale:
		verb = "went stale"
	}
	return fmt.Sprintf("it needs step %q, which %s", parent.StepName(), verb)
}

// reviveSteps follows the retry of a step.
func (c *Core) reviveSteps(p *pipeline, caller, request string) {
	for _, e := range p.Steps {
		j := e.Job
		if !j.Status().GetOrphaned() {
			continue
		}
		if other := j.BrokenNeed(); other == nil {
			c.reopen(j, caller, request)
		} else if reason := orphanedBy(other); reason != j.Status().Error {
			c.jobs.Edit(j).Error = reason
		}
	}
}

func (c *Core) findPipeline(id string) (*pipeline, error) {
	if p := c.jobs.Pipeline(id); p != nil {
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
	list := &pb.PipelineJobs{}
	for _, e := range p.Steps {
		list.Ids = append(list.Ids, e.ID)
	}
	return list, nil
}

// StepRecords is nil if there is no such pipeline.
func (c *Core) StepRecords(id string) (records []Found) {
	if p := c.jobs.Pipeline(id); p != nil {
		for _, e := range p.Steps {
			records = append(records, recordOf(e))
		}
	}
	return records
}

// CancelPipeline stops every step that is live.
func (c *Core) CancelPipeline(caller, id string) error {
	p, err := c.findPipeline(id)
	if err != nil {
		return err
	}
	for _, e := range p.Steps {
		if !e.State().Final() {
			c.cancel(e.Job, caller, canceledBy(caller, "its pipeline was canceled"))
		}
	}
	return nil
}

// ParentResult gives an attempt the result of a step that its job needs.
func (c *Core) ParentResult(name subjects.Worker, request *pb.ParentRequest) (*pb.ParentResult, error) {
	var a *attempt
	if w := c.sender(name); w != nil {
		a = w.attempts.byToken[request.Token]
	}
	if a == nil || a.job == nil {
		return nil, api.Errorf(api.ErrConflict, "the attempt has ended")
	}
	if !slices.Contains(a.job.Options().GetNeeds(), request.Step) {
		return nil, api.Errorf(api.ErrNotFound, "job %s does not need a step %.80q", a.job.ID, request.Step)
	}
	return &pb.ParentResult{Result: a.job.Pipeline.Step(request.Step).Job.Status().Result}, nil
}
