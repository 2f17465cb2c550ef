package command

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/process"
	"github.com/muster/muster/worker/internal/secret"
)

// Execute is the type's handler.
func (t *Type) Execute(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
	if t.run == nil {
		return nil, worker.NoRetry(fmt.Errorf("the type %s has nothing to run", t.name))
	}
	scratch, err := process.Scratch()
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	values := &scope{kind: t, stage: running, job: job, scratch: scratch, contained: t.image != nil, mounts: map[string]string{}}
	files, err := openFiles(ctx, values)
	if err != nil {
		return nil, err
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
	output := secret.MaskOf(job.Secrets).Writer(io.MultiWriter(&last, lazyLog{job}))
	spec.Stdin, spec.Stdout, env = files.payload, output, append(env, files.env...)
	spec.Used = func(used process.Usage) {
		job.ReportUsage(worker.Usage{PeakMemory: int64(used.PeakMemory), CPUTime: used.CPU})
	}

	stopWatching := watchProgress(files.root, job.Report)
	if t.image != nil {
		err = t.runInImage(ctx, values, spec, env)
	} else {
		spec.Env = append(spec.Env, env...)
		err = process.Run(ctx, spec)
	}
	stopWatching()
	// A program that exits 0 when told to stop has not done its job.
	if err = cmp.Or(context.Cause(ctx), err, output.Flush()); err != nil {
		return nil, last.explain(err)
	}
	return readResult(files.root)
}

// lazyLog spares a silent job the cost of a log.
type lazyLog struct{ job *worker.Job[json.RawMessage] }

func (l lazyLog) Write(text []byte) (int, error) { return l.job.Log().Write(text) }
