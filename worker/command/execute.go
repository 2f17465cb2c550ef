package command

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/textfile"
	"github.com/muster/muster/internal/tracing"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/process"
)

// Execute is the type's handler.
func (t *Type) Execute(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
	if t.run == nil {
		return nil, worker.NoRetry(fmt.Errorf("the type %s has nothing to run", t.name))
	}
	dir, err := process.Scratch()
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	resultFile, progressFile := filepath.Join(dir, "result.json"), filepath.Join(dir, "progress")

	spec, err := t.prepare(ctx, job, dir)
	if err != nil {
		return nil, err
	}
	defer spec.Stdin.Close()
	var last lastWords
	spec.Stdout = io.MultiWriter(&last, lazyLog{job})
	spec.Env = append(spec.Env, "MUSTER_RESULT="+resultFile, "MUSTER_PROGRESS="+progressFile)

	stopWatching := watchProgress(progressFile, job.Report)
	err = process.Run(ctx, spec)
	stopWatching()
	if ctx.Err() != nil {
		// A program that exits 0 when told to stop has not done its job.
		err = context.Cause(ctx)
	}
	if err != nil {
		return nil, last.explain(err)
	}
	return readResult(resultFile)
}

func (t *Type) prepare(ctx context.Context, job *worker.Job[json.RawMessage], dir string) (spec process.Spec, err error) {
	values := scope{payload: job.Payload, parents: map[string]json.RawMessage{}, config: job.Config, context: job.Context}
	for _, step := range job.Needs {
		var result json.RawMessage
		if err := job.Parent(ctx, step, &result); err != nil {
			return spec, err
		}
		values.parents[step] = result
	}
	spec, err = t.spec(t.run, values,
		"MUSTER_JOB_ID="+job.ID, "MUSTER_ATTEMPT="+strconv.Itoa(job.Attempt), "MUSTER_WORKER_ID="+job.Worker,
		"MUSTER_JOB_TYPE="+job.Type, "MUSTER_TENANT="+strings.ReplaceAll(job.Tenant, "\x00", "\uFFFD"))
	if err != nil {
		return spec, err
	}
	if trace := tracing.Of(ctx); trace != nil {
		spec.Env = append(spec.Env, "TRACEPARENT="+trace.Parent, "TRACESTATE="+trace.State)
	}
	if len(job.Needs) > 0 {
		parentsFile := filepath.Join(dir, "parents.json")
		spec.Env = append(spec.Env, "MUSTER_PARENTS="+parentsFile)
		parents, err := wire.Marshal(values.parents)
		if err = errors.Join(err, os.WriteFile(parentsFile, parents, 0o600)); err != nil {
			return spec, err
		}
	}
	// A file, unlike a pipe, needs nobody to feed it, and no program to read it all.
	payloadFile := filepath.Join(dir, "payload.json")
	if err = os.WriteFile(payloadFile, job.Payload, 0o600); err == nil {
		spec.Stdin, err = os.Open(payloadFile)
	}
	return spec, err
}

// lazyLog spares a silent job the cost of a log.
type lazyLog struct{ job *worker.Job[json.RawMessage] }

func (l lazyLog) Write(text []byte) (int, error) { return l.job.Log().Write(text) }

// openRegular refuses what could block or never end, such as a pipe or a device.
func openRegular(path string, flag int) (*os.File, int64, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, 0, err
	}
	if !info.Mode().IsRegular() {
		return nil, 0, errors.New("it is not a regular file")
	}
	file, err := os.OpenFile(path, flag, 0)
	return file, info.Size(), err
}

func readResult(path string) (json.RawMessage, error) {
	file, size, err := openRegular(path, os.O_RDONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, worker.NoRetry(fmt.Errorf("cannot read MUSTER_RESULT: %w", err))
	}
	defer file.Close()
	if size > 4*limits.Result {
		return nil, worker.NoRetry(limits.CheckSize("result", size, limits.Result))
	}
	result, err := io.ReadAll(textfile.NewReader(io.LimitReader(file, size)))
	return bytes.TrimSpace(result), err
}
