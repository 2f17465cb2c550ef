package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

func statusCommand() *cli.Command {
	return remote("status", "", "Show the admins and queues, and all that is wrong", showStatus, switchFlag("check", "exit 1 if anything is wrong"))
}

func readStatus(c *cli.Context, m *client.Client) (*pb.Status, error) {
	status, err := m.Status(c.Context)
	for _, warning := range status.Warnings {
		warn(c, warning)
	}
	return status, err
}

func showStatus(c *cli.Context, m *client.Client) error {
	status, err := readStatus(c, m)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		err = printJSON(c, status)
	} else {
		printStatus(c, status)
	}
	// An admin of release 1 has only warnings.
	if wrong := max(len(status.Problems), len(status.Warnings)); err == nil && wrong > 0 && c.Bool("check") {
		return fmt.Errorf("found %s", spelling.Count(wrong, "problem"))
	}
	return err
}

func printStatus(c *cli.Context, status *pb.Status) {
	for _, admin := range status.Admins {
		fmt.Fprintf(c.App.Writer, "admin %s: %s, owns %s\n", admin.Name, admin.State, cmp.Or(strings.Join(admin.Queues, ", "), "no queue"))
	}
	for _, q := range status.Queues {
		switch {
		case q.State == api.QueueDamaged:
			fmt.Fprintf(c.App.Writer, "queue %s: damaged, and stopped until `muster queue repair %s`\n", q.Name, q.Name)
		case q.Jobs == nil:
			fmt.Fprintf(c.App.Writer, "queue %s: no owner answers at present\n", q.Name)
		default:
			fmt.Fprintf(c.App.Writer, "queue %s: %s; %s\n", q.Name, spelling.Count(q.Workers, "worker"), describeCounts(q.Jobs))
		}
	}
	for _, p := range status.Problems {
		// The warnings have been given as such.
		if p.Kind == pb.ProblemKind_PROBLEM_KIND_WARNING || p.Kind == pb.ProblemKind_PROBLEM_KIND_QUEUE_DOWN {
			continue
		}
		var since string
		if p.Since != nil {
			since = ", since " + whenStamp(c, p.Since)
		}
		fmt.Fprintln(c.App.Writer, terminal.Line(fmt.Sprintf("problem in queue %s%s: %s", p.Queue, since, oneLine(p.Message))))
	}
}

func messagesOf(problems []*pb.Problem) string {
	var lines []string
	for _, p := range problems {
		lines = append(lines, oneLine(p.Message))
	}
	return strings.Join(lines, "\n")
}

// warnOfHook follows a save, in case its on_failure names a type that cannot run.
func warnOfHook(c *cli.Context, m *client.Client, saved client.Settings) {
	hook, given := saved["on_failure"].(json.RawMessage)
	if !given {
		return
	}
	// The save stands, whether or not this can be asked.
	q, _ := m.QueueInfo(c.Context)
	for _, p := range q.GetProblems() {
		if p.Type == settings.Text(string(hook)) {
			warn(c, p.Message)
		}
	}
}
