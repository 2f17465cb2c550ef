package main

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/filewatch"
	"github.com/muster/muster/cmd/muster/internal/signals"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/command"
)

// loadPatience is how long a load can keep the next HUP waiting, as when an import hangs.
const loadPatience = 10 * time.Second

var errOvertaken = errors.New("another reload is due")

func watchFlag(byDefault bool) cli.Flag {
	help := "reload when a job file or a Python app changes, as at HUP"
	if byDefault {
		help += "; this is on unless you give --watch=false"
	}
	return &cli.BoolFlag{Name: "watch", Value: byDefault, Usage: help, DisableDefaultText: true}
}

// A reloader gives a running worker its types anew, at HUP and when their files change.
type reloader struct {
	*typeLoader
	log *slog.Logger
	// files stays empty unless they are watched. read has those of the last load.
	files filewatch.Set
	read  map[string]bool
	// afterReload may be nil. Its error is only logged.
	afterReload func(ctx context.Context, before, after []worker.Type) error
}

// newReloader comes before the first load, so that a change during the start is not missed.
func newReloader(c *cli.Context, log *slog.Logger, watch bool) *reloader {
	r := &reloader{typeLoader: newTypeLoader(c, log), log: log, read: map[string]bool{}}
	if watch {
		r.machine.OnRead = func(path string) {
			r.read[path] = true
			r.files.Add(path)
		}
	}
	return r
}

// start takes the types that the worker has. stop returns once no reload is under way.
func (r *reloader) start(ctx context.Context, w *worker.Worker, types []worker.Type) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() {
		for r.awaitReason(ctx) {
			types = r.reload(ctx, w, types)
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// awaitReason is false once ctx has ended.
func (r *reloader) awaitReason(ctx context.Context) bool {
	var looks <-chan time.Time
	if r.machine.OnRead != nil {
		ticker := time.NewTicker(filewatch.Interval)
		defer ticker.Stop()
		looks = ticker.C
	}
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-signals.Reloads():
			return ctx.Err() == nil
		case <-looks:
			if r.files.Settled(time.Now()) {
				return true
			}
		}
	}
	return false
}

// reload returns the types that the worker has afterwards.
func (r *reloader) reload(ctx context.Context, w *worker.Worker, before []worker.Type) []worker.Type {
	after, loadErr := r.loadUnlessOvertaken(ctx)
	if errors.Is(loadErr, errOvertaken) || ctx.Err() != nil {
		return before
	}
	err := w.Reload(func(next *worker.Worker) error {
		if loadErr != nil {
			return loadErr
		}
		return r.register(ctx, next, after)
	})
	if err != nil {
		r.log.Error("cannot reload, so the job types stay as they were", "error", err)
		return before
	}
	// A load that has failed may not have come to every file.
	r.files.Keep(r.read)
	news := describeReload(before, after)
	if ending := r.machine.Reload(); ending > 0 {
		news = append(news, slog.Int("warm_processes_ending", ending))
	}
	r.log.LogAttrs(ctx, slog.LevelInfo, "reloaded", news...)
	if r.afterReload != nil {
		if err := r.afterReload(ctx, before, after); err != nil && ctx.Err() == nil {
			r.log.Warn(err.Error())
		}
	}
	return after
}

// loadUnlessOvertaken gives up if a watched file changes meanwhile, since it may have been read half written.
func (r *reloader) loadUnlessOvertaken(ctx context.Context) ([]worker.Type, error) {
	r.files.Renew()
	clear(r.read)
	ctx, stop := context.WithCancelCause(ctx)
	var looking sync.WaitGroup
	looking.Go(func() {
		for began := time.Now(); wake.After(ctx, filewatch.Interval); {
			if r.files.Changed() || len(signals.Reloads()) > 0 && time.Since(began) > loadPatience {
				stop(errOvertaken)
			}
		}
	})
	types, err := r.load(ctx)
	stop(nil)
	if looking.Wait(); errors.Is(context.Cause(ctx), errOvertaken) || r.files.Changed() {
		r.files.Doubt()
		return nil, errOvertaken
	}
	return types, err
}

func describeReload(before, after []worker.Type) (news []slog.Attr) {
	has := func(among []worker.Type, name string) bool {
		return slices.ContainsFunc(among, func(t worker.Type) bool { return t.Name() == name })
	}
	names := map[string][]string{}
	for _, t := range after {
		if !has(before, t.Name()) {
			names["added"] = append(names["added"], t.Name())
		}
	}
	for _, t := range before {
		if !has(after, t.Name()) {
			names["removed"] = append(names["removed"], t.Name())
		}
	}
	// A plugin's types are loaded only once.
	earlier := commandTypes(before)
	for _, t := range commandTypes(after) {
		if slices.ContainsFunc(earlier, func(old *command.Type) bool { return old.Name() == t.Name() && !old.Equal(t) }) {
			names["changed"] = append(names["changed"], t.Name())
		}
	}
	for _, how := range []string{"added", "changed", "removed"} {
		if len(names[how]) > 0 {
			news = append(news, slog.Any(how, names[how]))
		}
	}
	return news
}
