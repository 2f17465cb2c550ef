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
	schedule, err := pipeline.Scheduled(schedule)
	if err != nil {
		return nil, err
	}
	return c.AddSchedule(ctx, schedule)
}

// Scheduled returns the schedule that SchedulePipeline would save, for a setup.
func (p NewPipeline) Scheduled(schedule *pb.Schedule) (*pb.Schedule, error) {
	request, err := p.prepare()
	if err != nil {
		return nil, err
	}
	schedule = proto.CloneOf(schedule)
	schedule.Steps, schedule.Tenant = api.ScheduledSteps(request.Steps), cmp.Or(schedule.Tenant, request.Tenant)
	schedule.Options = cmp.Or(schedule.Options, request.Options)
	return schedule, nil
}

// Schedules lists the queue's schedules.
func (c *Client) Schedules(ctx context.Context, options ...ListOption) ([]*pb.Schedule, error) {
	return pages(ctx, c, api.ListSchedules, (*pb.ScheduleList).GetSchedules, options)
}

// RemoveSchedule removes a schedule, and leaves the jobs that it has made.
func (c *Client) RemoveSchedule(ctx context.Context, name string) error {
	return c.remove(ctx, api.RemoveSchedule, name)
}

// RunSchedule makes a schedule's job or pipeline now, even if it is paused. The result's LastJob is its id.
// The error is [ErrConflict] while the last one is live, unless the schedule allows overlap.
func (c *Client) RunSchedule(ctx context.Context, name string) (*pb.Schedule, error) {
	return call(ctx, c, api.RunSchedule, &pb.RunScheduleRequest{Name: name, Request: api.RunToken(api.NewID())})
}

// PauseSchedule stops a schedule's ticks, and leaves the jobs that it has made.
func (c *Client) PauseSchedule(ctx context.Context, name string) (*pb.Schedule, error) {
	return call(ctx, c, api.PauseSchedule, &pb.Named{Name: name})
}

// ResumeSchedule undoes a pause. No job makes up for the ticks that have passed.
func (c *Client) ResumeSchedule(ctx context.Context, name string) (*pb.Schedule, error) {
	return call(ctx, c, api.ResumeSchedule, &pb.Named{Name: name})
}
