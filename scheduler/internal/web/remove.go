package web

import (
	"context"

	"github.com/muster/muster/client"
	pb "github.com/muster/muster/proto/muster/v1"
)

func removalRoutes() []route {
	return []route{
		endpoint("DELETE /queues/{queue}", "removeQueue", "Remove a queue, with all that is in it",
			func(ctx context.Context, c *call, query removalQuery) (*pb.Removal, error) {
				return c.RemoveQueue(ctx, query.options()...)
			}),
		endpoint("DELETE /queues/{queue}/types/{type}", "removeType", "Remove a job type, with its settings, schedules and runs",
			func(ctx context.Context, c *call, query removalQuery) (*pb.Removal, error) {
				return c.RemoveType(ctx, c.path("type"), query.options()...)
			}),
		endpoint("DELETE /queues/{queue}/tenants/{tenant}", "removeTenant", "Remove a tenant, with its settings and schedules",
			func(ctx context.Context, c *call, query removalQuery) (*pb.Removal, error) {
				return c.RemoveTenant(ctx, c.path("tenant"), query.options()...)
			}),
	}
}

type removalQuery struct {
	Force  bool `json:"force" doc:"Go ahead although there are live jobs or workers"`
	DryRun bool `json:"dry_run" doc:"Say what would go, and change nothing"`
}

func (q removalQuery) options() (options []client.RemoveOption) {
	if q.Force {
		options = append(options, client.Force())
	}
	if q.DryRun {
		options = append(options, client.DryRun())
	}
	return options
}
