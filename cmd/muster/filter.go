package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/spelling"
)

// selectors are the flags that choose jobs for list, wait, cancel, retry and set.
func selectors() []cli.Flag {
	return []cli.Flag{
		listFlag("state", "only jobs in `STATE`: pending, assigned, running, completed, failed, canceled or stale"),
		textFlag("type", "", "only jobs of the type `NAME`"),
		textFlag("tenant", "", "only jobs of the tenant `NAME`"),
		textFlag("batch", "", "only jobs of the batch `NAME`, which may be the id of a pipeline, a parent or a run"),
		listFlag("tag", "only jobs with the tag `K=V`; repeat it for more"),
		listFlag("where", "only jobs of which `CONDITION` holds, such as payload.lr=0.01 or 'result.loss<0.2'; repeat it for more"),
		textFlag("error", "", "only jobs whose error has `TEXT`, in any case"),
		textFlag("cause", "", "only the failed and stale jobs of the cause `ID`, as job errors gives it"),
		textFlag("text", "", "only jobs whose id, type, summary, tags, error, payload or result has `TEXT`, in any case"),
		textFlag("worker", "", "only jobs that had an attempt on the worker `ID`"),
		textFlag("since", "", "only jobs submitted at or after `TIME`, or a duration ago such as 2h"),
		textFlag("until", "", "only jobs submitted before `TIME`, or a duration ago"),
	}
}

func filterFlags(limit int) []cli.Flag {
	return append(selectors(), numberFlag("limit", limit, "at most the newest `N`; 0 is all"))
}

// selectorsGiven lists those that are set. An empty one, as from a variable that a script has not set, would select everything.
func selectorsGiven(c *cli.Context) (given []string, empty string) {
	for _, flag := range selectors() {
		name := flag.Names()[0]
		if texts := c.StringSlice(name); !c.IsSet(name) {
			continue
		} else if name == "state" && len(splitList(c, name)) == 0 || texts == nil && c.String(name) == "" {
			empty = name
		} else {
			given = append(given, name)
		}
	}
	return given, empty
}

func parseFilter(c *cli.Context) (client.Filter, error) {
	filter := client.Filter{
		Type: c.String("type"), Tenant: c.String("tenant"), Batch: c.String("batch"), Where: c.StringSlice("where"),
		Error: c.String("error"), Cause: c.String("cause"), Text: c.String("text"), Worker: c.String("worker"), Limit: c.Int("limit"),
	}
	// Scripts for release 1 may pass its three empty.
	if _, empty := selectorsGiven(c); !slices.Contains([]string{"", "state", "type", "tenant"}, empty) {
		return filter, usage("--%s is empty", empty)
	}
	for _, word := range splitList(c, "state") {
		state := client.State(strings.Replace(strings.ToLower(word), "cancelled", "canceled", 1))
		if !slices.Contains(client.States(), state) {
			return filter, usage("%q is not a state: the states are %s", word, strings.Trim(fmt.Sprint(client.States()), "[]"))
		}
		filter.States = append(filter.States, state)
	}
	if filter.Limit < 0 {
		return filter, usage("--limit cannot be negative")
	}
	var tagsErr, sinceErr, untilErr error
	filter.Tags, tagsErr = parseLabels(c, "tag")
	filter.Since, sinceErr = parseMoment(c, "since")
	filter.Until, untilErr = parseMoment(c, "until")
	return filter, cmp.Or(tagsErr, sinceErr, untilErr, filter.Check())
}

func parseMoment(c *cli.Context, flag string) (time.Time, error) {
	if !c.IsSet(flag) {
		return time.Time{}, nil
	}
	at, err := spelling.Moment(c.String(flag), time.Now())
	if err != nil {
		return at, usage("--%s: %v", flag, err)
	}
	return at, nil
}
