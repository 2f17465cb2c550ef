package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/gcpace"
	"github.com/muster/muster/cmd/muster/internal/gpu"
	"github.com/muster/muster/cmd/muster/internal/workdir"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/worker"
)

func workerFlags() []cli.Flag {
	return append(typeFlags(),
		&cli.IntFlag{Name: "slots", Value: runtime.NumCPU(), Base: 10, Usage: "run `N` jobs at once", DefaultText: "the number of CPUs"},
		&cli.BoolFlag{Name: "no-ahead", Usage: "hold no short jobs ahead of a free slot"},
		numberFlag("detect-slots", worker.DefaultDetectSlots, "run `N` detections at once"),
		numberFlag("service-slots", worker.DefaultServiceSlots, "run `N` services at once"),
		textFlag("mode", "both", "take `WORK`: batch, service or both"),
		&cli.StringFlag{Name: "gpus", Usage: "hand out the `DEVICES` such as 0,1, or none", DefaultText: "those that nvidia-smi finds"},
		&cli.StringFlag{Name: "cpus", Usage: "offer `N` CPUs to jobs that ask for some; 0 offers none", DefaultText: "the machine's, within the cgroup's limit"},
		&cli.StringFlag{Name: "memory", Usage: "offer `SIZE` of memory, such as 64GiB; 0 offers none", DefaultText: "the machine's, within the cgroup's limit"},
		listFlag("resource", "offer `NAME=N` of a named resource; repeat it for more"),
		textFlag("address", "", "the `HOST` where endpoints and gangs reach this worker; the default is its address towards NATS"),
		textFlag("ports", fmt.Sprintf("%d-%d", worker.DefaultFirstPort, worker.DefaultLastPort), "give services and gangs ports from `FIRST-LAST`"),
		textFlag("secrets-dir", "", "read secrets from the files in `DIR`"),
		textFlag("model-cache", "", "the `DIR` for {{MODEL_CACHE}}; the default is models in the work directory, or in ~/.muster"),
		textFlag("container-runtime", "", "the `PROGRAM` that runs images; the default is podman, or else docker"),
		listFlag("container-arg", "an `OPTION` for its run command, such as --container-arg=--shm-size=8g; repeat it for more"),
		listFlag("label", "a label `K=V` that jobs can require; repeat it for more"),
		textFlag("id", "", "the worker's `ID`; the default is the host's name with a random ending"),
		textFlag("work-dir", "", "keep the worker's id and its services' workspaces in `DIR`; after a crash its jobs then run again at once"),
		durationFlag("grace", worker.DefaultGrace, "when stopped, let jobs run for `DURATION` before handing them back"),
	)
}

// workerConfig also returns what frees the work directory.
func workerConfig(c *cli.Context, log *slog.Logger) (config worker.Config, release func(), err error) {
	config = worker.Config{
		Queue: c.String("queue"), ID: c.String("id"), Slots: c.Int("slots"), NoAhead: c.Bool("no-ahead"), DetectSlots: c.Int("detect-slots"),
		Grace: cmp.Or(durationOf(c, "grace"), -1), Logger: log,
		ServiceSlots: c.Int("service-slots"), Mode: c.String("mode"), Address: c.String("address"), SecretsDir: c.String("secrets-dir"),
	}
	if config.Slots < 1 || min(config.DetectSlots, config.ServiceSlots) < 0 {
		return config, nil, usage("--slots must be at least 1, and --detect-slots and --service-slots at least 0")
	}
	config.DetectSlots, config.ServiceSlots = cmp.Or(config.DetectSlots, -1), cmp.Or(config.ServiceSlots, -1)
	var labelsErr, portsErr, gpusErr error
	config.Labels, labelsErr = parseLabels(c, "label")
	config.FirstPort, config.LastPort, portsErr = parsePorts(c.String("ports"))
	config.GPUs, gpusErr = chooseGPUs(c, log)
	offered, offeredErr := parseAmounts(c)
	config.CPUs, config.Memory, config.Resources = offered.cpus, offered.memory, offered.named
	if err := cmp.Or(labelsErr, portsErr, gpusErr, offeredErr, checkFolder(c, "secrets-dir")); err != nil || c.String("work-dir") == "" {
		return config, func() {}, err
	}
	id, lock, err := workdir.Open(c.String("work-dir"), config.ID)
	config.ID = id
	return config, func() { _ = lock.Close() }, err
}

func parsePorts(text string) (first, last int, err error) {
	from, to, _ := strings.Cut(text, "-")
	first, firstErr := strconv.Atoi(from)
	last, lastErr := strconv.Atoi(cmp.Or(to, from))
	if cmp.Or(firstErr, lastErr) != nil || min(first, last) < 1 {
		return 0, 0, usage("--ports takes a range, such as 8000-9000")
	}
	return first, last, nil
}

func chooseGPUs(c *cli.Context, log *slog.Logger) ([]string, error) {
	if c.IsSet("gpus") {
		devices := slices.DeleteFunc(strings.Split(strings.ReplaceAll(c.String("gpus"), " ", ""), ","), func(name string) bool { return name == "" || name == "none" })
		return devices, api.Invalid(limits.CheckGPUs(devices))
	}
	devices, err := gpu.Find(c.Context)
	if err != nil && len(devices) == 0 {
		log.Warn("offering no GPU", "cause", err)
	} else if err != nil {
		log.Warn("offering only some GPUs", "cause", err)
	}
	return devices, nil
}

func checkFolder(c *cli.Context, flag string) error {
	if info, err := os.Stat(c.String(flag)); c.String(flag) != "" && (err != nil || !info.IsDir()) {
		return usage("--%s: there is no folder %s", flag, c.String(flag))
	}
	return nil
}

func newWorker(loader *typeLoader, config worker.Config, types []worker.Type) (*worker.Worker, error) {
	w := worker.New(config)
	return w, loader.register(loader.flags.Context, w, types)
}

// register gives a worker all that it has, at the start and at each reload.
func (l *typeLoader) register(ctx context.Context, w *worker.Worker, types []worker.Type) error {
	log := w.Config().Logger
	if err := l.machine.Prepare(ctx, log, commandTypes(types)...); err != nil {
		return err
	}
	w.Use(logJobs(log))
	for _, t := range types {
		t.Register(w)
		if err := w.CheckSecrets(t.Name()); err != nil && slices.Contains(splitList(l.flags, "template"), t.Name()) {
			return usage("%s runs only with authentication, and %v", t.Name(), err)
		} else if err != nil {
			log.Warn("this worker cannot start the type's jobs", "type", t.Name(), "cause", err)
		}
	}
	return nil
}

func logJobs(log *slog.Logger) worker.Middleware {
	return func(next worker.Handler) worker.Handler {
		return func(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
			began := time.Now()
			result, err := next(ctx, job)
			// Unlike Info, this does not walk the stack for a source line that is never shown.
			record := slog.NewRecord(time.Now(), slog.LevelInfo, "attempt done", 0)
			if err != nil {
				record.Message = "attempt ended"
				record.AddAttrs(slog.Any("error", err))
			}
			record.AddAttrs(slog.String("job", job.ID), slog.String("type", job.Type), slog.Int("attempt", job.Attempt), slog.String("took", spelling.Roughly(record.Time.Sub(began))))
			if log.Enabled(ctx, record.Level) {
				_ = log.Handler().Handle(ctx, record) // A log that is lost stops no job.
			}
			return result, err
		}
	}
}

func runWorker(c *cli.Context) error {
	log, logErr := newLogger(c)
	options, natsErr := natsOptions(c)
	if err := cmp.Or(logErr, natsErr); err != nil {
		return err
	}
	reloader := newReloader(c, log, c.Bool("watch"))
	types, err := reloader.load(c.Context)
	if err != nil {
		return unlessStopped(c.Context, log, err)
	}
	if len(types) == 0 {
		return errNoJobFile
	}
	config, release, err := workerConfig(c, log)
	if err != nil {
		return err
	}
	defer release()
	gcpace.Start()
	config.Server, config.Caller, config.NATS = c.String("server"), c.String("caller"), options
	w, err := newWorker(reloader.typeLoader, config, types)
	if err != nil {
		return unlessStopped(c.Context, log, err)
	}
	defer reloader.start(c.Context, w, types)()
	return w.Run(c.Context)
}
