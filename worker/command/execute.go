package command

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/process"
)

// Execute is the type's handler.
func (t *Type) Execute(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
	if t.run == nil {
		return nil, worker.NoRetry(fmt.Errorf("the type %s has nothing to run", t.name))
	}
	values := &scope{kind: t, stage: running, job: job, warm: t.warm != nil, contained: t.image != nil, mounts: map[string]string{}}
	if err := values.readParents(ctx); err != nil {
		return nil, err
	}
	if values.warm {
		return t.executeWarm(ctx, values)
	}
	result, err := t.execute(ctx, values)
	return result, t.blameWorker(values, err)
}

func (t *Type) execute(ctx context.Context, values *scope) (_ json.RawMessage, err error) {
	job := values.job
	if values.scratch, err = process.Scratch(); err != nil {
		return nil, err
	}
	defer t.removeScratch(values)
	files, err := openFiles(values)
	if err != nil {
		return nil, process.MachineFault.Wrap(err)
	}
	defer files.close()
	spec, env, err := t.fill(t.run, values)
	if err != nil {
		return nil, err
	}
	if trace := wire.TraceOf(ctx); trace != nil {
		env = append(env, "TRACEPARENT="+trace.Parent, "TRACESTATE="+trace.State)
	}
	// The last words are cut, which could leave half of a secret that no later mask would know.
	var last lastWords
	mask := maskOf(job)
	output := mask.Writer(io.MultiWriter(&last, lazyLog{job}))
	spec.Stdin, spec.Stdout, env = files.payload, output, append(env, files.env...)
	var notes strings.Builder
	spec.StopTimeout, spec.Note = job.StopTimeout, notesTo(&notes, mask)
	spec.Used = func(used process.Usage) {
		job.ReportUsage(worker.Usage{PeakMemory: int64(used.PeakMemory), CPUTime: used.CPU})
	}

	stopWatching := watchProgress(files.root, mask, job.Report)
	if t.image != nil {
		err = t.runInImage(ctx, values, spec, env)
	} else {
		spec.Env = append(spec.Env, env...)
		err = runOnWorker(ctx, spec)
	}
	// Most programs leave no file of their own, and one call then says so and cleans up.
	files.removePayload()
	leftNothing := process.RemoveIfEmpty(values.scratch)
	if stopWatching(!leftNothing); leftNothing {
		values.scratch = ""
	}
	// A program that exits 0 when told to stop has not done its job.
	if err = cmp.Or(context.Cause(ctx), err, output.Flush()); notes.Len() > 0 {
		fmt.Fprint(job.Log(), last.lineEnd(), notes.String())
	}
	if err != nil {
		return nil, last.explain(err)
	}
	if leftNothing {
		return nil, nil
	}
	if err := readChildren(files.root, job.Spawn); err != nil {
		return nil, err
	}
	return readResult(files.root)
}

func (t *Type) removeScratch(values *scope) {
	if values.scratch == "" {
		return
	}
	if err := process.RemoveScratch(values.scratch); err != nil {
		t.logger().Warn("cannot remove all of a job's files", "job", values.job.ID, "error", err)
	}
}

// lazyLog spares a silent job the cost of a log.
type lazyLog struct{ job *worker.Job[json.RawMessage] }

func (l lazyLog) Write(text []byte) (int, error) { return l.job.Log().Write(text) }
