// Package command makes job types of programs, from a job file.
//
// On Unix, a program that imports this package starts a second copy of itself
// with its first job. That copy never reaches main: it waits for the first to
// end, and then kills any job that is left.
package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"reflect"

	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/warm"
)

// A Type is one job type of a job file.
type Type struct {
	name       string
	descriptor worker.Descriptor
	// dir is the job file's folder, where commands start.
	dir         string
	concurrency int
	env         []envEntry
	secrets     []string
	// stdin is "" if the file does not say.
	stdin   string
	machine *Machine
	// run is nil for a type that only detects. At most one of detect and glob is set.
	run, detect, prewarm *program
	glob                 template

	service bool
	health  worker.Health
	// check is the program of a health check.
	check *program
	// image is nil for a type that runs on the worker itself. ownArgs are its options for the runtime.
	image   template
	ownArgs []string

	// warm is nil for a type that starts a process for each job. Types that share it share processes.
	warm        *warm.Limits
	detectsWarm bool
	// origin names the program that described the type, if one did. python is set if that is an app, in place of run's arguments.
	origin, python string
}

type envEntry struct {
	name  string
	value template
}

// A program is arguments to run with no shell, or else a script for the shell.
type program struct {
	args   []template
	script string
}

// Name is the type's name.
func (t *Type) Name() string { return t.name }

// Register adds the type to a worker.
func (t *Type) Register(w *worker.Worker) {
	w.Describe(t.name, t.descriptor)
	options := []worker.Option{worker.Concurrency(t.concurrency), worker.Secrets(t.secrets...)}
	if t.service {
		worker.Serve(w, t.name, t.serve, t.health, options...)
	} else if t.run != nil {
		worker.Handle(w, t.name, t.Execute, options...)
	}
	// After a reload that leaves no warm type, the last processes may still hold GPUs.
	if t.warm != nil || t.machine.registered != nil {
		t.machine.keepWarm(w, t)
	}
	if t.detect != nil || t.glob != nil || t.detectsWarm {
		worker.Detect(w, t.name, t.Detect, options...)
	}
	if t.prewarm != nil || t.image != nil {
		worker.Prewarm(w, t.name, t.getReady)
	}
}

func (t *Type) getReady(ctx context.Context, job *worker.Job[json.RawMessage]) (err error) {
	values := &scope{kind: t, stage: prewarming, job: job}
	if t.image != nil {
		err = t.fetchImage(ctx, values)
	}
	if t.prewarm != nil {
		err = errors.Join(err, t.runQuietly(ctx, t.prewarm, values, func(note string) {
			t.logger().Warn(oneLine(note, maskOf(job)), "prewarm", t.name, "job", job.ID)
		}))
	}
	return err
}

func (t *Type) logger() *slog.Logger { return t.machine.logger() }

// Warm reports whether the type keeps its program running between jobs.
func (t *Type) Warm() bool { return t.warm != nil }

// Equal reports whether two types are defined alike. The programs that they run may differ all the same.
func (t *Type) Equal(other *Type) bool {
	a, b := *t, *other
	// That function only runs check.
	a.health.Check, b.health.Check = nil, nil
	return reflect.DeepEqual(a, b)
}

// Descriptor is what the file says of the type's config and policy.
func (t *Type) Descriptor() worker.Descriptor { return t.descriptor }

// Detect is the type's detector. For a type that has none, it finds nothing.
func (t *Type) Detect(ctx context.Context, detection *worker.Detection, propose func(worker.Proposal[json.RawMessage]) error) error {
	values := &scope{kind: t, stage: detecting, job: &worker.Job[json.RawMessage]{JobInfo: worker.JobInfo{
		Type: detection.Type, Worker: detection.Worker, Config: detection.Config, Context: detection.Context, Secrets: detection.Secrets,
		Sensitive: detection.Sensitive,
	}}}
	switch {
	case t.detectsWarm:
		return t.detectWarm(ctx, detection, values, propose)
	case t.glob != nil:
		return t.detectFiles(ctx, values, cmp.Or(detection.Log, io.Discard), propose)
	case t.detect != nil:
		return t.detectLines(ctx, detection, values, propose)
	}
	return nil
}
