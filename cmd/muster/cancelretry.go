package main

import (
	"cmp"
	"errors"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/spelling"
)

func changeFlags() []cli.Flag {
	return append(filterFlags(0), switchFlag("all", "every job that it can apply to"))
}

func cancelJobs(c *cli.Context) (remoteAction, error) {
	return changeJobs(c, "canceled", live, func(m *client.Client, ids []string) error {
		return m.CancelWithReason(c.Context, c.String("reason"), ids...)
	})
}

func retryJobs(c *cli.Context) (remoteAction, error) {
	return changeJobs(c, "retried", unsuccessful, func(m *client.Client, ids []string) error { return m.Retry(c.Context, ids...) })
}

// changeJobs prints the id of each job that it changed.
func changeJobs(c *cli.Context, done string, states []client.State, change func(*client.Client, []string) error) (remoteAction, error) {
	filter, err := parseFilter(c)
	filtered := len(filter.States) > 0 || filter.Type != "" || filter.Tenant != "" || c.Bool("all")
	if err == nil && (filtered == c.Args().Present() || !filtered && c.IsSet("limit")) {
		return nil, usage("give either the ids of jobs, or a filter: --state, --type, --tenant or --all")
	}
	if len(filter.States) == 0 {
		filter.States = states
	}
	if at := slices.IndexFunc(filter.States, func(s client.State) bool { return !slices.Contains(states, s) }); at >= 0 {
		return nil, usage("a job that is %s cannot be %s", filter.States[at], done)
	}
	return func(c *cli.Context, m *client.Client) (err error) {
		ids := c.Args().Slice()
		if filtered {
			if ids, err = m.IDs(c.Context, filter); err != nil {
				return err
			}
			// Oldest first, so that a step comes before those that need it.
			slices.Reverse(ids)
		}
		err = change(m, ids)
		if refused, some := errors.AsType[*client.RefusedError](err); some {
			if ids = withoutAny(ids, refused.IDs); filtered {
				// What ended, or went, since it was listed is no failure.
				tell(c, "left %s as found; the first: %v", spelling.Count(len(refused.IDs), "job"), refused.Errors[0])
				err = cmp.Or(slices.DeleteFunc(refused.Errors, func(e error) bool { return !errors.Is(e, client.ErrFull) })...)
			}
		} else if err != nil {
			return err
		}
		for _, id := range ids {
			err = errors.Join(err, printReceipt(c, client.Receipt{ID: id}))
		}
		tell(c, "%s %s", done, spelling.Count(len(ids), "job"))
		return err
	}, err
}

func withoutAny(ids, unwanted []string) []string {
	set := map[string]bool{}
	for _, id := range unwanted {
		set[id] = true
	}
	return slices.DeleteFunc(ids, func(id string) bool { return set[id] })
}
