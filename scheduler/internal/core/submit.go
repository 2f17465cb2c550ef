package core

import (
	"cmp"
	"fmt"
	"maps"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Submit accepts all the jobs, or none. Each has its type, and has passed api.CheckJob.
func (c *Core) Submit(caller string, jobs []*pb.NewJob) (*pb.SubmitReply, error) {
	if err := c.checkSubmit(caller, jobs); err != nil {
		return nil, err
	}
	reply := &pb.SubmitReply{Ids: make([]string, len(jobs))}
	for i, request := range jobs {
		kind := c.typeNamed(request.Type)
		c.warn(reply, kind)
		if existing := c.existing(kind, request); existing != nil {
			reply.Ids[i], reply.Duplicates = existing.id, append(reply.Duplicates, uint32(i))
			continue
		}
		spec := &pb.JobSpec{
			Id: request.Id, Type: kind.name, Tenant: request.Tenant, Priority: request.Priority,
			Payload: cmp.Or(request.Payload, "{}"), SubmittedBy: caller, Options: c.optionsOf(request),
		}
		if spec.Id == "" {
			spec.Id = c.config.NewID()
		}
		reply.Ids[i] = c.create(spec).id
	}
	return reply, nil
}

func (c *Core) optionsOf(request *pb.NewJob) *pb.JobOptions {
	notBefore := instant(request.At)
	if delay := request.Delay.AsDuration(); delay > 0 {
		notBefore = c.after(delay)
	}
	trace := wire.CleanTrace(request.Trace)
	if notBefore == 0 && trace == nil && request.DedupeKey == "" && request.ConcurrencyKey == "" && askIn(request).empty() {
		return nil
	}
	return &pb.JobOptions{
		DedupeKey: request.DedupeKey, NotBefore: notBefore, ConcurrencyKey: request.ConcurrencyKey, Require: request.Require, Trace: trace,
		Nodes: request.Nodes, Gpus: request.Gpus,
	}
}

func (c *Core) existing(kind *jobType, request *pb.NewJob) *entry {
	if e := c.jobs.byID(request.Id); e != nil {
		return e
	}
	if kind != nil && request.DedupeKey != "" {
		if j := kind.liveKeys[request.DedupeKey]; j != nil {
			return j.entry
		}
	}
	return nil
}

// checkSubmit counts only new jobs, so that the repeat of an accepted request is never refused.
func (c *Core) checkSubmit(caller string, jobs []*pb.NewJob) error {
	var newTypes []string
	fresh, newRoutes, byTenant := 0, map[string]bool{}, map[string]int{}
	for _, request := range jobs {
		kind := c.types[request.Type]
		if kind == nil {
			newTypes = append(newTypes, request.Type)
		}
		if c.existing(kind, request) != nil {
			continue
		}
		fresh++
		tenant := cmp.Or(request.Tenant, api.DefaultTenant)
		byTenant[tenant]++
		if err := c.roomForTenant(tenant, byTenant[tenant]); err != nil {
			return err
		}
		if name := askIn(request).routeName(); name != "" && (kind == nil || kind.routes[name] == nil) {
			newRoutes[request.Type+name] = true
		}
		if err := c.admit(caller, request.Type, request.Tenant, askIn(request)); err != nil {
			return err
		}
	}
	if len(newRoutes) > 0 && c.routeCount+len(newRoutes) > limits.Classes {
		return api.Errorf(api.ErrFull, "the live jobs of queue %s have %d different sets of required labels, nodes and GPUs, which is the limit", c.config.Queue, limits.Classes)
	}
	return cmp.Or(c.roomForTypes(newTypes...), c.roomInQueue(fresh))
}

func (c *Core) roomForJobs(tenant string, n int) error {
	return cmp.Or(c.roomInQueue(n), c.roomForTenant(tenant, n))
}

func (c *Core) roomForTenant(name string, n int) error {
	name, live, own := cmp.Or(name, api.DefaultTenant), 0, 0
	if t := c.tenants[name]; t != nil {
		live, own = t.live, t.settings.MaxBacklog
	}
	if limit := cmp.Or(own, c.settings.TenantBacklog); live+n > limit {
		return api.Errorf(api.ErrFull, "tenant %q has %s, and %d more would pass its limit of %d: wait, or raise it with `muster %s max_backlog=N`",
			name, spelling.Count(live, "live job"), n, limit, tenantSet(name))
	}
	return nil
}

func (c *Core) roomInQueue(n int) error {
	switch live := c.jobs.counts.live(); {
	case n == 0:
		return nil
	case c.refusal != "":
		return api.Errorf(api.ErrFull, "%s", c.refusal)
	case live+n > c.settings.MaxBacklog:
		return api.Errorf(api.ErrFull, "queue %s has %s, and %d more would pass max_backlog (%d): wait, or raise it with `muster queue set`",
			c.config.Queue, spelling.Count(live, "live job"), n, c.settings.MaxBacklog)
	}
	return nil
}

// warn tells a submitter if nothing is there to run a type.
func (c *Core) warn(reply *pb.SubmitReply, kind *jobType) {
	if kind.executors > 0 || reply.Warnings[kind.name] != "" || kind.described() && c.awaitsWorkers() {
		return
	}
	if reply.Warnings == nil {
		reply.Warnings = map[string]string{}
	}
	reply.Warnings[kind.name] = fmt.Sprintf("no worker offers the type %q yet, so its jobs wait%s", kind.name, c.suggestType(kind.name))
}

func (c *Core) suggestType(name string) string {
	return spelling.Suggest(name, func(yield func(string) bool) {
		for kind := range maps.Values(c.types) {
			if kind.described() && !yield(kind.name) {
				return
			}
		}
	})
}
