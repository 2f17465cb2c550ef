package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/spelling"
)

func waitJobs(c *cli.Context) (remoteAction, error) {
	if c.Bool("all") == c.Args().Present() {
		return nil, usage("give either the ids of jobs, or --all")
	}
	return func(c *cli.Context, m *client.Client) error {
		ctx, cancel := limited(c)
		defer cancel()
		if c.Bool("all") {
			return waitIdle(ctx, c, m)
		}
		return waitFor(ctx, c, m, c.Args().Slice())
	}, nil
}

func waitIdle(ctx context.Context, c *cli.Context, m *client.Client) error {
	stopShowing := showProgress(ctx, c, m)
	err := m.WaitIdle(ctx)
	if stopShowing(); err != nil {
		return err
	}
	info, err := m.QueueInfo(c.Context)
	if err != nil {
		return err
	}
	if info.Owner == "" {
		warn(c, "queue "+info.Name+" has never been used")
	}
	if c.Bool("json") {
		err = printJSON(c, info.Jobs)
	}
	if n := info.Jobs.Finished() - info.Jobs.GetCompleted(); n > 0 {
		return fmt.Errorf("%s did not complete: see `muster job list --state failed,canceled,stale`", spelling.Count(n, "job"))
	}
	return err
}

// waitFor prints the jobs, if JSON is wanted, and names the first few that did not complete.
func waitFor(ctx context.Context, c *cli.Context, m *client.Client, ids []string) error {
	const named = 10
	states, err := m.WaitAll(ctx, ids)
	if err != nil {
		return err
	}
	var problems []error
	bad := 0
	for i, id := range ids {
		if states[i] != client.Completed {
			bad++
		}
		if !c.Bool("json") && (states[i] == client.Completed || bad > named) {
			continue
		}
		job, err := m.Job(c.Context, id)
		if err == nil && c.Bool("json") {
			err = printJSON(c, job)
		}
		if err == nil && states[i] != client.Completed {
			err = fmt.Errorf("job %s is %s: %s", id, states[i], job.Error)
		}
		if err != nil && bad <= named {
			problems = append(problems, err)
		}
	}
	if bad > named {
		problems = append(problems, fmt.Errorf("and %d more did not complete", bad-named))
	}
	return errors.Join(problems...)
}

// showProgress follows the queue's jobs until it is stopped.
func showProgress(ctx context.Context, c *cli.Context, m *client.Client) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var showing sync.WaitGroup
	showing.Go(func() {
		progress := terminal.NewProgress(c.App.ErrWriter, "jobs")
		defer progress.Close()
		ticker := time.NewTicker(100 * time.Millisecond)
		defer ticker.Stop()
		for before := -1; ctx.Err() == nil; {
			if info, err := m.QueueInfo(ctx); err == nil {
				ended := int(info.Jobs.Finished()) + int(info.Forgotten)
				if before < 0 {
					before = ended
				}
				progress.Set(ended-before, ended-before+int(info.Jobs.Live()))
			}
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
	})
	return func() {
		cancel()
		showing.Wait()
	}
}
