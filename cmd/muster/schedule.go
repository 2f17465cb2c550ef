package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

const mostPreviewed = 100_000

func scheduleCommand() *cli.Command {
	return group("schedule", "Submit jobs at set times",
		checkedRemote("add", "NAME [TYPE] [KEY=VALUE…]", "Save a schedule, in place of any with that name", addSchedule,
			append(append(cronFlags(), optionFlags("at")...), payloadFlag(),
				textFlag("pipeline", "", "start the pipeline in `FILE` at each tick, in place of a job of a TYPE"),
				textFlag("overlap", "skip", "`WHAT` a tick does while the last job is live: skip or allow"),
				textFlag("missed", "one", "`HOW` many jobs make up for ticks that passed with no admin: one or none"),
			)...),
		remote("list", "", "List the queue's schedules", func(c *cli.Context, m *client.Client) error {
			schedules, err := m.Schedules(c.Context)
			for _, s := range schedules {
				if s.Warning != "" {
					warn(c, "schedule "+s.Name+": "+s.Warning)
				}
			}
			return scheduleListing.print(c, schedules, err)
		}),
		remote("remove", "NAME", "Remove a schedule, and leave its jobs", func(c *cli.Context, m *client.Client) error {
			return m.RemoveSchedule(c.Context, c.Args().First())
		}),
		remote("run", "NAME", "Submit a schedule's job or pipeline now, and print its id", runSchedule, switchFlag("wait", "wait for the end; exit 0 if it completed"), timeoutFlag()),
		remote("pause", "NAME", "Stop a schedule's ticks; its live jobs go on", changeSchedule((*client.Client).PauseSchedule)),
		remote("resume", "NAME", "Undo a pause; no job makes up for the ticks that passed", changeSchedule((*client.Client).ResumeSchedule)),
		leaf("preview", "", "Print the times that an expression names; needs no server", append(cronFlags(),
			textFlag("from", "", "start after `TIME`, and not now; one with no zone is in --tz"),
			numberFlag("count", 5, "print `N` times"),
		), previewSchedule),
		importScheduleCommand(),
	)
}

func cronFlags() []cli.Flag {
	return []cli.Flag{
		textFlag("cron", "", "a cron `EXPR` such as \"0 3 * * *\", @daily or \"@every 5s\""),
		textFlag("tz", "UTC", "its time `ZONE`, such as Europe/Berlin"),
	}
}

var scheduleListing = listing[*pb.Schedule]{
	header: "NAME,TYPE,CRON,ZONE,NEXT,LAST,DETAIL",
	empty:  "There is no schedule. Add one with `muster schedule add`.",
	row: func(c *cli.Context, s *pb.Schedule) []string {
		detail := s.LastJob
		switch {
		case s.GetPaused():
			detail = "paused"
		case s.LastError != "" && s.Failing == nil:
			detail = "skipped: " + s.LastError
		case s.Problem != "":
			detail = s.State + ": " + s.Problem
		}
		return []string{s.Name, workOf(s), s.Cron, cmp.Or(s.TimeZone, "UTC"), whenStamp(c, s.NextTick), whenStamp(c, s.LastTick), detail}
	},
}

func workOf(s *pb.Schedule) string {
	if len(s.Steps) > 0 {
		return "pipeline of " + spelling.Count(len(s.Steps), "step")
	}
	return s.Type
}

func parseCron(c *cli.Context) (*settings.Cron, error) {
	if c.String("cron") == "" {
		return nil, usage("say when with --cron, such as --cron \"0 3 * * *\"")
	}
	times, err := settings.ParseCron(c.String("cron"), c.String("tz"))
	if err != nil {
		return nil, api.Invalid(err)
	}
	warn(c, times.Warning())
	return times, nil
}

func addSchedule(c *cli.Context) (remoteAction, error) {
	_, cronErr := parseCron(c)
	schedule := &pb.Schedule{
		Name: c.Args().Get(0), Cron: c.String("cron"), TimeZone: c.String("tz"),
		Overlap: pb.Overlap(pb.Overlap_value["OVERLAP_"+strings.ToUpper(c.String("overlap"))]),
		Missed:  pb.Missed(pb.Missed_value["MISSED_"+strings.ToUpper(c.String("missed"))]),
	}
	if schedule.Overlap == 0 || schedule.Missed == 0 {
		return nil, usage("--overlap takes skip or allow, and --missed takes one or none")
	}
	save, workErr := parseScheduledWork(c, schedule)
	return func(c *cli.Context, m *client.Client) error {
		before, err := m.Schedules(c.Context)
		if err != nil {
			return err
		}
		saved, err := save(m)
		if at := slices.IndexFunc(before, func(s *pb.Schedule) bool { return s.Name == schedule.Name }); err == nil && at >= 0 {
			tell(c, "this replaces the schedule %s, which submitted %s at %s", schedule.Name, workOf(before[at]), before[at].Cron)
		}
		if t, typeErr := m.Type(c.Context, schedule.Type); err == nil && typeErr == nil {
			warn(c, t.Problem)
		}
		return scheduleListing.print(c, []*pb.Schedule{saved}, err)
	}, cmp.Or(workErr, cronErr)
}

// parseScheduledWork reads the job or the pipeline that a schedule submits, and returns how to save it.
func parseScheduledWork(c *cli.Context, schedule *pb.Schedule) (func(*client.Client) (*pb.Schedule, error), error) {
	if c.IsSet("pipeline") {
		if c.NArg() > 1 || c.IsSet("payload") {
			return nil, usage("with --pipeline, the types and the payloads come from the file alone")
		}
		pipeline, err := loadPipeline(c, c.String("pipeline"))
		return func(m *client.Client) (*pb.Schedule, error) { return m.SchedulePipeline(c.Context, schedule, pipeline) }, cmp.Or(err, pipeline.Check())
	}
	if c.NArg() < 2 {
		return nil, usage("TYPE is missing: the usage is `muster schedule add NAME TYPE [KEY=VALUE…]`, or `muster schedule add NAME --pipeline FILE`")
	}
	var options client.Options
	payload, err := parsePayload(c, c.Args().Slice()[2:])
	if err = cmp.Or(err, parseOptions(c, &options)); err == nil {
		err = client.NewJob{Type: c.Args().Get(1)}.With(options).Check()
	}
	schedule.Type, schedule.Payload = c.Args().Get(1), string(payload)
	return func(m *client.Client) (*pb.Schedule, error) { return m.AddSchedule(c.Context, schedule) }, cmp.Or(err, api.GiveOptions(schedule, options))
}

func changeSchedule(change func(*client.Client, context.Context, string) (*pb.Schedule, error)) remoteAction {
	return func(c *cli.Context, m *client.Client) error {
		s, err := change(m, c.Context, c.Args().First())
		return scheduleListing.print(c, []*pb.Schedule{s}, err)
	}
}

func runSchedule(c *cli.Context, m *client.Client) error {
	s, err := m.RunSchedule(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	if t, err := m.Type(c.Context, s.Type); err == nil && (t.Workers == 0 || t.State == api.TypeHeld) {
		warn(c, t.Problem)
	}
	switch err := printReceipt(c, client.Receipt{ID: s.LastJob}); {
	case err != nil || !c.Bool("wait"):
		return err
	case len(s.Steps) > 0:
		return waitPipeline(c, m, s.LastJob)
	}
	ctx, cancel := limited(c)
	defer cancel()
	job, err := m.Wait(ctx, s.LastJob)
	if err == nil && !job.Succeeded() {
		err = fmt.Errorf("job %s is %s: %s", job.ID, job.State, job.Error)
	}
	return err
}

func previewSchedule(c *cli.Context) error {
	times, err := parseCron(c)
	if err != nil {
		return err
	}
	if n := c.Int("count"); n < 1 || n > mostPreviewed {
		return usage("--count is from 1 to %d", mostPreviewed)
	}
	at := time.Now()
	if c.IsSet("from") {
		if at, err = spelling.Time(c.String("from"), times.Zone()); err != nil {
			return api.Invalid(err)
		}
	}
	for range c.Int("count") {
		at = times.Next(at)
		fmt.Fprintln(c.App.Writer, at.Format(time.RFC3339))
	}
	return nil
}
