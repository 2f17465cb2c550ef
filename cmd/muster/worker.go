package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/workdir"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/command"
)

func workerCommand() *cli.Command {
	return group("worker", "Run, see and drain workers",
		leaf("run", "", "Run a worker for the types in job files", slices.Concat(workerFlags(), logFlags(), connectionFlags()), runWorker),
		leaf("check", "", "Check job files, and list their types", slices.Concat(workerFlags()[:2], []cli.Flag{jsonFlag()}), checkJobFiles),
		remote("list", "", "List the queue's workers", func(c *cli.Context, m *client.Client) error {
			workers, err := m.Workers(c.Context)
			return workerListing.print(c, workers, err)
		}),
		remote("drain", "ID", "Have a worker finish its jobs, take no more, and exit", func(c *cli.Context, m *client.Client) error {
			err := m.DrainWorker(c.Context, c.Args().First())
			if err == nil {
				tell(c, "worker %s is draining", c.Args().First())
			}
			return err
		}),
	)
}

func workerFlags() []cli.Flag {
	return []cli.Flag{
		listFlag("jobs", "a job `FILE`; repeat it for more"),
		listFlag("type", "offer only the type `NAME`; repeat it for more"),
		&cli.IntFlag{Name: "slots", Value: runtime.NumCPU(), Base: 10, Usage: "run `N` jobs at once", DefaultText: "the number of CPUs"},
		numberFlag("detect-slots", worker.DefaultDetectSlots, "run `N` detections at once"),
		listFlag("label", "a label `K=V` that jobs can require; repeat it for more"),
		textFlag("id", "", "the worker's `ID`; the default is the host's name with a random ending"),
		textFlag("work-dir", "", "keep the worker's id in `DIR`, so that after a crash its jobs run again at once"),
		durationFlag("grace", worker.DefaultGrace, "when stopped, let jobs run for `DURATION` before handing them back"),
	}
}

var workerListing = listing[*pb.WorkerInfo]{
	header: "ID,STATE,SLOTS,HOST,SEEN,LABELS,TYPES",
	empty:  "There is no worker. Start one with `muster worker run --jobs FILE`.",
	row: func(c *cli.Context, w *pb.WorkerInfo) []string {
		var types []string
		for _, capability := range w.Capabilities {
			types = append(types, capability.Type)
		}
		return []string{w.Id, w.State, fmt.Sprintf("%d/%d", w.SlotsUsed, w.Slots), w.Host, whenStamp(c, w.LastSeen), joinLabels(w.Labels), strings.Join(types, ",")}
	},
}

// splitList takes a flag that may be repeated, or have commas.
func splitList(c *cli.Context, flag string) []string {
	return strings.FieldsFunc(strings.Join(c.StringSlice(flag), ","), func(r rune) bool { return r == ',' || r == ' ' })
}

func loadTypes(c *cli.Context) ([]*command.Type, error) {
	var all []*command.Type
	var names, files []string
	for _, file := range c.StringSlice("jobs") {
		types, err := command.Load(file)
		if err != nil {
			return nil, api.Invalid(err)
		}
		for _, t := range types {
			if at := slices.Index(names, t.Name()); at >= 0 {
				return nil, usage("the type %s is in both %s and %s", t.Name(), files[at], file)
			}
			all, names, files = append(all, t), append(names, t.Name()), append(files, file)
		}
	}
	only := splitList(c, "type")
	for _, name := range only {
		if !slices.Contains(names, name) {
			return nil, usage("--type %s is in no job file%s", name, spelling.Suggest(name, slices.Values(names)))
		}
	}
	return slices.DeleteFunc(all, func(t *command.Type) bool { return len(only) > 0 && !slices.Contains(only, t.Name()) }), nil
}

var errNoJobFile = usage("name a job file with --jobs FILE")

func checkJobFiles(c *cli.Context) error {
	type summary struct {
		Name        string `json:"name"`
		Description string `json:"description,omitempty"`
	}
	types, err := loadTypes(c)
	if err == nil && len(types) == 0 {
		return errNoJobFile
	}
	var summaries []summary
	for _, t := range types {
		summaries = append(summaries, summary{t.Name(), t.Descriptor().Description})
	}
	row := func(_ *cli.Context, s summary) []string { return []string{s.Name, s.Description} }
	return listing[summary]{header: "TYPE,DESCRIPTION", row: row}.print(c, summaries, err)
}

// workerConfig also returns what frees the work directory.
func workerConfig(c *cli.Context, log *slog.Logger) (config worker.Config, release func(), err error) {
	config = worker.Config{
		Queue: c.String("queue"), ID: c.String("id"), Slots: c.Int("slots"), DetectSlots: c.Int("detect-slots"),
		Grace: cmp.Or(durationOf(c, "grace"), -1), Logger: log,
	}
	if config.Slots < 1 || config.DetectSlots < 0 {
		return config, nil, usage("--slots must be at least 1, and --detect-slots at least 0")
	}
	config.DetectSlots = cmp.Or(config.DetectSlots, -1)
	if config.Labels, err = parseLabels(c, "label"); err != nil || c.String("work-dir") == "" {
		return config, func() {}, err
	}
	id, lock, err := workdir.Open(c.String("work-dir"), config.ID)
	config.ID = id
	return config, func() { _ = lock.Close() }, err
}

func newWorker(config worker.Config, types []*command.Type) *worker.Worker {
	w := worker.New(config)
	w.Use(logJobs(config.Logger))
	for _, t := range types {
		t.Register(w)
	}
	return w
}

func logJobs(log *slog.Logger) worker.Middleware {
	return func(next worker.Handler) worker.Handler {
		return func(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
			began := time.Now()
			result, err := next(ctx, job)
			facts := log.With("job", job.ID, "type", job.Type, "attempt", job.Attempt, "took", spelling.Roughly(time.Since(began)))
			if err != nil {
				facts.InfoContext(ctx, "attempt ended", "error", err)
			} else {
				facts.InfoContext(ctx, "attempt done")
			}
			return result, err
		}
	}
}

func runWorker(c *cli.Context) error {
	log, logErr := newLogger(c)
	options, natsErr := natsOptions(c)
	types, typesErr := loadTypes(c)
	if err := cmp.Or(logErr, natsErr, typesErr); err != nil {
		return err
	}
	if len(types) == 0 {
		return errNoJobFile
	}
	config, release, err := workerConfig(c, log)
	if err != nil {
		return err
	}
	defer release()
	config.Server, config.NATS = c.String("server"), options
	return newWorker(config, types).Run(c.Context)
}
