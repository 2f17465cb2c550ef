package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/setupfile"
	"github.com/muster/muster/cmd/muster/internal/starter"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

func exportCommand() *cli.Command {
	return forEveryQueue(remote("export", "[FILE]", "Print the file that `muster apply` takes, without sensitive values; or write it, with its schema for editors", exportSetup), "that there is")
}

func exportSetup(c *cli.Context, m *client.Client) error {
	queues, err := readSetups(c, m)
	if err != nil {
		return err
	}
	write := setupfile.Write
	if c.Bool("json") {
		write = setupfile.WriteJSON
	}
	text, err := write(queues)
	switch path := c.Args().First(); {
	case err != nil:
	case path == "" || path == "-":
		_, err = c.App.Writer.Write(text)
	case c.Bool("json"):
		err = usage("--json prints, and takes no file")
	default:
		if err = starter.WriteSetup(path, text); err == nil {
			tell(c, "wrote %s, and %s beside it", path, starter.SetupSchemaName)
		}
	}
	if hidden := countHidden(queues); err == nil && hidden > 0 {
		tell(c, `left out %s, as (hidden). A value that "type set" saved before any worker had described its type counts as one`, spelling.Count(hidden, "sensitive value"))
	}
	return err
}

func readSetups(c *cli.Context, m *client.Client) (queues []*setupfile.Queue, _ error) {
	status, err := m.Status(c.Context)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, q := range status.Queues {
		names = append(names, q.Name)
	}
	if only := c.String("queue"); c.IsSet("queue") && !slices.Contains(names, only) {
		return nil, api.Errorf(api.ErrNotFound, "there is no queue %.80q%s", only, spelling.Suggest(only, slices.Values(names)))
	} else if only != "" {
		names = []string{only}
	}
	for _, name := range names {
		in, err := m.In(name)
		if err != nil {
			return nil, err
		}
		setup, err := in.Export(c.Context)
		if err != nil {
			return nil, err
		}
		queues = append(queues, &setupfile.Queue{Name: name, Setup: setup})
	}
	return queues, nil
}

func countHidden(queues []*setupfile.Queue) (hidden int) {
	for _, q := range queues {
		for _, t := range q.Setup.Types {
			hidden += len(slices.DeleteFunc(slices.Clone(t.Settings), func(v *pb.SavedValue) bool { return !v.Sensitive }))
		}
	}
	return hidden
}
