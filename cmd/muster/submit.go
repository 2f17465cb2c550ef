package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/submitfile"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
)

func submitCommand() *cli.Command {
	const fromFile = "found in the file"
	return checkedRemote("submit", "TYPE [KEY=VALUE…]", "Submit a job, or one for each record of a file, and print the ids", checkSubmit,
		append(placementFlags(),
			textFlag("file", "", "a `FILE` of payloads, or - for standard input: JSON Lines, a JSON array or CSV"),
			&cli.IntFlag{Name: "header-line", Base: 10, Usage: "a CSV file's header is on line `N`; with 0 it has none, and the columns are named 1, 2 and so on", DefaultText: fromFile},
			&cli.StringFlag{Name: "delimiter", Usage: "the `CHARACTER` between a CSV file's cells, or tab, space or none", DefaultText: fromFile},
			textFlag("id", "", "the job's `ID`, which makes a repeat harmless; with --file they are ID-1, ID-2 and so on"),
			textFlag("dedupe-key", "", "make no job if a live one of the type has this `KEY`"),
			durationFlag("delay", 0, "start no sooner than `DURATION` from now"),
			textFlag("at", "", "start no sooner than `TIME`; one with no zone is local"),
			textFlag("concurrency-key", "", "count the job under `KEY` against the type's key_concurrency"),
			switchFlag("wait", "wait for the end; exit 0 if all completed"), timeoutFlag(),
		)...)
}

// workFlags are what a job and a schedule have in common.
func workFlags() []cli.Flag {
	return []cli.Flag{
		textFlag("payload", "", "the payload as `JSON`, in place of KEY=VALUE and KEY:=JSON"),
		textFlag("tenant", "", "whom the job is for, by `NAME`"),
		numberFlag("priority", 0, "a tenant's jobs with a higher `N` go first"),
	}
}

// placementFlags are what a job and a service have in common.
func placementFlags() []cli.Flag {
	const byPolicy = "the type's"
	return append(workFlags(),
		listFlag("require", "run only on a worker with the label `K=V`; repeat it for more"),
		&cli.IntFlag{Name: "nodes", Base: 10, Usage: "run as a gang, on `N` workers at once", DefaultText: byPolicy},
		&cli.IntFlag{Name: "gpus", Base: 10, Usage: "take `N` GPUs on each worker", DefaultText: byPolicy},
		&cli.StringFlag{Name: "cpus", Usage: "set `N` CPUs aside on each worker, such as 2.5", DefaultText: byPolicy},
		&cli.StringFlag{Name: "memory", Usage: "set `SIZE` of memory aside on each worker, such as 16GiB", DefaultText: byPolicy},
		listFlag("resource", "set `NAME=N` of a named resource aside on each worker; repeat it for more"))
}

// parseJob reads the flags of a job that the command has.
func parseJob(c *cli.Context) (client.NewJob, error) {
	job := client.NewJob{
		Type: c.Args().First(), ID: c.String("id"), DedupeKey: c.String("dedupe-key"), Tenant: c.String("tenant"), Priority: c.Int("priority"),
		ConcurrencyKey: c.String("concurrency-key"), Nodes: c.Int("nodes"), GPUs: c.Int("gpus"),
	}
	if c.IsSet("nodes") && job.Nodes < 1 || job.GPUs < 0 {
		return job, usage("--nodes must be at least 1, and --gpus at least 0")
	}
	if c.IsSet("gpus") {
		job.GPUs = cmp.Or(job.GPUs, -1)
	}
	if c.IsSet("delay") {
		job.Delay = durationOf(c, "delay")
	}
	var payloadErr, labelsErr, atErr error
	asked, askedErr := parseAmounts(c)
	job.CPUs, job.Memory, job.Resources = asked.cpus, asked.memory, asked.named
	job.Payload, payloadErr = parsePayload(c, c.Args().Tail())
	job.Require, labelsErr = parseLabels(c, "require")
	if c.IsSet("at") {
		job.At, atErr = spelling.Time(c.String("at"), time.Local)
	}
	if c.IsSet("timeout") && !c.Bool("wait") {
		return job, usage("--timeout goes with --wait")
	}
	return job, cmp.Or(payloadErr, labelsErr, askedErr, api.Invalid(atErr), job.Check())
}

func checkSubmit(c *cli.Context) (remoteAction, error) {
	job, err := parseJob(c)
	switch {
	case err != nil:
		return nil, err
	case !c.IsSet("file") && (c.IsSet("header-line") || c.IsSet("delimiter")):
		return nil, usage("--header-line and --delimiter go with --file")
	case !c.IsSet("file"):
		return func(c *cli.Context, m *client.Client) error { return submitOne(c, m, job) }, nil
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
		return submitFile(c, m, job, file)
	}, numbered(job, file.Records).Check()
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
	if warn(c, receipt.Warning); receipt.Duplicate && !receipt.Differs {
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
