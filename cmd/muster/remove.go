package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A remover is how one kind of thing is removed.
type remover func(*client.Client, context.Context, string, ...client.RemoveOption) (*pb.Removal, error)

// removeCommand takes what --force does.
func removeCommand(shape, summary, forced string, remove remover) *cli.Command {
	return remote("remove", shape, summary, func(c *cli.Context, m *client.Client) error {
		var options []client.RemoveOption
		if c.Bool("force") {
			options = append(options, client.Force())
		}
		if c.Bool("dry-run") {
			options = append(options, client.DryRun())
		}
		if c.Args().First() == "" {
			// That would be taken for "default".
			return usage("%s is empty", shape)
		}
		report, err := remove(m, c.Context, c.Args().First(), options...)
		if err != nil {
			return err
		}
		if c.Bool("json") {
			return printJSON(c, report)
		}
		outcome := "removed "
		if c.Bool("dry-run") {
			outcome = "would remove "
		}
		if fmt.Fprintln(c.App.Writer, terminal.Line(outcome+report.Summary)); c.Bool("dry-run") && report.InUse && !c.Bool("force") {
			tell(c, "muster: it is in use, so that needs --force")
		}
		return nil
	}, switchFlag("force", forced), switchFlag("dry-run", "say what would go, and change nothing"))
}

func removeQueue(m *client.Client, ctx context.Context, name string, options ...client.RemoveOption) (*pb.Removal, error) {
	named, err := m.In(name)
	if err != nil {
		return nil, err
	}
	return named.RemoveQueue(ctx, options...)
}
