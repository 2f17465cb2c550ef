package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
)

func changeFlags() []cli.Flag {
	return append(filterFlags(0), switchFlag("all", "every job that it can apply to"))
}

func cancelJobs(c *cli.Context) (remoteAction, error) {
	return changeJobs(c, c.Args().Slice(), "canceled", live, func(m *client.Client, ids []string) error {
		return m.CancelWithReason(c.Context, c.String("reason"), ids...)
	})
}

func retryJobs(c *cli.Context) (remoteAction, error) {
	return changeJobs(c, c.Args().Slice(), "retried", unsuccessful, func(m *client.Client, ids []string) error { return m.Retry(c.Context, ids...) })
}

const setJobsHelp = `The keys are priority, at, delay, expire, nodes, gpus, cpus, memory, execution_timeout and retry_limit,
and tags.NAME, require.NAME, prefer.NAME and resources.NAME. KEY:=null takes a value away. For example:

muster job set ID priority=5 tags.team=ml
muster job set --batch sweep delay=0 memory=8GiB`

func setJobs(c *cli.Context) (remoteAction, error) {
	args := c.Args().Slice()
	first := slices.IndexFunc(args, func(arg string) bool { return strings.Contains(arg, "=") })
	if given, _ := selectorsGiven(c); first == 0 && len(given) == 0 && !c.Bool("all") && len(args) > 1 && !isChange(args[0]) {
		// An id may have an = too.
		first = 1
	}
	if first < 0 {
		return nil, usage("say what to change, such as priority=5 or tags.team=ml")
	}
	changes, err := parseSettings(args[first:])
	if at, _ := changes["at"].(json.RawMessage); err == nil && at != nil && string(at) != "null" {
		// Only this side knows the user's time zone.
		changes["at"], err = spelling.Time(settings.Text(string(at)), time.Local)
	}
	if err != nil {
		return nil, api.Invalid(err)
	}
	return changeJobs(c, args[:first], "changed", []client.State{client.Pending}, func(m *client.Client, ids []string) error {
		return m.SetJobs(c.Context, changes, ids...)
	})
}

func isChange(arg string) bool {
	key := arg[:strings.IndexAny(arg, ".:=")]
	return api.IsOption(key) || api.IsOption(key+"s")
}

// changeJobs prints the id of each job that it changed.
func changeJobs(c *cli.Context, ids []string, done string, states []client.State, change func(*client.Client, []string) error) (remoteAction, error) {
	filter, err := parseFilter(c)
	given, _ := selectorsGiven(c)
	filtered := len(given) > 0 || c.Bool("all")
	if err == nil && (filtered == (len(ids) > 0) || !filtered && c.IsSet("limit")) {
		return nil, usage("give either the ids of jobs, or a filter: --state, --type, --tenant, --batch and so on, or --all")
	}
	if len(filter.States) == 0 {
		filter.States = states
	}
	if at := slices.IndexFunc(filter.States, func(s client.State) bool { return !slices.Contains(states, s) }); at >= 0 {
		return nil, usage("a job that is %s cannot be %s", filter.States[at], done)
	}
	return func(c *cli.Context, m *client.Client) (err error) {
		if filtered {
			if ids, err = m.IDs(c.Context, filter); err != nil {
				return err
			}
			// Oldest first, so that a step comes before those that need it.
			slices.Reverse(ids)
		}
		return tellChanged(c, done, ids, filtered, change(m, ids))
	}, err
}

func tellChanged(c *cli.Context, done string, ids []string, filtered bool, err error) error {
	if refused, some := errors.AsType[*client.RefusedError](err); some {
		if ids = withoutAny(ids, refused.IDs); filtered {
			// What ended, or went, since it was listed is no failure.
			tell(c, "left %s as found; the first: %v", spelling.Count(len(refused.IDs), "job"), refused.Errors[0])
			err = cmp.Or(slices.DeleteFunc(refused.Errors, func(e error) bool { return !isLasting(e) })...)
		}
	} else if err != nil {
		return err
	}
	for _, id := range ids {
		err = errors.Join(err, printReceipt(c, client.Receipt{ID: id}))
	}
	tell(c, "%s %s", done, spelling.Count(len(ids), "job"))
	return err
}

// isLasting tells a refusal that the user must hear of from one that only says that a job has moved on.
func isLasting(refusal error) bool {
	return errors.Is(refusal, client.ErrFull) || errors.Is(refusal, client.ErrInvalid) || strings.Contains(refusal.Error(), api.OldAdmin) ||
		strings.Contains(refusal.Error(), "cannot be retried")
}

func withoutAny(ids, unwanted []string) []string {
	set := map[string]bool{}
	for _, id := range unwanted {
		set[id] = true
	}
	return slices.DeleteFunc(ids, func(id string) bool { return set[id] })
}
