package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

func waitJobs(c *cli.Context) (remoteAction, error) {
	filter, err := parseFilter(c)
	given, _ := selectorsGiven(c)
	filtered, ids := len(given) > 0, c.Args().Slice()
	if err == nil && ((filtered || c.Bool("all")) == (len(ids) > 0) || !filtered && c.IsSet("limit")) {
		return nil, usage("give either the ids of jobs, or --all, or a filter such as --batch or --tag")
	}
	return func(c *cli.Context, m *client.Client) (err error) {
		ctx, cancel := limited(c)
		defer cancel()
		wholeBatch := slices.Equal(given, []string{"batch"}) && filter.Limit == 0
		switch {
		case !filtered && c.Bool("all"):
			return waitIdle(ctx, c, m)
		case wholeBatch:
			return waitForBatchJobs(ctx, c, m, filter.Batch)
		case filtered:
			if ids, err = m.IDs(ctx, filter); err != nil {
				return err
			}
			if slices.Reverse(ids); len(ids) == 0 {
				tell(c, "%s", jobListing.empty)
			}
		}
		waiter := m.NewWaiter(c.Bool("json"))
		defer waiter.Close()
		waiter.Add(ids...)
		return awaitEnds(ctx, c, m, waiter, ids)
	}, err
}

// waitForBatchJobs goes by the batch's counts, which also have the jobs that join later or that retention has let go.
func waitForBatchJobs(ctx context.Context, c *cli.Context, m *client.Client, name string) error {
	info, err := awaitBatch(ctx, c, m, name)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		if err := jobListing.stream(c, m.BatchResults(c.Context, name)); errors.Is(err, client.ErrNotFound) {
			warn(c, err.Error())
		} else if err != nil {
			return err
		}
	}
	return problemOfBatch(info)
}

func waitIdle(ctx context.Context, c *cli.Context, m *client.Client) error {
	before, err := awaitQueue(ctx, m)
	if err != nil {
		return err
	}
	stopShowing := showProgress(ctx, c, m)
	err = m.WaitIdle(ctx)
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
	if n := int(info.Jobs.Finished()-info.Jobs.GetCompleted()) - int(info.Skipped) + forgottenSince(before, info); n > 0 {
		return fmt.Errorf("%s did not complete: see `muster job list --state failed,canceled,stale`", spelling.Count(n, "job"))
	}
	return err
}

// awaitQueue is QueueInfo with the patience of a wait.
func awaitQueue(ctx context.Context, m *client.Client) (*pb.QueueInfo, error) {
	for {
		if info, err := m.QueueInfo(ctx); !errors.Is(err, client.ErrUnavailable) || ctx.Err() != nil {
			return info, err
		}
	}
}

// forgottenSince counts the jobs that did not complete, and that retention has taken between two looks at a queue.
func forgottenSince(before, now *pb.QueueInfo) int {
	return max(int(now.ForgottenIncomplete)-int(before.ForgottenIncomplete), 0)
}

// awaitEnds prints the jobs, if JSON is wanted, and names the first few that did not complete.
func awaitEnds(ctx context.Context, c *cli.Context, m *client.Client, waiter *client.Waiter, ids []string) error {
	const named = 10
	if err := waiter.Wait(ctx); err != nil {
		return err
	}
	var problems []error
	bad := 0
	for _, id := range ids {
		job := waiter.Job(id)
		if c.Bool("json") && job.State != "" {
			if err := printJSON(c, job); err != nil {
				return err
			}
		}
		if job.Succeeded() {
			continue
		}
		if bad++; bad <= named {
			problems = append(problems, problemOf(c.Context, m, job))
		}
	}
	if bad > named {
		problems = append(problems, fmt.Errorf("and %d more did not complete", bad-named))
	}
	return errors.Join(problems...)
}

func problemOf(ctx context.Context, m *client.Client, job client.Job) error {
	if job.State != "" {
		return fmt.Errorf("job %s is %s: %s", job.ID, job.State, job.Error)
	}
	_, err := m.Job(ctx, job.ID)
	return cmp.Or(err, fmt.Errorf("job %s was not there when the wait began", job.ID))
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
