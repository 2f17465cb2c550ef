package main

import (
	"fmt"
	"strconv"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

func tenantCommand() *cli.Command {
	return group("tenant", "See and set tenants' shares and quotas",
		remote("list", "", "List the tenants that have settings or recent jobs", func(c *cli.Context, m *client.Client) error {
			tenants, err := m.Tenants(c.Context)
			return tenantListing.print(c, tenants, err)
		}),
		remote("show", "NAME", "Show what a tenant's jobs hold, and its settings", showTenant),
		withHelp(checkedRemote("set", "NAME KEY=VALUE…", "Save a tenant's settings", setTenant), settingsHelp(settings.Tenants, "")),
		removeCommand("NAME", "Remove a tenant's settings, share and schedules", "also cancel its live jobs", (*client.Client).RemoveTenant),
	)
}

var tenantListing = listing[*pb.TenantInfo]{
	header: "TENANT,WEIGHT,MAX RUNNING,RUNNING,PENDING,GPUS,SERVICES,CPUS,MEMORY,RESOURCES",
	empty:  "No tenant has settings or recent jobs.",
	row: func(_ *cli.Context, t *pb.TenantInfo) []string {
		return []string{
			t.Name, strconv.FormatFloat(t.Weight, 'f', -1, 64), number(t.MaxRunning), number(t.Running), number(t.Pending),
			usedOf(t.Gpus, t.MaxGpus), usedOf(t.Services, t.MaxServices),
			spelling.FormatCPUs(t.Requested.GetCpus()), memoryCell(t.Requested), spelling.FormatResources(t.Requested.GetNamed()),
		}
	},
}

func showTenant(c *cli.Context, m *client.Client) error {
	t, err := m.Tenant(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, t)
	}
	held := amounts{t.Requested.GetCpus(), int64(t.Requested.GetMemory()), api.NamedFromProto(t.Requested.GetNamed())}
	for _, field := range [][2]string{
		{"tenant", t.Name}, {"jobs", fmt.Sprintf("%d pending, %d running", t.Pending, t.Running)}, {"backlog", humanize.IBytes(t.BacklogBytes)},
		{"services", unlessZero(int(t.Services))}, {"gpus", unlessZero(int(t.Gpus))}, {"holds", held.String()},
	} {
		terminal.Field(c.App.Writer, field[0], field[1])
	}
	fmt.Fprintln(c.App.Writer)
	return settingListing.print(c, t.Settings, nil)
}

func setTenant(c *cli.Context) (remoteAction, error) {
	values, err := parseSettings(c.Args().Tail())
	return func(c *cli.Context, m *client.Client) error {
		tenant, err := m.SetTenant(c.Context, c.Args().First(), values)
		return tenantListing.print(c, []*pb.TenantInfo{tenant}, err)
	}, err
}
