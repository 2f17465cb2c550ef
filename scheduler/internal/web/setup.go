package web

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

func setupRoutes() []route {
	return []route{
		endpoint("GET /queues/{queue}/setup", "exportSetup", "Show all that is saved in a queue, without sensitive values", show((*client.Client).Export)),
		endpoint("POST /queues/{queue}/apply", "applySetup", "Make a queue's settings and schedules match the body, all at once, and say what changed", applySetup),
	}
}

type savedValues map[string]json.RawMessage

type newSetup struct {
	Settings  savedValues            `json:"settings" doc:"The queue's, by key. A string may spell a value of any type"`
	Tenants   map[string]savedValues `json:"tenants" doc:"Settings, by tenant"`
	Types     map[string]savedValues `json:"types" doc:"Settings, and config values as config.NAME, by job type"`
	Schedules map[string]newSchedule `json:"schedules" doc:"By name"`
	Prune     bool                   `json:"prune" doc:"Also remove the settings and schedules that the body does not have"`
	Check     bool                   `json:"check" doc:"Change nothing"`
}

func (values savedValues) convert() (all []*pb.SavedValue) {
	for _, key := range slices.Sorted(maps.Keys(values)) {
		all = append(all, &pb.SavedValue{Key: key, Value: string(values[key])})
	}
	return all
}

func convertNamed(named map[string]savedValues) (all []*pb.SavedValues) {
	for _, name := range slices.Sorted(maps.Keys(named)) {
		all = append(all, &pb.SavedValues{Name: name, Settings: named[name].convert()})
	}
	return all
}

func applySetup(ctx context.Context, c *call, body newSetup) (*pb.Plan, error) {
	setup := &pb.Setup{Settings: body.Settings.convert(), Tenants: convertNamed(body.Tenants), Types: convertNamed(body.Types)}
	for _, name := range slices.Sorted(maps.Keys(body.Schedules)) {
		schedule, err := body.Schedules[name].convert(name)
		if err != nil {
			return nil, api.Errorf(api.ErrInvalid, "schedule %.64q: %v", name, err)
		}
		setup.Schedules = append(setup.Schedules, schedule)
	}
	if body.Check {
		return c.Plan(ctx, &pb.ApplyRequest{Setup: setup, Prune: body.Prune})
	}
	return c.Apply(ctx, &pb.ApplyRequest{Setup: setup, Prune: body.Prune})
}
