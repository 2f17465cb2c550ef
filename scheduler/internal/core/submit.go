package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/scheduler/internal/core/why"
)

// mostHints bounds the misspelled types of one request for which a name is suggested.
const mostHints = 10

// Submit accepts all the jobs, or none. Each has its type, and has passed api.CheckJob.
func (c *Core) Submit(caller string, batch []*pb.NewJob) (*pb.SubmitReply, error) {
	if err := c.checkSubmit(caller, batch); err != nil {
		return nil, err
	}
	reply := &pb.SubmitReply{Ids: make([]string, len(batch))}
	for i, request := range batch {
		c.warn(reply, request.Type)
		reply.KnowsResources = reply.KnowsResources || new(placement.AskIn(request)).HasAmounts()
		if existing := c.existing(caller, request); existing != nil {
			reply.Ids[i], reply.Duplicates = existing.ID, append(reply.Duplicates, uint32(i))
			continue
		}
		spec := &pb.JobSpec{
			Id: request.Id, Type: request.Type, Tenant: request.Tenant, Priority: request.Priority,
			Payload: cmp.Or(request.Payload, "{}"), SubmittedBy: caller, Options: optionsOf(request, c.step.Now),
		}
		if spec.Id == "" {
			spec.Id = c.config.NewID()
		}
		reply.Ids[i] = c.create(spec).ID
	}
	return reply, nil
}

func optionsOf(request *pb.NewJob, now int64) *pb.JobOptions {
	notBefore := step.Instant(request.At)
	if delay := request.Delay.AsDuration(); delay > 0 {
		notBefore = now + int64(delay)
	}
	trace := wire.CleanTrace(request.Trace)
	if notBefore == 0 && trace == nil && request.DedupeKey == "" && request.ConcurrencyKey == "" && new(placement.AskIn(request)).Silent() {
		return nil
	}
	return &pb.JobOptions{
		DedupeKey: request.DedupeKey, NotBefore: notBefore, ConcurrencyKey: request.ConcurrencyKey, Require: request.Require, Trace: trace,
		Nodes: request.Nodes, Gpus: request.Gpus, Cpus: request.Cpus, Memory: request.Memory, Resources: request.Resources,
	}
}

func (c *Core) existing(caller string, request *pb.NewJob) *entry {
	if e := c.jobs.ByID(request.Id); e != nil {
		return e
	}
	if j := c.jobs.Twin(request.Type, caller, request.Tenant, request.DedupeKey); j != nil {
		return j.Entry
	}
	return nil
}

// checkSubmit counts only new jobs, so that the repeat of an accepted request is never refused.
func (c *Core) checkSubmit(caller string, batch []*pb.NewJob) error {
	var newTypes []string
	var all demand
	newClasses, byTenant := map[string]bool{}, map[string]demand{}
	for _, request := range batch {
		if e := c.existing(caller, request); e != nil {
			if c.keptApart(caller, e.Caller()) && e.ID == request.Id {
				return api.Errorf(api.ErrConflict, "another caller has a job with the id %s: choose another", request.Id)
			}
			continue
		}
		t, tenant, ask := c.types[request.Type], cmp.Or(request.Tenant, api.DefaultTenant), placement.AskIn(request)
		if t == nil {
			newTypes = append(newTypes, request.Type)
		}
		class := ask.ClassName()
		if class != "" && (t == nil || !t.HasClass(class)) {
			newClasses[request.Type+class] = true
		}
		more := demandOf(request.Tenant, request.Payload, request.DedupeKey, request.ConcurrencyKey, class)
		all, byTenant[tenant] = all.plus(more), byTenant[tenant].plus(more)
		if err := cmp.Or(c.checkNotATick(request.Id), c.admit(caller, request.Type, request.Tenant, &ask)); err != nil {
			return err
		}
	}
	for _, tenant := range slices.Sorted(maps.Keys(byTenant)) {
		if err := c.roomForTenant(caller, tenant, byTenant[tenant]); err != nil {
			return err
		}
	}
	if !c.hasRoom(caller, int(c.line.Classes().Total()), len(newClasses), limits.Classes, c.line.Classes) {
		return api.Errorf(api.ErrFull, "the live jobs of queue %s would pass the limit of %d different sets of required labels, nodes, GPUs, CPUs and named resources", c.config.Queue, limits.Classes)
	}
	return cmp.Or(c.roomForTypes(caller, newTypes...), c.roomInQueue(caller, all))
}

// beyondQuota returns an error for a job that would be over a quota even by itself.
func (c *Core) beyondQuota(typeName, tenantName string, ask *placement.Ask) error {
	t := c.types[typeName]
	if t == nil {
		t = &jobType{}
	}
	if ask.Silent() && !t.Service && t.Defaults.Each.IsZero() {
		return nil
	}
	if o := c.fleet.BeyondQuota(&t.Type.Type, &c.tenants.lookUp(tenantName).Tenant.Tenant, ask); o.Blocks() {
		return api.Errorf(api.ErrInvalid, "it can never fit a quota: %s", why.Quota(&o, c.config.Queue))
	}
	return nil
}

// admit is beyondQuota for a caller's request, whose refusal is an event.
func (c *Core) admit(caller, typeName, tenantName string, ask *placement.Ask) error {
	err := c.beyondQuota(typeName, tenantName, ask)
	if err != nil {
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_QUOTA_EXCEEDED, Actor: caller, Type: typeName, Tenant: tenantName, Detail: err.Error()})
	}
	return err
}

// warn tells a submitter if nothing is there to run a type.
func (c *Core) warn(reply *pb.SubmitReply, name string) {
	if t := c.types[name]; t != nil && (t.Executors > 0 || t.described() && c.awaited > 0) || reply.Warnings[name] != "" {
		return
	}
	if reply.Warnings == nil {
		reply.Warnings = map[string]string{}
	}
	var hint string
	// Each takes a look at every type.
	if len(reply.Warnings) < mostHints {
		hint = c.suggestType(name)
	}
	reply.Warnings[name] = fmt.Sprintf("no worker offers the type %q yet, so its jobs wait%s", name, hint)
}

func (c *Core) suggestType(name string) string {
	return spelling.Suggest(name, func(yield func(string) bool) {
		for t := range maps.Values(c.types) {
			if t.described() && !yield(t.Name) {
				return
			}
		}
	})
}
