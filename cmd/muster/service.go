package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
)

func serviceCommand() *cli.Command {
	return group("service", "Start, see and stop jobs that run until they are stopped",
		checkedRemote("start", "TYPE [KEY=VALUE…]", "Start a service, and print its job's id", startService, append(optionFlags(), payloadFlag(),
			textFlag("id", "", "the job's `ID`, which makes a repeat harmless"),
			switchFlag("wait", "wait until it is healthy, and print its endpoint too"), timeoutFlag())...),
		remote("list", "", "List the services that have not been stopped", func(c *cli.Context, m *client.Client) error {
			return serviceListing.stream(c, m.List(c.Context, client.Filter{Services: true, States: live, Type: c.String("type"), Tenant: c.String("tenant")}))
		}, textFlag("type", "", "only those of the type `NAME`"), textFlag("tenant", "", "only those of the tenant `NAME`")),
		remote("stop", "ID", "Stop a service; `muster job retry` starts it again", stopService),
	)
}

var serviceListing = listing[client.Job]{
	header: "ID,TYPE,STATE,TENANT,WORKER,ENDPOINT",
	empty:  "There is no service. Start one with `muster service start TYPE`.",
	row: func(_ *cli.Context, job client.Job) []string {
		var workers string
		if job.State != client.Pending {
			workers = workersOf(job.Attempts[len(job.Attempts)-1])
		}
		state := string(job.State)
		if job.Problem != "" {
			state = "crashing"
		}
		return []string{job.ID, job.Type, state, job.Tenant, workers, jobDetail(job)}
	},
}

// checkService lets a type through that no worker has described yet, or that the caller may not see.
func checkService(c *cli.Context, m *client.Client, typeName, instead string) error {
	info, err := m.Type(c.Context, typeName)
	if errors.Is(err, client.ErrNotFound) || errors.Is(err, client.ErrForbidden) {
		return nil
	}
	if err == nil && info.TypeDescriptor != nil && !info.Service {
		return usage("the type %s is not a service: use `muster job %s`", typeName, instead)
	}
	return err
}

func startService(c *cli.Context) (remoteAction, error) {
	job, err := parseJob(c)
	return func(c *cli.Context, m *client.Client) error {
		if err := checkService(c, m, job.Type, "submit"); err != nil {
			return err
		}
		id, err := submitAndTell(c, m, job)
		if err != nil || !c.Bool("wait") {
			return err
		}
		return awaitEndpoint(c, m, id)
	}, err
}

func awaitEndpoint(c *cli.Context, m *client.Client, id string) error {
	ctx, cancel := limited(c)
	defer cancel()
	var last client.Job
	for job, err := range m.Watch(ctx, id) {
		switch {
		case err != nil:
			return err
		case job.Endpoint != "" && c.Bool("json"):
			return printJSON(c, job)
		case job.Endpoint != "":
			_, err = fmt.Fprintln(c.App.Writer, terminal.Line(job.Endpoint))
			return err
		case job.State == client.Pending && job.WaitingReason != last.WaitingReason:
			tell(c, "waiting: %s", oneLine(job.WaitingReason))
		}
		last = job
	}
	return fmt.Errorf("job %s is %s: %s", id, last.State, last.Error)
}

func stopService(c *cli.Context, m *client.Client) error {
	job, err := m.Job(c.Context, c.Args().First())
	if err == nil {
		err = checkService(c, m, job.Type, "cancel")
	}
	if err != nil {
		return err
	}
	return m.CancelWithReason(c.Context, "the service was stopped", job.ID)
}
