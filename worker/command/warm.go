package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"runtime"
	"slices"
	"strings"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/redact"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/process"
	"github.com/muster/muster/worker/internal/warm"
)

// executeWarm gives a job to a process that stays up.
func (t *Type) executeWarm(ctx context.Context, values *scope) (json.RawMessage, error) {
	job, mask := values.job, maskOf(values.job)
	request, err := jobRequest(ctx, values)
	if err != nil {
		return nil, err
	}
	var refusal error
	var spawned int
	result, err := t.call(ctx, values, lazyLog{job}, &warm.Call{
		Verb: "job", Body: request, IsJob: true, StopTimeout: job.StopTimeout,
		Progress: func(percent float64, stage, message string) {
			job.Report(worker.Progress{Percent: percent, Stage: stage, Message: message})
		},
		Child: func(line json.RawMessage) {
			child, err := parseChild(string(line))
			if spawned++; err == nil && refusal == nil {
				err = job.Spawn(child)
			}
			if err != nil && refusal == nil {
				refusal = worker.NoRetry(fmt.Errorf("child %d: %w; no child was made", spawned, err))
			}
		},
	})
	if err == nil {
		return result, refusal
	}
	return nil, t.judge(values, err, mask)
}

// detectWarm goes on past a bad proposal, so that one cannot hold up the rest, and then fails with it.
func (t *Type) detectWarm(ctx context.Context, detection *worker.Detection, values *scope, propose func(proposal) error) error {
	request, err := detectRequest(detection)
	if err != nil {
		return err
	}
	if values.warm = true; t.machine.hasGPUs.Load() {
		values.job.GPUs = []string{} // They are for jobs.
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var bad error
	var proposed int
	_, err = t.call(ctx, values, cmp.Or(detection.Log, io.Discard), &warm.Call{Verb: "detect", Body: request, Proposal: func(line json.RawMessage) {
		proposed++
		p, err := parseProposal(string(line))
		if line[0] != '{' {
			err = errors.New(`it is not an object, such as {"payload": 1}`)
		}
		if err = cmp.Or(err, p.Check()); err != nil {
			bad = cmp.Or(bad, fmt.Errorf("proposal %d: %w", proposed, err))
		} else if err := propose(p); err != nil {
			stop(err)
		}
	}})
	return cmp.Or(context.Cause(ctx), shortened(err, maskOf(values.job)), bad)
}

// call sends the process's output to a log, and adds its last lines to an error that is not the program's own.
func (t *Type) call(ctx context.Context, values *scope, log io.Writer, call *warm.Call) (json.RawMessage, error) {
	program, err := t.warmProgram(values)
	if err != nil {
		return nil, err
	}
	var last lastWords
	var notes strings.Builder
	mask := maskOf(values.job)
	output := mask.Writer(io.MultiWriter(&last, log))
	call.Output, call.Note = output, notesTo(&notes, mask)
	result, err := t.machine.pool.Call(ctx, program, call)
	if _ = output.Flush(); notes.Len() > 0 {
		fmt.Fprint(log, last.lineEnd(), notes.String())
	}
	_, failed := errors.AsType[*warm.Failure](err)
	_, garbled := errors.AsType[*warm.ProtocolError](err)
	if failed || garbled {
		return nil, err
	}
	return result, last.explain(err)
}

// judge says what an error of a warm program means for its job.
func (t *Type) judge(values *scope, err error, mask redact.Mask) error {
	if snooze, is := errors.AsType[*warm.Snooze](err); is {
		return worker.Snooze(snooze.For)
	}
	_, garbled := errors.AsType[*warm.ProtocolError](err)
	if failure, is := errors.AsType[*warm.Failure](err); is && !failure.Retry || garbled {
		return worker.NoRetry(shortened(err, mask))
	}
	// With status 0 it may be an ordinary command that has done the work.
	if exit, is := errors.AsType[*warm.Exit](err); is && exit.Unread && exit.Err != nil && !t.startsByPayload() {
		return &worker.SetupError{Err: err, Permanent: true}
	}
	return t.blameWorker(values, shortened(err, mask))
}

// shortened takes the middle out of an error that is too long to keep, since a traceback says most at its end.
func shortened(err error, mask redact.Mask) error {
	const head, tail = limits.Error / 4, limits.Error / 2
	if err == nil || len(err.Error()) <= limits.Error-limits.Note {
		return err
	}
	// A cut could leave half of a secret, so the mask comes first.
	text := mask.Text(err.Error())
	if len(text) > head+tail {
		text = fmt.Sprintf("%s\n[… %d bytes left out …]\n%s", text[:head], len(text)-head-tail, text[len(text)-tail:])
	}
	return retold{strings.ToValidUTF8(text, ""), err}
}

type retold struct {
	text  string
	cause error
}

func (e retold) Error() string { return e.text }
func (e retold) Unwrap() error { return e.cause }

// startValues lists the {{…}} that decide how a process starts.
func (t *Type) startValues() (values template) {
	all := slices.Concat(t.image, slices.Concat(t.run.args...))
	for _, entry := range t.env {
		all = append(all, entry.value...)
	}
	return slices.DeleteFunc(all, func(p part) bool { return p.path == nil })
}

func (t *Type) startsByPayload() bool {
	return slices.ContainsFunc(t.startValues(), func(p part) bool { return p.from() == prewarming })
}

// setting has all that a process is started with, and all that it must keep from other jobs.
func (t *Type) setting(values *scope) string {
	job := values.job
	setting := []byte(job.Worker)
	if job.GPUs != nil {
		setting = fmt.Appendf(setting, "%q", job.GPUs)
	}
	if len(job.Secrets) > 0 {
		setting = fmt.Appendf(setting, "%q", job.Secrets) // A map is printed in the order of its keys.
	}
	for _, name := range job.Sensitive {
		setting = fmt.Appendf(setting, "%q:%q", name, job.Config[name])
	}
	for _, p := range t.startValues() {
		if p.from() <= values.stage {
			// If it matters that there is no value, the start will say so.
			text, err := values.valueOf(p)
			setting = fmt.Appendf(setting, "%t%q", err == nil, text)
		}
	}
	return string(setting)
}

// warmProgram says which processes can take some work, and how to start one.
func (t *Type) warmProgram(values *scope) (*warm.Program, error) {
	job := values.job
	if values.contained = t.image != nil; values.contained && runtime.GOOS != "linux" {
		return nil, process.ProgramFault.Wrap(errors.New("a warm program can have an image only on Linux, since its pipes do not reach into a virtual machine"))
	}
	values.mounts = map[string]string{}
	return &warm.Program{
		Key: warm.Key{Program: t.warm, Setting: t.setting(values)}, GPUs: job.GPUs, Once: len(job.Peers) > 0, Extra: values.stage == detecting,
		Contained: values.contained, Relayed: values.contained && t.machine.engine.Relays(t.containerArgs()),
		Run: func(ctx context.Context, place warm.Place, hooks process.Spec) error {
			return t.runWarm(ctx, values, place, hooks)
		},
		Stray: func(line string) {
			t.logger().Info("outside of any job, a warm program says", "program", cmp.Or(t.origin, t.name), "line", oneLine(line, maskOf(job)))
		},
	}, nil
}

// runWarm returns once the process has ended.
func (t *Type) runWarm(ctx context.Context, values *scope, place warm.Place, hooks process.Spec) error {
	values.scratch = place.Scratch
	files, _ := values.seenAs(filesMount, place.Files, nil)
	if values.contained {
		place.Requests, place.Replies = path.Join(files, path.Base(place.Requests)), path.Join(files, path.Base(place.Replies))
	}
	spec, env, err := t.fill(t.run, values)
	if err != nil {
		return err
	}
	env = append(env, "MUSTER_REQUESTS="+place.Requests, "MUSTER_REPLIES="+place.Replies)
	if t.python != "" {
		if spec.Args, err = pythonCommand(t.python, place.Files, files, slices.Concat(spec.Env, env), values.contained); err != nil {
			return err
		}
	}
	spec.Output, spec.Note, spec.Started, spec.StopTimeout = hooks.Output, hooks.Note, hooks.Started, values.job.StopTimeout
	if values.contained {
		return t.runInImage(ctx, values, spec, env)
	}
	spec.Env = append(spec.Env, env...)
	return runOnWorker(ctx, spec)
}
