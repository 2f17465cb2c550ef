package worker

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/muster/muster/internal/wire"
)

// A Job is one attempt at a job. Its methods are safe for concurrent use.
type Job[Payload any] struct {
	JobInfo
	Payload Payload
}

// JobInfo is all of a Job but its payload.
type JobInfo struct {
	ID, Queue, Type, Tenant string
	Priority                int
	// Attempt counts from 1.
	Attempt int
	// Worker is this worker's id.
	Worker string
	// Needs names the pipeline steps whose results [JobInfo.Parent] can read. For a then
	// child it names the other children, and is not nil even if there are none.
	Needs []string

	// Config has the type's config values, and Context the queue's shared
	// context. Other jobs share them, so leave them as they are.
	Config  Values
	Context map[string]string

	// GPUs are the devices that are this job's alone. It is nil if the worker has none to give.
	GPUs []string
	// CPUs, Memory in bytes, and Resources are what is set aside for the job on this worker.
	// Nothing holds the job to them. Each is zero if the job asked for none.
	CPUs      float64
	Memory    int64
	Resources map[string]int
	// Port is where a service should listen, on loopback and on Address, which is in its endpoint.
	Port    int
	Address string
	// Peers has a HOST:PORT for each member of a gang, by rank, and Rank is this member's.
	// Each port is free for its member to listen on. The job's result is that of rank 0.
	Peers []string
	Rank  int
	// Secrets has those that the type names with [Secrets].
	Secrets map[string]string
	// Sensitive names the values of Config that are masked as secrets are.
	Sensitive []string
	// StopTimeout is the type's stop_timeout: how long the handler has to save its work and return once its context has ended.
	StopTimeout time.Duration

	// Runner is what the methods go through. Only a test needs to set it.
	Runner Runner
}

// A Runner is what runs a job: a Worker, or a test.
type Runner interface {
	Report(Progress)
	Log() io.Writer
	ParentResult(ctx context.Context, step string) (json.RawMessage, error)
}

// Progress is how far a job has come.
type Progress struct {
	Percent        float64
	Stage, Message string
}

// Progress reports how far the job has come. It is cheap, and only the latest
// report is sure to be seen. The first starts the type's progress_timeout.
func (j *JobInfo) Progress(percent float64, stage string) {
	j.Runner.Report(Progress{Percent: percent, Stage: stage})
}

// Report is Progress with a message.
func (j *JobInfo) Report(progress Progress) { j.Runner.Report(progress) }

// Log is the job's log, which `muster job logs` shows. Writing never waits or
// fails. Past 4 MiB, only the latest lines are kept.
func (j *JobInfo) Log() io.Writer { return j.Runner.Log() }

// Logger writes to the job's log.
func (j *JobInfo) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(j.Log(), nil)) }

// Parent decodes the result of a step or a child that the job needs, as [json.Unmarshal] does.
// That of one which did not complete is null.
func (j *JobInfo) Parent(ctx context.Context, step string, into any) error {
	result, err := j.Runner.ParentResult(ctx, step)
	if err != nil {
		return err
	}
	if len(result) == 0 {
		result = json.RawMessage("null")
	}
	if err := wire.UnmarshalExactly(result, into); err != nil {
		return fmt.Errorf("the result of step %q: %w", step, err)
	}
	return nil
}
