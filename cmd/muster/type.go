package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

func typeCommand() *cli.Command {
	return group("type", "See, set and remove job types, and run their detectors",
		remote("list", "", "List the queue's job types", func(c *cli.Context, m *client.Client) error {
			types, err := m.Types(c.Context)
			return typeListing.print(c, types, err)
		}),
		remote("show", "TYPE", "Show a type, and each setting with where it comes from", showType),
		withHelp(checkedRemote("set", "TYPE KEY=VALUE…", "Save policy settings and config values, all or none", setType),
			settingsHelp(settings.Policies, "config.NAME\n    A value of the type's own forms.\n")),
		remote("pause", "TYPE", "Start no jobs or detections of a type; running ones go on", enableType(false, "paused")),
		remote("resume", "TYPE", "Undo a pause", enableType(true, "resumed")),
		remote("refresh", "TYPE", "Read a type's descriptor from a worker again", refreshType),
		remote("detect", "TYPE", "Run a type's detector now, and show its proposals", detectType,
			switchFlag("execute", "also make jobs of them"), switchFlag("wait", "with --execute, wait for those jobs"), timeoutFlag()),
		remote("runs", "TYPE", "List a type's present runs, and its last good and failed ones", func(c *cli.Context, m *client.Client) error {
			list, err := m.Runs(c.Context, c.Args().First())
			return runListing.print(c, list.GetRuns(), err)
		}),
		remote("cancel", "TYPE", "Cancel a type's present runs, with their detection and jobs", cancelRuns),
		removeCommand("TYPE", "Remove a type, with its settings, schedules and runs", "also cancel its live jobs, and take it from its workers until they restart", (*client.Client).RemoveType),
	)
}

// typeState also does for an admin of release 1, which gives none.
func typeState(t *pb.TypeInfo) string {
	if t.Paused {
		return "paused"
	}
	return cmp.Or(t.State, "active")
}

var typeListing = listing[*pb.TypeInfo]{
	header: "TYPE,STATE,WORKERS,PENDING,RUNNING,FAILED,NEXT DETECTION,DESCRIPTION",
	empty:  "There is no job type. Start a worker with `muster worker run --jobs FILE`.",
	row: func(c *cli.Context, t *pb.TypeInfo) []string {
		n := t.Jobs
		return []string{
			t.Name, typeState(t), number(t.Workers), number(n.Pending), number(n.Assigned + n.Running), number(n.Failed + n.Stale),
			whenStamp(c, t.NextDetection), cmp.Or(t.Problem, oneLine(t.Description)),
		}
	},
}

var runListing = listing[*pb.Run]{
	header: "RUN,STATE,TRIGGER,STARTED,TOOK,PROPOSED,JOBS,COMPLETED,DETAIL",
	empty:  "The type has had no run.",
	row: func(c *cli.Context, run *pb.Run) []string {
		var took string
		if run.FinishedAt != nil && run.StartedAt != nil {
			took = spelling.Roughly(run.FinishedAt.AsTime().Sub(run.StartedAt.AsTime()))
		}
		detail := oneLine(run.Error)
		if run.Cut {
			detail = cmp.Or(detail, "cut at its limit; another run takes the rest")
		}
		if len(run.Log) > 0 {
			detail = cmp.Or(detail, oneLine(strings.Join(run.Log, "; ")))
		}
		return []string{
			run.Id, run.State.Word(), run.Trigger.Word(), whenStamp(c, run.StartedAt), took,
			number(run.Proposed), number(run.Jobs), number(run.Completed), detail,
		}
	},
}

var proposalListing = listing[*pb.Proposal]{
	header: "DEDUPE KEY,TENANT,PRIORITY,SUMMARY,PAYLOAD",
	row: func(_ *cli.Context, p *pb.Proposal) []string {
		summary := p.Summary
		if summary == p.DedupeKey {
			summary = ""
		}
		return []string{p.DedupeKey, p.Tenant, number(int(p.Priority)), summary, oneLine(p.Payload)}
	},
}

func showType(c *cli.Context, m *client.Client) error {
	t, err := m.Type(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, t)
	}
	for _, field := range [][2]string{
		{"type", t.Name}, {"description", t.Description}, {"state", typeState(t)}, {"problem", t.Problem}, {"warning", t.Warning},
		{"workers", fmt.Sprintf("%d can run it, and %d can detect it", t.Workers, t.Detectors)}, {"jobs", describeCounts(t.Jobs)},
		{"next detection", whenStamp(c, t.NextDetection)}, {"last good run", whenStamp(c, t.LastGoodRun)},
	} {
		terminal.Field(c.App.Writer, field[0], field[1])
	}
	fmt.Fprintln(c.App.Writer)
	return settingListing.print(c, t.Settings, nil)
}

func setType(c *cli.Context) (remoteAction, error) {
	values, err := parseSettings(c.Args().Tail())
	return func(c *cli.Context, m *client.Client) error {
		t, err := m.SetType(c.Context, c.Args().First(), values)
		if err != nil {
			return err
		}
		warn(c, t.Problem)
		warn(c, t.Warning)
		warnOfHook(c, m, values)
		return printSaved(c, t, t.Settings, values)
	}, err
}

func enableType(enabled bool, done string) remoteAction {
	return func(c *cli.Context, m *client.Client) error {
		t, err := m.SetType(c.Context, c.Args().First(), client.Settings{"enabled": enabled})
		return confirmType(c, t, done, err)
	}
}

func refreshType(c *cli.Context, m *client.Client) error {
	t, err := m.RefreshType(c.Context, c.Args().First())
	return confirmType(c, t, fmt.Sprintf("at version %d", t.TypeDescriptor.GetVersion()), err)
}

func confirmType(c *cli.Context, t *pb.TypeInfo, done string, err error) error {
	if err != nil {
		return err
	}
	if warn(c, t.Problem); c.Bool("json") {
		return printJSON(c, t)
	}
	tell(c, "%s is %s", t.Name, done)
	return nil
}

func detectType(c *cli.Context, m *client.Client) error {
	ctx, cancel := limited(c)
	defer cancel()
	detect, made := m.Preview, "would be new (--execute runs them)"
	if c.Bool("execute") {
		detect, made = m.Detect, "became jobs"
	}
	detail, err := detect(ctx, c.Args().First())
	if err = proposalListing.print(c, detail.GetProposals(), err); err != nil {
		return err
	}
	run := detail.Run
	for _, line := range run.Log {
		tell(c, "%s", line)
	}
	tell(c, "run %s: %d proposed, of which %d %s", run.Id, run.Proposed, run.Jobs, made)
	if run.Cut {
		tell(c, "the run was cut, at max_jobs_per_detection or at the backlog's limit; there is more to find")
	}
	if len(detail.Proposals) < int(run.Jobs) {
		tell(c, "only the first %d are shown", len(detail.Proposals))
	}
	if c.Bool("wait") && c.Bool("execute") {
		if run, err = m.WaitRun(ctx, run.Id); err != nil {
			return err
		}
		tell(c, "run %s: %d of %s completed", run.Id, run.Completed, spelling.Count(run.Jobs, "job"))
	}
	if run.Error != "" {
		return fmt.Errorf("run %s: %s", run.Id, run.Error)
	}
	return nil
}

func cancelRuns(c *cli.Context, m *client.Client) error {
	list, err := m.Runs(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	active := slices.DeleteFunc(list.Runs, func(run *pb.Run) bool { return run.State.Final() })
	for _, run := range active {
		if err := cmp.Or(m.Cancel(c.Context, run.Id), printReceipt(c, client.Receipt{ID: run.Id})); err != nil {
			return err
		}
	}
	tell(c, "canceled %s", spelling.Count(len(active), "run"))
	return nil
}
