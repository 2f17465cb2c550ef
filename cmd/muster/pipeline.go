package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/pipelinefile"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/api"
)

func pipelineCommand() *cli.Command {
	return group("pipeline", "Submit and follow jobs that depend on each other",
		checkedRemote("submit", "FILE", "Submit all of a file's steps, or none, and print the pipeline's id", submitPipeline,
			append(optionFlags("dedupe-key", "on-duplicate"),
				textFlag("id", "", "the pipeline's `ID`, which makes a repeat harmless"),
				switchFlag("wait", "wait for the end; exit 0 if all steps completed"), timeoutFlag())...),
		remote("show", "ID", "Draw a pipeline's steps with their states", showPipeline),
		remote("wait", "ID", "Wait for all steps to end; exit 0 if all completed", func(c *cli.Context, m *client.Client) error {
			return waitPipeline(c, m, c.Args().First())
		}, timeoutFlag()),
		remote("cancel", "ID", "Cancel every step that has not ended", func(c *cli.Context, m *client.Client) error {
			if err := m.CancelPipeline(c.Context, c.Args().First()); err != nil {
				return err
			}
			return showPipeline(c, m)
		}),
	)
}

// loadPipeline has the flags replace the options at the top of the file.
func loadPipeline(c *cli.Context, path string) (client.NewPipeline, error) {
	pipeline, err := pipelinefile.Load(path)
	if err != nil {
		return pipeline, api.Invalid(err)
	}
	err = parseOptions(c, &pipeline.Options)
	// An admin of release 1 knows the tenant, but no options.
	pipeline.Tenant, pipeline.Options.Tenant = cmp.Or(pipeline.Options.Tenant, pipeline.Tenant), ""
	return pipeline, err
}

func submitPipeline(c *cli.Context) (remoteAction, error) {
	pipeline, err := loadPipeline(c, c.Args().First())
	if err != nil {
		return nil, err
	}
	pipeline.ID = cmp.Or(c.String("id"), pipeline.ID)
	return func(c *cli.Context, m *client.Client) error {
		receipt, err := m.SubmitPipeline(c.Context, pipeline)
		if err != nil {
			return err
		}
		if receipt.Differs {
			return api.Errorf(api.ErrConflict, "%s: give another --id", receipt.Warning)
		}
		if warn(c, receipt.Warning); receipt.Duplicate {
			tell(c, "muster: that pipeline is there already, so no new one was made")
		}
		if err := printReceipt(c, receipt); err != nil || !c.Bool("wait") {
			return err
		}
		return waitPipeline(c, m, receipt.ID)
	}, pipeline.Check()
}

func waitPipeline(c *cli.Context, m *client.Client, id string) error {
	ctx, cancel := limited(c)
	defer cancel()
	pipeline, err := m.WaitPipeline(ctx, id)
	if err == nil && c.Bool("json") {
		err = printJSON(c, pipeline)
	}
	for _, step := range pipeline.Steps {
		if !step.Succeeded() {
			err = errors.Join(err, fmt.Errorf("step %s is %s: %s", step.Step, step.State, oneLine(step.Error)))
		}
	}
	return err
}

func showPipeline(c *cli.Context, m *client.Client) error {
	pipeline, err := m.Pipeline(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, pipeline)
	}
	nodes := make([]terminal.Node, len(pipeline.Steps))
	for i, step := range pipeline.Steps {
		nodes[i] = terminal.Node{Name: step.Step, Needs: step.Needs}
	}
	fmt.Fprintf(c.App.Writer, "pipeline %s is %s\n", pipeline.ID, pipeline.State)
	table := terminal.NewTable(c.App.Writer, "STEP", "STATE", "TYPE", "DETAIL")
	for i, drawn := range terminal.Graph(nodes) {
		step := pipeline.Steps[i]
		table.Row(drawn+" "+step.Step, string(step.State), step.Type, jobDetail(step))
	}
	table.Flush()
	return nil
}
