package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/dev"
	"github.com/muster/muster/cmd/muster/internal/gcpace"
	"github.com/muster/muster/cmd/muster/internal/terminal"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

func devCommand() *cli.Command {
	flags := slices.Concat([]cli.Flag{
		switchFlag("once", "open no port; detect, run all that is found, print the results and exit"),
		listFlag("set", "set a config value or a policy setting, as `KEY=VALUE` or TYPE.KEY=VALUE; repeat it for more"),
		watchFlag(true), jsonFlag(), queueFlag(),
	}, workerFlags(), adminFlags(""), logFlags())
	return leaf("dev", "", "Run a server, an admin and a worker in one process", flags, runDev)
}

// A devSession is what `muster dev` has started.
type devSession struct {
	admin    *scheduler.Admin
	client   *client.Client
	reloader *reloader
	types    []worker.Type
	values   client.Settings
	// detect lets scheduled detection begin, when closed.
	detect chan struct{}
}

func runDev(c *cli.Context) error {
	config, configErr := adminConfig(c)
	values, valuesErr := parseSettings(c.StringSlice("set"))
	if err := cmp.Or(configErr, valuesErr); err != nil {
		return err
	}
	if c.Bool("once") && c.IsSet("watch") && c.Bool("watch") {
		return usage("--once runs the files as they are now, and does not --watch them")
	}
	reloader := newReloader(c, config.Logger, c.Bool("watch") && !c.Bool("once"))
	types, err := reloader.load(c.Context)
	if err != nil {
		return startError(c, config.Logger, err)
	}
	if c.Bool("once") {
		if config.NATSListen, config.HTTPListen = "", ""; slices.ContainsFunc([]string{"nats-listen", "http-listen", "http-host", "ws-listen", "auth"}, c.IsSet) {
			return usage("--once opens no port")
		}
		if len(types) == 0 {
			return errNoJobFile
		}
	}
	workerSettings, release, err := workerConfig(c, config.Logger)
	if err != nil {
		return err
	}
	defer release()

	gcpace.Start()
	s := &devSession{reloader: reloader, types: types, values: values, detect: make(chan struct{})}
	config.InMemory, config.HoldDetection = config.InMemory || config.DataDir == "", s.detect
	config.OnDeadlock = func() { os.Exit(exitFailed) }
	if s.admin, err = scheduler.Start(c.Context, config); err != nil {
		return startError(c, config.Logger, err)
	}
	if s.client, err = client.Connect(client.Config{Queue: c.String("queue"), NATS: s.admin.NATS()}); err == nil {
		workerSettings.NATS = s.admin.NATS()
		err = s.run(c, workerSettings)
		s.client.Close()
	}
	return errors.Join(err, s.admin.Close())
}

// startError keeps an interruption of --once, which has then not done its work.
func startError(c *cli.Context, log *slog.Logger, err error) error {
	if c.Bool("once") {
		return err
	}
	return unlessStopped(c.Context, log, err)
}

// run returns once the worker has left, so that the admin outlasts it.
func (s *devSession) run(c *cli.Context, config worker.Config) (err error) {
	ctx, stop := context.WithCancelCause(c.Context)
	var working sync.WaitGroup
	var workerErr error
	defer func() {
		stop(nil)
		working.Wait()
		err = cmp.Or(workerErr, err)
	}()
	var w *worker.Worker
	if len(s.types) > 0 {
		if w, err = newWorker(s.reloader.typeLoader, config, s.types); err != nil {
			return startError(c, config.Logger, err)
		}
		working.Go(func() {
			if workerErr = w.Run(ctx); workerErr != nil {
				stop(workerErr)
			}
		})
		if err := dev.AwaitWorker(ctx, s.client, w.ID(), s.types); err != nil {
			return startError(c, config.Logger, err)
		}
	}
	if err := dev.Set(ctx, s.client, s.types, s.values); err != nil {
		return startError(c, config.Logger, err)
	}
	if w != nil {
		s.reloader.afterReload = func(ctx context.Context, before, after []worker.Type) error {
			return dev.SetNew(ctx, s.client, before, after, s.values)
		}
		defer s.reloader.start(ctx, w, s.types)()
	}
	if c.Bool("once") {
		return s.once(ctx, c)
	}
	close(s.detect)
	config.Logger.Info("ready", "nats", s.admin.NATSURL(), "http", s.admin.HTTPURL())
	<-ctx.Done()
	return nil
}

var resultListing = listing[client.Job]{
	header: "TYPE,STATE,JOB,RESULT",
	row: func(_ *cli.Context, job client.Job) []string {
		return []string{job.Type, string(job.State), cmp.Or(job.Summary, job.DedupeKey, job.ID), jobDetail(job)}
	},
}

func (s *devSession) once(ctx context.Context, c *cli.Context) error {
	began := time.Now()
	before, err := s.client.QueueInfo(ctx)
	if err != nil {
		return err
	}
	stopShowing := showProgress(ctx, c, s.client)
	failedRuns, err := dev.Once(ctx, s.client, func(news string) {
		terminal.ClearLine(c.App.ErrWriter)
		tell(c, "%s", news)
	})
	if stopShowing(); err != nil {
		return err
	}
	took := time.Since(began)

	var jobs []client.Job
	tally, broken := map[client.State]int{}, 0
	for job, err := range s.client.List(ctx, client.Filter{}) {
		if err != nil {
			return err
		}
		if job.FinishedAt.After(began) {
			jobs = append(jobs, job)
			state := job.State
			if !job.Succeeded() {
				broken++
			} else if state == client.Canceled {
				state = skippedState
			}
			tally[state]++
		}
	}
	slices.Reverse(jobs)
	err = resultListing.print(c, jobs, nil)
	tell(c, "%s in %s: %s", spelling.Count(len(jobs), "job"), spelling.Roughly(took), describeTally(tally))
	for _, run := range failedRuns {
		err = errors.Join(err, fmt.Errorf("%s: %s", run.Type, run.Error))
	}
	after, infoErr := s.client.QueueInfo(ctx)
	if infoErr != nil {
		return errors.Join(err, infoErr)
	}
	if n := broken + forgottenSince(before, after); n > 0 {
		err = errors.Join(err, fmt.Errorf("%s did not complete", spelling.Count(n, "job")))
	}
	return err
}

// skippedState is no state of a job, but a count of its own in a tally.
const skippedState client.State = "skipped"

func describeTally(tally map[client.State]int) string {
	text := fmt.Sprintf("%d completed", tally[client.Completed])
	for _, state := range []client.State{skippedState, client.Failed, client.Canceled, client.Stale} {
		if tally[state] > 0 {
			text += fmt.Sprintf(", %d %s", tally[state], state)
		}
	}
	return text
}
