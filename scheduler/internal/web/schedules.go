package web

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

func scheduleRoutes() []route {
	return []route{
		endpoint("GET /queues/{queue}/schedules", "listSchedules", "List the schedules", byName((*client.Client).Schedules, (*pb.Schedule).GetName)),
		endpoint("PUT /queues/{queue}/schedules/{name}", "saveSchedule", "Save a schedule, in place of any with that name", saveSchedule),
		endpoint("DELETE /queues/{queue}/schedules/{name}", "removeSchedule", "Remove a schedule, and leave its jobs", act("name", (*client.Client).RemoveSchedule)),
		endpoint("POST /queues/{queue}/schedules/{name}/run", "runSchedule", "Submit a schedule's job or pipeline now. Its id is the reply's last_job", showNamed("name", (*client.Client).RunSchedule)),
		endpoint("POST /queues/{queue}/schedules/{name}/pause", "pauseSchedule", "Stop a schedule's ticks", showNamed("name", (*client.Client).PauseSchedule)),
		endpoint("POST /queues/{queue}/schedules/{name}/resume", "resumeSchedule", "Undo a pause", showNamed("name", (*client.Client).ResumeSchedule)),
		endpoint("GET /ticks", "previewSchedule", "List the times that a cron expression names", previewSchedule),
	}
}

type timing struct {
	Cron     string `json:"cron" required:"true" doc:"Such as 0 3 * * *, @daily or @every 5s"`
	TimeZone string `json:"time_zone" doc:"Such as Europe/Berlin; UTC by default"`
}

func (t timing) parse() (*settings.Cron, error) {
	if _, err := settings.TimeZone(t.TimeZone); err != nil {
		return nil, badField("time_zone", err)
	}
	times, err := settings.ParseCron(t.Cron, t.TimeZone)
	if err != nil {
		return nil, badField("cron", err)
	}
	return times, nil
}

type newSchedule struct {
	options
	timing
	Type    string             `json:"type" doc:"That of the job that each tick submits"`
	Payload json.RawMessage    `json:"payload" doc:"Any JSON, of at most 256 KiB; {} by default"`
	Steps   map[string]newStep `json:"steps" doc:"A pipeline that each tick submits, in place of type and payload"`
	Overlap string             `json:"overlap" doc:"What a tick does while the last job is live: skip, the default, or allow"`
	Missed  string             `json:"missed" doc:"How many jobs make up for ticks that passed with no admin: one, the default, or none"`
	Paused  *bool              `json:"paused" doc:"If this is left out, a schedule that is paused stays so"`
}

func saveSchedule(ctx context.Context, c *call, body newSchedule) (*pb.Schedule, error) {
	schedule, err := body.convert(c.path("name"))
	if err != nil {
		return nil, err
	}
	return c.AddSchedule(ctx, schedule)
}

func (body newSchedule) convert(name string) (*pb.Schedule, error) {
	schedule := &pb.Schedule{
		Name: name, Paused: body.Paused, Type: body.Type, Payload: string(body.Payload), Cron: body.Cron, TimeZone: body.TimeZone,
		Overlap: pb.Overlap(pb.Overlap_value["OVERLAP_"+strings.ToUpper(cmp.Or(body.Overlap, "skip"))]),
		Missed:  pb.Missed(pb.Missed_value["MISSED_"+strings.ToUpper(cmp.Or(body.Missed, "one"))]),
	}
	switch _, err := body.parse(); {
	case err != nil:
		return nil, err
	case schedule.Overlap == 0:
		return nil, badField("overlap", errors.New("it takes skip or allow"))
	case schedule.Missed == 0:
		return nil, badField("missed", errors.New("it takes one or none"))
	}
	if len(body.Steps) > 0 {
		pipeline, err := (&newPipeline{options: body.options, Steps: body.Steps}).convert()
		if err != nil {
			return nil, err
		}
		return pipeline.Scheduled(schedule)
	}
	given, err := body.read()
	return schedule, cmp.Or(err, api.GiveOptions(schedule, given))
}

type tickQuery struct {
	timing
	From  string `json:"from" doc:"Start after this time, and not now"`
	Count uint64 `json:"count" doc:"5 by default, and at most 1,000"`
}

type tickList struct {
	Items   []time.Time `json:"items" required:"true"`
	Warning string      `json:"warning,omitempty" doc:"Where the expression is unlikely to mean what its writer did"`
}

func previewSchedule(_ context.Context, _ *call, query tickQuery) (ticks tickList, err error) {
	times, err := query.parse()
	if err != nil {
		return ticks, err
	}
	if query.Count > mostItems {
		return ticks, api.Errorf(api.ErrInvalid, "count is at most %d", mostItems)
	}
	ticks.Warning = times.Warning()
	at := time.Now()
	if query.From != "" {
		if at, err = spelling.Time(query.From, times.Zone()); err != nil {
			return ticks, badField("from", err)
		}
	}
	for range cmp.Or(query.Count, 5) {
		if at = times.Next(at); at.Year() > 9999 {
			break // JSON has no way to write it.
		}
		ticks.Items = append(ticks.Items, at)
	}
	return ticks, nil
}
