package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/setupfile"
	"github.com/muster/muster/cmd/muster/internal/starter"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

func applyCommand() *cli.Command {
	command := checkedRemote("apply", "[FILE]", "Make the settings and schedules of some queues match a file, and print what changes", checkApply,
		switchFlag("check", "change nothing, and exit 1 if there is a difference"),
		switchFlag("prune", "also remove the settings and schedules that the file's queues do not have"),
		switchFlag("schema", "only print the JSON Schema of such files; needs no server"))
	apply := command.Action
	command.Action = func(c *cli.Context) error {
		if !c.Bool("schema") {
			return apply(c)
		}
		if c.NArg() > 0 {
			return usage("--schema prints, and takes no file")
		}
		_, err := c.App.Writer.Write(starter.SetupSchema())
		return err
	}
	return forEveryQueue(command, "of the file")
}

// forEveryQueue is for a command that --queue only narrows.
func forEveryQueue(command *cli.Command, which string) *cli.Command {
	at := slices.IndexFunc(command.Flags, func(flag cli.Flag) bool { return flag.Names()[0] == "queue" })
	command.Flags[at] = &cli.StringFlag{Name: "queue", Usage: "only the queue `NAME`, and not every queue " + which, Category: connecting}
	return command
}

func checkApply(c *cli.Context) (remoteAction, error) {
	if c.NArg() == 0 {
		return nil, usage("FILE is missing: the usage is `muster apply FILE`, and `muster export` writes a first one")
	}
	if c.IsSet("queue") && c.String("queue") == "" {
		return nil, usage("--queue is empty")
	}
	queues, err := setupfile.Load(c.Args().First(), c.String("queue"), os.LookupEnv)
	return func(c *cli.Context, m *client.Client) error { return applySetup(c, m, queues) }, api.Invalid(err)
}

// applySetup has every queue checked before any is changed.
func applySetup(c *cli.Context, m *client.Client, queues []*setupfile.Queue) error {
	send := func(q *setupfile.Queue, method func(*client.Client, context.Context, *pb.ApplyRequest) (*pb.Plan, error)) (*pb.Plan, error) {
		in, err := m.In(q.Name)
		if err != nil {
			return nil, err
		}
		plan, err := method(in, c.Context, &pb.ApplyRequest{Setup: q.Setup, Prune: c.Bool("prune")})
		if err != nil {
			return nil, q.Locate(err)
		}
		return plan, nil
	}
	plans, differences := make([]*pb.Plan, len(queues)), 0
	for i, q := range queues {
		var err error
		if plans[i], err = send(q, (*client.Client).Plan); err != nil {
			return fmt.Errorf("%w\nqueue %s did not pass the check, so nothing was changed", err, q.Name)
		}
		if differences += sizeOfPlan(plans[i]); c.Bool("check") {
			differences += int(plans[i].Missing)
		}
	}
	for i, q := range queues {
		if plan := plans[i]; !c.Bool("check") && sizeOfPlan(plan) > 0 {
			done, err := send(q, (*client.Client).Apply)
			if err != nil {
				return fmt.Errorf("%w\nthis stopped at queue %s, and only the changes that were printed are known to be made: apply the file again", err, q.Name)
			}
			// The repeat of a request whose reply was lost finds nothing to change.
			if sizeOfPlan(done) > 0 {
				plans[i] = done
			}
		}
		if err := printPlan(c, plans[i], q.Warnings); err != nil {
			return err
		}
	}
	switch {
	case differences == 0:
		tell(c, "nothing to change")
	case c.Bool("check"):
		return fmt.Errorf("%s from the file; nothing was changed", spelling.Count(differences, "difference"))
	default:
		tell(c, "made %s", spelling.Count(differences, "change"))
	}
	return nil
}

func sizeOfPlan(plan *pb.Plan) int { return len(plan.Differences) + int(plan.More) }

func printPlan(c *cli.Context, plan *pb.Plan, warnings []string) error {
	if c.Bool("json") {
		if err := printJSON(c, plan); err != nil {
			return err
		}
	} else if sizeOfPlan(plan) > 0 {
		fmt.Fprintf(c.App.Writer, "queue %s\n", plan.Queue)
		for _, d := range plan.Differences {
			fmt.Fprintln(c.App.Writer, " ", terminal.Line(describeDifference(d)))
		}
		if plan.More > 0 {
			fmt.Fprintf(c.App.Writer, "  and %d more\n", plan.More)
		}
	}
	for _, warning := range append(warnings, plan.Warnings...) {
		warn(c, warning)
	}
	if plan.Unlisted > 0 {
		tell(c, "queue %s keeps %s that the file does not have: --prune --check lists them", plan.Queue, spelling.Count(plan.Unlisted, "saved item"))
	}
	return nil
}

func describeDifference(d *pb.Difference) string {
	switch d.Action {
	case pb.Action_ACTION_ADD:
		return fmt.Sprintf("+ %s: %s", d.Path, d.To)
	case pb.Action_ACTION_REMOVE:
		return fmt.Sprintf("- %s: %s", d.Path, d.From)
	}
	return fmt.Sprintf("~ %s: %s -> %s", d.Path, cmp.Or(d.From, "(default)"), cmp.Or(d.To, "(default)"))
}
