package core

import (
	"cmp"
	"maps"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/why"
)

// An intake is jobs that are made together, all or none.
type intake struct {
	caller string
	// unasked is set if no request is refused with them, so that a quota makes no event.
	unasked bool
	// anyQuota is set for work whose quotas may change along with it.
	anyQuota bool

	all       demand
	byTenant  map[string]demand
	types     []string
	classes   map[string]bool
	newFormat bool
}

// consider adds a job, and returns why it could never be made.
func (c *Core) consider(in *intake, job *pb.NewJob) error {
	if c.weigh(in, job); in.anyQuota {
		return c.checkBatch(in.caller, job.Batch)
	}
	err := c.beyondQuota(job.Type, job.Tenant, new(placement.AskIn(job)))
	if err != nil && !in.unasked {
		c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_QUOTA_EXCEEDED, Actor: in.caller, Type: job.Type, Tenant: job.Tenant, Detail: err.Error()})
	}
	return cmp.Or(err, c.checkBatch(in.caller, job.Batch))
}

func (c *Core) weigh(in *intake, job *pb.NewJob) {
	t, ask := c.types[job.Type], placement.AskIn(job)
	if t == nil && !slices.Contains(in.types[max(len(in.types)-1, 0):], job.Type) {
		in.types = append(in.types, job.Type)
	}
	if job.Batch != "" {
		ask.Batches[1] = c.jobs.Batch(jobs.Named, job.Batch).Limit()
	}
	class := ask.ClassName()
	in.addClass(t, job.Type, class)
	more := demandOf(job.Tenant, job.Payload, job.DedupeKey, job.ConcurrencyKey, job.Batch, class)
	more.bytes += int64(sizeOf(job.Tags) + sizeOf(job.Prefer))
	in.add(job.Tenant, more)
	in.newFormat = in.newFormat || api.JobNeedsRelease2(job)
}

func (in *intake) addClass(t *jobType, typeName, class string) {
	if class == "" || t != nil && t.HasClass(class) {
		return
	}
	if in.classes == nil {
		in.classes = map[string]bool{}
	}
	in.classes[typeName+class] = true
}

func (in *intake) add(tenant string, more demand) {
	if in.byTenant == nil {
		in.byTenant = map[string]demand{}
	}
	tenant = cmp.Or(tenant, api.DefaultTenant)
	in.all, in.byTenant[tenant] = in.all.plus(more), in.byTenant[tenant].plus(more)
}

// admit is the last check. If it passes, the jobs must be made.
func (c *Core) admit(in *intake) error {
	for _, tenant := range slices.Sorted(maps.Keys(in.byTenant)) {
		if err := c.roomForTenant(in.caller, tenant, in.byTenant[tenant]); err != nil {
			return err
		}
	}
	if err := c.roomBesideTenants(in); err != nil || !in.newFormat {
		return err
	}
	return c.useNewFormat()
}

func (c *Core) roomBesideTenants(in *intake) error {
	return cmp.Or(c.roomForClasses(in.caller, len(in.classes)), c.roomForTypes(in.caller, in.types...), c.roomInQueue(in.caller, in.all))
}

func (c *Core) roomForClasses(caller string, more int) error {
	if c.hasRoom(caller, int(c.line.Classes().Total()), more, limits.Classes, c.line.Classes) {
		return nil
	}
	return api.Errorf(api.ErrFull, "the live jobs of queue %s would pass the limit of %d different sets of required labels, nodes, GPUs, CPUs, named resources and batches with a max_running",
		c.config.Queue, limits.Classes)
}

// useNewFormat comes before a change that an admin of release 1 would misread, and refuses it while there is one.
func (c *Core) useNewFormat() error {
	if c.config.OlderAdmin != nil {
		if admin := c.config.OlderAdmin(); admin != "" {
			return api.Errorf(api.ErrConflict, "%s, and admin %s is not: upgrade it; nothing was changed", api.OldAdmin, admin)
		}
	}
	c.out.NewFormat = true
	return nil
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

// specFor is for a job that has been admitted.
func (c *Core) specFor(caller string, job *pb.NewJob) *pb.JobSpec {
	spec := &pb.JobSpec{
		Id: job.Id, Type: job.Type, Tenant: job.Tenant, Priority: job.Priority, Batch: job.Batch,
		Payload: cmp.Or(job.Payload, "{}"), SubmittedBy: caller, Options: api.StoredOptions(job, c.step.Now),
	}
	if spec.Id == "" {
		spec.Id = c.config.NewID()
	}
	return spec
}

// optionsIn returns a new spec's options, for more to be set.
func optionsIn(spec *pb.JobSpec) *pb.JobOptions {
	if spec.Options == nil {
		spec.Options = &pb.JobOptions{}
	}
	return spec.Options
}
