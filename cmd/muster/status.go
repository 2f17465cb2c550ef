package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

func statusCommand() *cli.Command {
	return remote("status", "", "Show the admins and queues", showStatus)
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
		return printJSON(c, status)
	}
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
	return nil
}
