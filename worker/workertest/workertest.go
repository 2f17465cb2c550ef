// Package workertest runs a handler or a detector in a test, with no server.
package workertest

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker"
)

// Setup is what the admin would supply. The zero value is enough for most handlers.
type Setup struct {
	// Descriptor gives the config its defaults and rules, and Config is what an
	// operator has saved. The test fails if they do not fit.
	Descriptor worker.Descriptor
	Config     map[string]any
	Context    map[string]string
	Secrets    map[string]string

	// Attempt is 1 by default.
	Attempt int
	Tenant  string
	// Parents has the results of the steps, or the other children, that the job needs.
	Parents map[string]any
	// GPUs, Port, Peers and Rank are as in [worker.JobInfo].
	GPUs, Peers []string
	Port, Rank  int
	// So are CPUs, Memory and Resources.
	CPUs      float64
	Memory    int64
	Resources map[string]int
	// Middleware wraps the handler, with the first outermost.
	Middleware []worker.Middleware

	// LastGoodRun is for a detector, and RunLog gets what it writes to its log.
	LastGoodRun time.Time
	RunLog      io.Writer
}

// An Outcome is all that a handler did.
type Outcome[Result any] struct {
	Result Result
	// Err is as the handler returned it. Look for a [*worker.SnoozeError] or a
	// [*worker.NoRetryError] with errors.As.
	Err      error
	Progress []worker.Progress
	Log      string
	Usage    worker.Usage
	// Children are those that it spawned, of the types in the Descriptor's Spawns if that has any. After an error there are none.
	Children []worker.Child
}

// Run calls a handler with the test's context. The payload and the result pass
// through JSON, as they do in a queue.
func Run[Payload, Result any](t testing.TB, handle func(context.Context, *worker.Job[Payload]) (Result, error), payload Payload, setup Setup) Outcome[Result] {
	t.Helper()
	encoded, err := wire.MarshalExactly(payload)
	if err = cmp.Or(err, limits.CheckJSON("payload", encoded, limits.Payload)); err != nil {
		t.Fatal(err)
	}
	handler := worker.Adapt(handle)
	for _, middleware := range slices.Backward(setup.Middleware) {
		handler = middleware(handler)
	}
	recorder := &runner{parents: setup.Parents, siblings: api.Siblings{Parent: "test-job", Gang: len(setup.Peers) > 0}}
	if spawns := setup.Descriptor.Spawns; len(spawns) > 0 {
		recorder.siblings.Maker = &pb.Descriptor{Type: "test", Spawns: spawns}
	}
	result, err := handler(t.Context(), &worker.Job[json.RawMessage]{Payload: encoded, JobInfo: worker.JobInfo{
		ID: "test-job", Queue: "default", Type: "test", Tenant: setup.Tenant, Attempt: cmp.Or(setup.Attempt, 1), Worker: "test-worker",
		Needs: slices.Sorted(maps.Keys(setup.Parents)), Config: setup.values(t), Context: setup.Context, Runner: recorder,
		Secrets: setup.Secrets, GPUs: setup.GPUs, Port: setup.Port, Address: "127.0.0.1", Peers: setup.Peers, Rank: setup.Rank,
		CPUs: setup.CPUs, Memory: setup.Memory, Resources: setup.Resources,
	}})

	recorder.mu.Lock()
	defer recorder.mu.Unlock()
	err = cmp.Or(err, recorder.refusal)
	outcome := Outcome[Result]{Err: err, Progress: recorder.progress, Log: recorder.log.String(), Usage: recorder.usage}
	if err == nil && len(result) > 0 {
		if outcome.Err = worker.NoRetry(limits.CheckJSON("result", result, limits.Result)); outcome.Err == nil {
			outcome.Err = wire.UnmarshalExactly(result, &outcome.Result)
		}
	}
	if outcome.Err == nil {
		outcome.Children = recorder.children
	}
	return outcome
}

// Detect calls a detector with the test's context, and returns all that it proposed, duplicates too.
func Detect[Payload any](t testing.TB, detect worker.Detector[Payload], setup Setup) ([]worker.Proposal[Payload], error) {
	t.Helper()
	var mu sync.Mutex
	var proposals []worker.Proposal[Payload]
	detection := &worker.Detection{
		Run: "test-run", Queue: "default", Type: "test", Worker: "test-worker",
		Config: setup.values(t), Context: setup.Context, LastGoodRun: setup.LastGoodRun, Secrets: setup.Secrets,
		Log: cmp.Or(setup.RunLog, io.Discard),
	}
	err := detect(t.Context(), detection, func(proposal worker.Proposal[Payload]) error {
		if err := proposal.Check(); err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		proposals = append(proposals, proposal)
		return nil
	})
	return proposals, err
}

func (s Setup) values(t testing.TB) worker.Values {
	t.Helper()
	values, err := s.Descriptor.Resolve(s.Config)
	if err != nil {
		t.Fatal(err)
	}
	return values
}

type runner struct {
	parents map[string]any

	mu       sync.Mutex
	progress []worker.Progress
	log      strings.Builder
	usage    worker.Usage
	siblings api.Siblings
	children []worker.Child
	refusal  error
}

func (r *runner) Spawn(child worker.Child) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	err := child.Check()
	if err == nil {
		err = r.siblings.Add(&pb.Child{Name: child.Name, Type: child.Type, Then: child.Then})
	}
	err = worker.NoRetry(err)
	r.children, r.refusal = append(r.children, child), cmp.Or(r.refusal, err)
	return err
}

func (r *runner) Report(progress worker.Progress) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.progress = append(r.progress, progress)
}

func (r *runner) ReportUsage(usage worker.Usage) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.usage = usage
}

func (r *runner) Log() io.Writer { return r }

func (r *runner) Write(text []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(text)
}

func (r *runner) ParentResult(_ context.Context, step string) (json.RawMessage, error) {
	result, found := r.parents[step]
	if !found {
		return nil, fmt.Errorf("the job does not need a step %q", step)
	}
	return wire.MarshalExactly(result)
}
