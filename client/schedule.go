package client

import (
	"cmp"
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// AddSchedule saves a schedule, in place of any with its name, and returns it with its next tick.
// The result has a Warning if the cron expression is unlikely to mean what was intended.
func (c *Client) AddSchedule(ctx context.Context, schedule *pb.Schedule) (*pb.Schedule, error) {
	return call(ctx, c, api.AddSchedule, schedule)
}

// SchedulePipeline is AddSchedule for a schedule that submits a pipeline at each tick, with the tick's
// id. The schedule has no Type or Payload. Its options, if it has any, replace the pipeline's.
func (c *Client) SchedulePipeline(ctx context.Context, schedule *pb.Schedule, pipeline NewPipeline) (*pb.Schedule, error) {
	request, err := pipeline.prepare()
	if err != nil {
		return nil, err
	}
	schedule = proto.CloneOf(schedule)
	schedule.Steps, schedule.Tenant = api.ScheduledSteps(request.Steps), cmp.Or(schedule.Tenant, request.Tenant)
	schedule.Options = cmp.Or(schedule.Options, request.Options)
	return c.AddSchedule(ctx, schedule)
}

// Schedules lists the queue's schedules.
func (c *Client) Schedules(ctx context.Context, options ...ListOption) ([]*pb.Schedule, error) {
	return pages(ctx, c, api.ListSchedules, (*pb.ScheduleList).GetSchedules, options)
}

// RemoveSchedule removes a schedule, and leaves the jobs that it has made.
func (c *Client) RemoveSchedule(ctx context.Context, name string) error {
	return c.remove(ctx, api.RemoveSchedule, name)
}
