package main

import (
	"cmp"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/conformance"
	"github.com/muster/muster/cmd/muster/internal/terminal"
)

func checkWorker(c *cli.Context) error {
	if c.NArg() == 0 {
		return checkJobFiles(c)
	}
	if slices.ContainsFunc([]string{"jobs", "python", "template", "plugin", "type"}, c.IsSet) {
		return usage("check either job files or a worker's command, not both")
	}
	if _, err := exec.LookPath(c.Args().First()); err != nil {
		return usage("the worker cannot be started: %v", err)
	}
	var failed []string
	var printErr error
	output, err := conformance.Run(c.Context, c.Args().Slice(), func(v conformance.Verdict) {
		if v.Outcome == conformance.Failed {
			failed = append(failed, v.Check)
		}
		printErr = cmp.Or(printErr, printVerdict(c, v))
	})
	if err = errors.Join(err, printErr); err != nil || len(failed) == 0 {
		return err
	}
	for line := range strings.Lines(output) {
		tell(c, "worker: %s", strings.TrimRight(line, "\r\n"))
	}
	return fmt.Errorf("the worker got wrong: %s", strings.Join(failed, ", "))
}

func printVerdict(c *cli.Context, v conformance.Verdict) error {
	if c.Bool("json") {
		return printJSON(c, v)
	}
	_, err := fmt.Fprintln(c.App.Writer, strings.TrimSpace(fmt.Sprintf("%-7s  %-13s  %s", v.Outcome, v.Check, terminal.Line(v.Reason))))
	return err
}
