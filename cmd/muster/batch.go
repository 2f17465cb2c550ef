package main

import (
	"cmp"
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
)

func batchCommand() *cli.Command {
	return withHelp(group("batch", "Follow and change groups of jobs",
		checkedRemote("list", "", "List batches, newest first", listBatches,
			textFlag("kind", "", "only those of one `KIND`: named, pipeline, children or run"), numberFlag("limit", 50, "at most the newest `N`; 0 is all")),
		remote("show", "NAME", "Show a batch's counts, its progress and its commonest errors", func(c *cli.Context, m *client.Client) error {
			info, err := m.Batch(c.Context, c.Args().First())
			return printBatch(c, info, err)
		}),
		remote("wait", "NAME", "Wait for a batch's jobs to end; exit 0 if all completed", waitBatch, timeoutFlag()),
		checkedRemote("results", "NAME", "Print a batch's jobs as JSON Lines, in the order of submission", printResults,
			switchFlag("csv", "print a table with the columns id, state, error, payload.KEY and result.KEY")),
		remote("cancel", "NAME", "Cancel a batch's live jobs", func(c *cli.Context, m *client.Client) error {
			info, err := m.CancelBatch(c.Context, c.Args().First(), c.String("reason"))
			return printBatch(c, info, err)
		}, textFlag("reason", "", "say why, in `TEXT` that is kept with each job")),
		remote("retry", "NAME", "Run a batch's failed and stale jobs again, and those that its max_failures canceled", retryBatch),
		withHelp(checkedRemote("set", "NAME KEY=VALUE…", "Change a batch's limits, at once", setBatch), settingsHelp(settings.Batches, "")),
	), "`job submit --file F --id NAME` makes the batch NAME, and `--batch NAME` adds any job to one.\n"+
		"The id of a pipeline, of a job with children or of a run names a batch too.")
}

var batchListing = listing[*pb.BatchInfo]{
	header: "NAME,KIND,STATE,ENDED,FAILED,SUBMITTED,DETAIL",
	empty:  "There is no batch. Make one with `muster job submit TYPE --file FILE --id NAME`.",
	row: func(c *cli.Context, b *pb.BatchInfo) []string {
		detail := b.Stopped
		if detail == "" && len(b.Errors) > 0 {
			detail = b.Errors[0].Error
		}
		return []string{
			b.Name, b.Kind.Word(), b.State.Word(), usedOf(b.Jobs.Finished(), &b.Total), number(b.Jobs.GetFailed() + b.Jobs.GetStale()), whenStamp(c, b.SubmittedAt), detail,
		}
	},
}

func listBatches(c *cli.Context) (remoteAction, error) {
	kind, err := api.ParseBatchKind(c.String("kind"))
	if c.Int("limit") < 0 {
		err = usage("--limit cannot be negative")
	}
	return func(c *cli.Context, m *client.Client) error {
		batches, next, err := m.Batches(c.Context, kind, c.Int("limit"), "")
		if err = batchListing.print(c, batches, err); err == nil && next != "" && !c.IsSet("limit") {
			tell(c, "These are the newest %d. --limit 0 lists all.", len(batches))
		}
		return err
	}, err
}

func waitBatch(c *cli.Context, m *client.Client) error {
	ctx, cancel := limited(c)
	defer cancel()
	info, err := awaitBatch(ctx, c, m, c.Args().First())
	if err != nil {
		return err
	}
	if c.Bool("json") {
		err = printJSON(c, info)
	}
	return cmp.Or(err, problemOfBatch(info))
}

func printResults(c *cli.Context) (remoteAction, error) {
	if c.Bool("csv") && c.Bool("json") {
		return nil, usage("give either --csv or --json")
	}
	return func(c *cli.Context, m *client.Client) error {
		jobs := m.BatchResults(c.Context, c.Args().First())
		if c.Bool("csv") {
			out := terminal.Disarm(c.App.Writer)
			return errors.Join(client.WriteCSV(out, jobs), out.Close())
		}
		for job, err := range jobs {
			if err == nil {
				err = printJSON(c, job)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}, nil
}

func retryBatch(c *cli.Context, m *client.Client) error {
	ids, err := m.RetryBatch(c.Context, c.Args().First())
	if _, some := errors.AsType[*client.RefusedError](err); !some && len(ids) > 0 && errors.Is(err, client.ErrNotFound) {
		return errors.Join(tellChanged(c, "retried", ids, true, nil), err)
	}
	return tellChanged(c, "retried", ids, true, err)
}

func setBatch(c *cli.Context) (remoteAction, error) {
	changes, err := parseSettings(c.Args().Tail())
	return func(c *cli.Context, m *client.Client) error {
		info, err := m.SetBatch(c.Context, c.Args().First(), changes)
		return printBatch(c, info, err)
	}, err
}
