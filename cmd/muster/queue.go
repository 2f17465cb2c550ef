package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
)

func queueCommand() *cli.Command {
	return group("queue", "See, set, repair and remove queues",
		remote("list", "", "List the queues", func(c *cli.Context, m *client.Client) error {
			status, err := readStatus(c, m)
			return queueListing.print(c, status.Queues, err)
		}),
		remote("show", "", "Show the queue, and each setting with where it comes from", showQueue),
		withHelp(checkedRemote("set", "KEY=VALUE…", "Save the queue's settings and shared context, all or none", setQueue),
			settingsHelp(settings.Queues, "context.NAME\n    Text that every job and detection gets, such as a cluster's address.\n")),
		repairCommand(),
		removeCommand("NAME", "Remove a queue, with all its jobs, logs and events", "also if it has live jobs or workers, which then stop", removeQueue),
	)
}

var queueListing = listing[*pb.QueueInfo]{
	header: "QUEUE,OWNER,WORKERS,PENDING,RUNNING,COMPLETED,FAILED,CANCELED,STALE,PROBLEMS",
	row: func(_ *cli.Context, q *pb.QueueInfo) []string {
		n := q.Jobs
		if n == nil {
			owner := "(none)"
			if q.State == api.QueueDamaged {
				owner = "(damaged)"
			}
			return []string{q.Name, owner, "", "", "", "", "", "", "", "1"}
		}
		return []string{
			q.Name, q.Owner, number(q.Workers), number(n.Pending), number(n.Assigned + n.Running),
			number(n.Completed), number(n.Failed), number(n.Canceled), number(n.Stale), number(q.ProblemCount),
		}
	},
}

func showQueue(c *cli.Context, m *client.Client) error {
	q, err := m.QueueInfo(c.Context)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, q)
	}
	for _, field := range [][2]string{
		{"queue", q.Name}, {"owner", q.Owner}, {"workers", number(q.Workers)}, {"jobs", describeCounts(q.Jobs)}, {"backlog", humanize.IBytes(q.BacklogBytes)},
		{"warning", strings.Join(slices.Concat(q.Warnings, q.AdminWarnings), "\n")}, {"problem", messagesOf(q.Problems)},
	} {
		terminal.Field(c.App.Writer, field[0], field[1])
	}
	fmt.Fprintln(c.App.Writer)
	return settingListing.print(c, q.Settings, nil)
}

func setQueue(c *cli.Context) (remoteAction, error) {
	values, err := parseSettings(c.Args().Slice())
	return func(c *cli.Context, m *client.Client) error {
		q, err := m.SetQueue(c.Context, values)
		if err != nil {
			return err
		}
		warnOfHook(c, m, values)
		return printSaved(c, q, q.Settings, values)
	}, err
}
