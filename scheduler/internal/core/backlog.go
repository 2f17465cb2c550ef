package core

import (
	"cmp"
	"fmt"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/why"
)

func (c *Core) roomForJobs(tenant string, n int) error {
	return cmp.Or(c.roomInQueue(n), c.roomForTenant(tenant, n))
}

func (c *Core) roomForTenant(name string, n int) error {
	name, live, own := cmp.Or(name, api.DefaultTenant), 0, 0
	if t := c.tenants.byName[name]; t != nil {
		live, own = t.live, t.settings.MaxBacklog
	}
	if limit := cmp.Or(own, c.settings.TenantBacklog); live+n > limit {
		return backlogFull(fmt.Sprintf("tenant %q", name), why.TenantSet(name), live, n, limit)
	}
	return nil
}

func (c *Core) roomInQueue(n int) error {
	switch live := c.jobs.Counts.Live(); {
	case n == 0:
		return nil
	case c.refusal != "":
		return api.Errorf(api.ErrFull, "%s", c.refusal)
	case live+n > c.settings.MaxBacklog:
		return backlogFull("queue "+c.config.Queue, "queue set", live, n, c.settings.MaxBacklog)
	}
	return nil
}

// backlogFull says to wait only if that can help.
func backlogFull(holder, command string, live, more, limit int) error {
	remedy := fmt.Sprintf("`muster %s max_backlog=N`", command)
	err := api.Errorf(api.ErrFull, "%s has %s, and %d more would pass its max_backlog of %d: wait, or raise it with %s",
		holder, spelling.Count(live, "live job"), more, limit, remedy)
	if more > limit {
		err = api.Errorf(api.ErrFull, "%s at once can never fit the max_backlog of %s, which is %d: submit fewer at a time, or raise it with %s",
			spelling.Count(more, "job"), holder, limit, remedy)
	}
	err.Backlog = &pb.Backlog{Limit: uint64(limit), Live: uint64(live), Remedy: remedy}
	return err
}
