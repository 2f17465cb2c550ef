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

// Submit accepts all the jobs, or none. Each has its type, and has passed api.CheckJob.
func (c *Core) Submit(caller string, batch []*pb.NewJob) (*pb.SubmitReply, error) {
	if err := c.checkSubmit(caller, batch); err != nil {
		return nil, err
	}
	reply := &pb.SubmitReply{Ids: make([]string, len(batch))}
	for i, request := range batch {
		t := c.typeNamed(request.Type)
		c.warn(reply, t)
		reply.KnowsResources = reply.KnowsResources || new(placement.AskIn(request)).HasAmounts()
		if existing := c.existing(t, request); existing != nil {
			reply.Ids[i], reply.Duplicates = existing.ID, append(reply.Duplicates, uint32(i))
			continue
		}
		spec := &pb.JobSpec{
			Id: request.Id, Type: t.Name, Tenant: request.Tenant, Priority: request.Priority,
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

func (c *Core) existing(t *jobType, request *pb.NewJob) *entry {
	if e := c.jobs.ByID(request.Id); e != nil {
		return e
	}
	if t != nil && request.DedupeKey != "" {
		if j := t.jobs.WithKey(request.DedupeKey); j != nil {
			return j.Entry
		}
	}
	return nil
}

// checkSubmit counts only new jobs, so that the repeat of an accepted request is never refused.
func (c *Core) checkSubmit(caller string, batch []*pb.NewJob) error {
	var newTypes []string
	fresh, newClasses, byTenant := 0, map[string]bool{}, map[string]int{}
	for _, request := range batch {
		t := c.types[request.Type]
		if t == nil {
			newTypes = append(newTypes, request.Type)
		}
		if c.existing(t, request) != nil {
			continue
		}
		fresh++
		byTenant[cmp.Or(request.Tenant, api.DefaultTenant)]++
		ask := placement.AskIn(request)
		if name := ask.ClassName(); name != "" && (t == nil || !t.HasClass(name)) {
			newClasses[request.Type+name] = true
		}
		if err := c.admit(caller, request.Type, request.Tenant, &ask); err != nil {
			return err
		}
	}
	for _, tenant := range slices.Sorted(maps.Keys(byTenant)) {
		if err := c.roomForTenant(tenant, byTenant[tenant]); err != nil {
			return err
		}
	}
	if len(newClasses) > 0 && c.line.Classes()+len(newClasses) > limits.Classes {
		return api.Errorf(api.ErrFull, "the live jobs of queue %s have %d different sets of required labels, nodes, GPUs, CPUs and named resources, which is the limit", c.config.Queue, limits.Classes)
	}
	return cmp.Or(c.roomForTypes(newTypes...), c.roomInQueue(fresh))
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
func (c *Core) warn(reply *pb.SubmitReply, t *jobType) {
	if t.Executors > 0 || reply.Warnings[t.Name] != "" || t.described() && c.awaited > 0 {
		return
	}
	if reply.Warnings == nil {
		reply.Warnings = map[string]string{}
	}
	reply.Warnings[t.Name] = fmt.Sprintf("no worker offers the type %q yet, so its jobs wait%s", t.Name, c.suggestType(t.Name))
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
