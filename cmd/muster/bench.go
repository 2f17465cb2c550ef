package main

import (
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/bench"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/limits"
)

func benchCommand() *cli.Command {
	command := leaf("bench", "[…]", "Measure a Muster, with jobs that only decode their payloads", slices.Concat([]cli.Flag{
		numberFlag("jobs", 200_000, "submit and drain `N` jobs"),
		numberFlag("slots", 2000, "`N` slots, over all workers"),
		numberFlag("workers", 1, "start `N` workers, in up to ten processes"),
		numberFlag("tenants", 1, "spread the jobs over `N` tenants"),
		numberFlag("types", 1, "spread the jobs over `N` types"),
		numberFlag("payload-size", 100, "`BYTES` in each payload, which does not compress"),
		textFlag("server", "", "measure the Muster at `URL`; by default one is started, with its data under this folder"),
		textFlag("queue", "bench", "the `NAME` of an unused queue"),
		jsonFlag(), &cli.BoolFlag{Name: "child", Hidden: true},
	}, credentialFlags()), runBench)
	command.ArgsUsage = ""
	return command
}

func runBench(c *cli.Context) error {
	natsOptions, err := natsOptions(c)
	if err != nil {
		return err
	}
	if c.Bool("child") {
		return bench.Serve(c.Context, c.Args().Slice(), natsOptions, terminal.NewLogger(c.App.ErrWriter, slog.LevelWarn, true))
	}
	options := bench.Options{
		Server: c.String("server"), Queue: c.String("queue"), NATS: natsOptions,
		Jobs: c.Int("jobs"), Slots: c.Int("slots"), Workers: c.Int("workers"), Tenants: c.Int("tenants"), Types: c.Int("types"),
		PayloadSize: c.Int("payload-size"),
	}
	switch {
	case c.Args().Present():
		return usage("`muster bench` takes only flags, and not %q", c.Args().First())
	case min(options.Jobs, options.Workers, options.Tenants) < 1 || options.Slots < options.Workers || options.Slots > options.Workers*limits.Slots:
		return usage("--jobs, --workers and --tenants must be at least 1, and each worker needs from 1 to %d of the --slots", limits.Slots)
	case options.Types < 1 || options.Types >= limits.Types:
		return usage("--types is from 1 to %d", limits.Types-1)
	case options.PayloadSize < 2 || options.PayloadSize > limits.Payload:
		return usage("--payload-size is from 2 to %d", limits.Payload)
	}
	if options.Child, err = benchChild(c); err != nil {
		return err
	}
	phase, progress := "", terminal.NewProgress(c.App.ErrWriter, "")
	options.Progress = func(now string, done, total int) {
		if now != phase {
			progress.Close()
			phase, progress = now, terminal.NewProgress(c.App.ErrWriter, now)
		}
		progress.Set(done, total)
	}
	report, err := bench.Run(c.Context, options)
	if progress.Close(); err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, report)
	}
	terminal.Field(c.App.Writer, "submit, batches", humanize.Commaf(report.SubmitPerSecond)+" jobs/s")
	terminal.Field(c.App.Writer, "submit, singly", humanize.Commaf(report.SingleSubmitPerSecond)+" jobs/s")
	terminal.Field(c.App.Writer, "drain", humanize.Commaf(report.DrainPerSecond)+" jobs/s")
	terminal.Field(c.App.Writer, "submit to start", fmt.Sprintf("%.2f ms median, %.2f ms p99", report.LatencyP50, report.LatencyP99))
	return nil
}

// benchChild passes credentials on, with the token in the environment, where others cannot list it.
func benchChild(c *cli.Context) (func(...string) []string, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	command := []string{self, "bench", "--child"}
	for _, name := range []string{"creds", "tlsca", "tlscert", "tlskey"} {
		command = append(command, "--"+name+"="+c.String(name))
	}
	return func(args ...string) []string { return slices.Concat(command, []string{"--"}, args) }, os.Setenv("MUSTER_TOKEN", c.String("token"))
}
