package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/submitfile"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
)

func submitCommand() *cli.Command {
	const fromFile = "found in the file"
	return checkedRemote("submit", "TYPE [KEY=VALUE…]", "Submit a job, or one for each record of a file, and print the ids", checkSubmit,
		append(optionFlags(), payloadFlag(),
			textFlag("file", "", "a `FILE` of payloads, or - for standard input: JSON Lines, a JSON array or CSV"),
			&cli.IntFlag{Name: "header-line", Base: 10, Usage: "a CSV file's header is on line `N`; with 0 it has none, and the columns are named 1, 2 and so on", DefaultText: fromFile},
			&cli.StringFlag{Name: "delimiter", Usage: "the `CHARACTER` between a CSV file's cells, or tab, space or none", DefaultText: fromFile},
			textFlag("id", "", "the job's `ID`, which makes a repeat harmless; with --file they are ID-1, ID-2 and so on, in the batch ID"),
			textFlag("max-running", "", "let only `N` of the batch's jobs run at once"),
			textFlag("max-failures", "", "cancel the batch's waiting jobs once more than `N` have failed"),
			switchFlag("wait", "wait for the end; exit 0 if all completed"), timeoutFlag(),
		)...)
}

// parseJob reads the flags of a job that the command has.
func parseJob(c *cli.Context) (client.NewJob, error) {
	var options client.Options
	optionsErr := parseOptions(c, &options)
	payload, payloadErr := parsePayload(c, c.Args().Tail())
	job := client.NewJob{Type: c.Args().First(), ID: c.String("id"), Payload: payload}.With(options)
	if c.IsSet("timeout") && !c.Bool("wait") {
		return job, usage("--timeout goes with --wait")
	}
	return job, cmp.Or(payloadErr, optionsErr, job.Check())
}

func checkSubmit(c *cli.Context) (remoteAction, error) {
	job, err := parseJob(c)
	limits, limitsErr := parseBatchLimits(c)
	switch {
	case cmp.Or(err, limitsErr) != nil:
		return nil, cmp.Or(err, limitsErr)
	case len(limits) > 0 && job.Batch == "" && !c.IsSet("file"):
		return nil, usage("--max-running and --max-failures are for a batch: add --batch NAME, or --file")
	case !c.IsSet("file") && (c.IsSet("header-line") || c.IsSet("delimiter")):
		return nil, usage("--header-line and --delimiter go with --file")
	case !c.IsSet("file"):
		return func(c *cli.Context, m *client.Client) error {
			if len(limits) > 0 {
				if _, err := m.OpenBatch(c.Context, job.Batch, 0, limits); err != nil {
					return err
				}
				if _, err := m.CloseBatch(c.Context, job.Batch); err != nil {
					return err
				}
			}
			return submitOne(c, m, job)
		}, nil
	case c.IsSet("payload") || c.NArg() > 1:
		return nil, usage("with --file, the payloads come from the file alone")
	case job.DedupeKey != "":
		return nil, usage("one --dedupe-key would make all the file's jobs into one: use --id to make a repeat harmless")
	}
	file, err := openFile(c)
	if err != nil {
		return nil, usage("%v; nothing was submitted", err)
	}
	return func(c *cli.Context, m *client.Client) error {
		defer file.Close()
		return submitFile(c, m, job, file, limits)
	}, numbered(job, file.Records).Check()
}

func parseBatchLimits(c *cli.Context) (client.Settings, error) {
	limits := client.Settings{}
	for key := range settings.Batches.Keys() {
		if flag := strings.ReplaceAll(key, "_", "-"); c.IsSet(flag) {
			limits[key] = c.String(flag)
			if err := settings.Batches.Check(key, c.String(flag)); err != nil {
				return nil, api.Invalid(err)
			}
		}
	}
	return limits, nil
}

func openFile(c *cli.Context) (_ *submitfile.File, err error) {
	layout := submitfile.Layout{HeaderLine: c.Int("header-line"), NoHeader: c.IsSet("header-line") && c.Int("header-line") == 0}
	if layout.HeaderLine < 0 {
		return nil, errors.New("--header-line counts from 1, and takes 0 for a file with no header")
	}
	if c.IsSet("delimiter") {
		if layout.Delimiter, err = submitfile.ParseDelimiter(c.String("delimiter")); err != nil {
			return nil, fmt.Errorf("--delimiter: %w", err)
		}
	}
	return submitfile.Open(c.String("file"), c.App.Reader, layout)
}

// numbered gives the job for a file's nth record its own id.
func numbered(job client.NewJob, n int) client.NewJob {
	if job.ID != "" {
		job.ID = fmt.Sprintf("%s-%d", job.ID, n)
	}
	return job
}

// printReceipt leaves JSON to the wait, which prints whole jobs.
func printReceipt(c *cli.Context, receipt client.Receipt) (err error) {
	if !c.Bool("json") {
		_, err = fmt.Fprintln(c.App.Writer, receipt.ID)
	} else if !c.Bool("wait") {
		err = printJSON(c, receipt)
	}
	return err
}

func tellReceipt(c *cli.Context, receipt client.Receipt) error {
	if warn(c, receipt.Warning); receipt.Replaced {
		tell(c, "muster: a job with that dedupe key was waiting, and now has this payload and time")
	} else if receipt.Duplicate && !receipt.Differs {
		tell(c, "muster: that job is there already, so no new one was made")
	}
	return printReceipt(c, receipt)
}

func submitAndTell(c *cli.Context, m *client.Client, job client.NewJob) (id string, err error) {
	receipt, err := m.Submit(c.Context, job)
	if err != nil {
		return "", err
	}
	return receipt.ID, tellReceipt(c, receipt)
}

func submitOne(c *cli.Context, m *client.Client, job client.NewJob) error {
	if !c.Bool("wait") {
		_, err := submitAndTell(c, m, job)
		return err
	}
	waiter := m.NewWaiter(c.Bool("json"))
	defer waiter.Close()
	receipts, err := waiter.SubmitBatch(c.Context, []client.NewJob{job})
	if err != nil {
		return err
	}
	if err := tellReceipt(c, receipts[0]); err != nil {
		return err
	}
	if receipts[0].Differs {
		// That job's success would be taken for this one's.
		return api.Errorf(api.ErrConflict, "job %s is other work, so there is nothing to wait for: give another --id", job.ID)
	}
	ctx, cancel := limited(c)
	defer cancel()
	return awaitEnds(ctx, c, m, waiter, []string{receipts[0].ID})
}
