package main

import (
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
)

// optionFlags are the options of a job, wherever a command makes one, apart from some that it has no use for.
func optionFlags(without ...string) []cli.Flag {
	const byPolicy = "the type's"
	overriding := func(name, help string) cli.Flag {
		return &cli.StringFlag{Name: name, Usage: help, DefaultText: byPolicy}
	}
	return slices.DeleteFunc([]cli.Flag{
		textFlag("tenant", "", "whom the job is for, by `NAME`"),
		numberFlag("priority", 0, "a tenant's jobs with a higher `N` go first"),
		listFlag("tag", "give the job the tag `K=V`, to find it by; repeat it for more"),
		textFlag("batch", "", "add the job to the batch `NAME`, which is made if need be"),
		textFlag("dedupe-key", "", "make no job if a live one of the type has this `KEY`"),
		textFlag("on-duplicate", "drop", "`WHAT` to do then: drop this one; replace the payload and time of one that waits; or follow, which also keeps this one behind one that runs"),
		textFlag("delay", "", "start no sooner than `DURATION` from now"),
		textFlag("at", "", "start no sooner than `TIME`; one with no zone is local"),
		textFlag("expire", "", "cancel the job if it has not started `DURATION` from now"),
		textFlag("concurrency-key", "", "count the job under `KEY` for the type's key_concurrency and key_ordered"),
		listFlag("require", "run only on a worker with the label `K=V`; repeat it for more"),
		listFlag("prefer", "run on a worker with the label `K=V` if one has room; repeat it for more"),
		&cli.IntFlag{Name: "nodes", Base: 10, Usage: "run as a gang, on `N` workers at once", DefaultText: byPolicy},
		&cli.IntFlag{Name: "gpus", Base: 10, Usage: "take `N` GPUs on each worker", DefaultText: byPolicy},
		overriding("cpus", "set `N` CPUs aside on each worker, such as 2.5"),
		overriding("memory", "set `SIZE` of memory aside on each worker, such as 16GiB"),
		listFlag("resource", "set `NAME=N` of a named resource aside on each worker; repeat it for more"),
		overriding("execution-timeout", "fail an attempt that takes longer than `DURATION`, or none"),
		overriding("retry-limit", "run a failed job again up to `N` times, or unlimited"),
	}, func(flag cli.Flag) bool { return slices.Contains(without, flag.Names()[0]) })
}

func payloadFlag() cli.Flag {
	return textFlag("payload", "", "the payload as `JSON`, in place of KEY=VALUE and KEY:=JSON")
}

// parseOptions sets those that are given as flags.
func parseOptions(c *cli.Context, into *client.Options) error {
	if c.IsSet("nodes") && c.Int("nodes") < 1 || c.Int("gpus") < 0 {
		return usage("--nodes must be at least 1, and --gpus at least 0")
	}
	for _, key := range api.OptionKeys() {
		flag := api.OptionFlag(key)
		texts := c.StringSlice(flag)
		if !c.IsSet(flag) {
			continue
		}
		if texts == nil {
			texts = []string{c.String(flag)}
		}
		for _, text := range texts {
			if err := api.SetOption(into, key, text, time.Local); err != nil {
				return usage("--%s: %v", flag, err)
			}
		}
	}
	return nil
}
