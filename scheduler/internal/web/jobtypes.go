package web

import (
	"context"

	"github.com/muster/muster/client"
	pb "github.com/muster/muster/proto/muster/v1"
)

func typeRoutes() []route {
	return []route{
		endpoint("GET /queues/{queue}/types", "listTypes", "List the job types", byName((*client.Client).Types, (*pb.TypeInfo).GetName)),
		endpoint("GET /queues/{queue}/types/{type}", "showType", "Show a type, with its descriptor and settings", showNamed("type", (*client.Client).Type)),
		endpoint("PATCH /queues/{queue}/types/{type}", "setType", "Save policy settings, and config values as config.NAME, all or none",
			func(ctx context.Context, c *call, body revisedSettings) (*pb.TypeInfo, error) {
				return c.SetType(ctx, c.path("type"), body.values(), body.options()...)
			}),
		endpoint("GET /queues/{queue}/types/{type}/overview", "showTypeOverview", "Show a type's last 15 minutes", showNamed("type", (*client.Client).TypeOverview)),
		endpoint("POST /queues/{queue}/types/{type}/pause", "pauseType", "Start no more jobs or detections of a type", enableType(false)),
		endpoint("POST /queues/{queue}/types/{type}/resume", "resumeType", "Undo a pause", enableType(true)),
		endpoint("POST /queues/{queue}/types/{type}/refresh", "refreshType", "Read a type's descriptor from a worker again", showNamed("type", (*client.Client).RefreshType)),
		endpoint("POST /queues/{queue}/types/{type}/detect", "detect", "Run a type's detector, and answer once it has ended", detect),
		endpoint("GET /queues/{queue}/types/{type}/runs", "listRuns", "List a type's present runs, and its last ten good and ten failed ones", showNamed("type", (*client.Client).Runs)),
		endpoint("GET /queues/{queue}/runs/{id}", "showRun", "Show a run", awaited((*client.Client).WaitRun, (*client.Client).RunInfo)),
		endpoint("POST /queues/{queue}/runs/{id}/cancel", "cancelRun", "Cancel a run, with its detection and jobs", cancelRun),
	}
}

func enableType(enabled bool) func(context.Context, *call, none) (*pb.TypeInfo, error) {
	return func(ctx context.Context, c *call, _ none) (*pb.TypeInfo, error) {
		// A save would bring a misspelled type into being.
		if _, err := c.Type(ctx, c.path("type")); err != nil {
			return nil, err
		}
		return c.SetType(ctx, c.path("type"), client.Settings{"enabled": enabled})
	}
}

type detectRequest struct {
	Execute bool `json:"execute" doc:"Also make jobs of the proposals"`
}

func detect(ctx context.Context, c *call, body detectRequest) (*pb.RunDetail, error) {
	if body.Execute {
		return c.Detect(ctx, c.path("type"))
	}
	return c.Preview(ctx, c.path("type"))
}

func cancelRun(ctx context.Context, c *call, body cancellation) (none, error) {
	// The same call would cancel a job with that id.
	if _, err := c.RunInfo(ctx, c.path("id")); err != nil {
		return none{}, err
	}
	return none{}, c.CancelWithReason(ctx, body.Reason, c.path("id"))
}
