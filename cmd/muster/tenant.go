package main

import (
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
)

func tenantCommand() *cli.Command {
	return group("tenant", "See and set tenants' shares and quotas",
		remote("list", "", "List the tenants that have settings or recent jobs", func(c *cli.Context, m *client.Client) error {
			tenants, err := m.Tenants(c.Context)
			return tenantListing.print(c, tenants, err)
		}),
		withHelp(checkedRemote("set", "NAME KEY=VALUE…", "Save a tenant's settings", setTenant), settingsHelp(settings.Tenants, "")),
	)
}

var tenantListing = listing[*pb.TenantInfo]{
	header: "TENANT,WEIGHT,MAX RUNNING,RUNNING,PENDING,GPUS,SERVICES",
	empty:  "No tenant has settings or recent jobs.",
	row: func(_ *cli.Context, t *pb.TenantInfo) []string {
		return []string{
			t.Name, strconv.FormatFloat(t.Weight, 'f', -1, 64), number(t.MaxRunning), number(t.Running), number(t.Pending),
			usedOf(t.Gpus, t.MaxGpus), usedOf(t.Services, t.MaxServices),
		}
	},
}

func setTenant(c *cli.Context) (remoteAction, error) {
	values, err := parseSettings(c.Args().Tail())
	return func(c *cli.Context, m *client.Client) error {
		tenant, err := m.SetTenant(c.Context, c.Args().First(), values)
		return tenantListing.print(c, []*pb.TenantInfo{tenant}, err)
	}, err
}
