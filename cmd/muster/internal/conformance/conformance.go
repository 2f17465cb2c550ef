// Package conformance runs a worker's program through the protocol, on a Muster of its own.
package conformance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/link"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker/command"
)

const (
	// probe is the job type that a worker offers in order to be checked.
	probe = "probe"
	queue = subjects.Queue(subjects.DefaultQueue)

	// workerTimeout asks for a heartbeat each second.
	workerTimeout = 5 * time.Second
	// startPatience leaves room for a command that compiles first.
	startPatience = time.Minute
	patience      = 10 * time.Second
	poll          = 20 * time.Millisecond
	keptOutput    = 4 << 10
)

// An Outcome is how a check went.
type Outcome string

// The outcomes. A check is skipped only after one has failed.
const (
	Passed  Outcome = "ok"
	Failed  Outcome = "failed"
	Skipped Outcome = "skipped"
)

// A Verdict is the end of one check.
type Verdict struct {
	Check   string  `json:"check"`
	Outcome Outcome `json:"outcome"`
	Reason  string  `json:"reason,omitempty"`
}

// A trial is a Muster with the worker on it.
type trial struct {
	config scheduler.Config
	admin  *scheduler.Admin
	client *client.Client
	tap    *tap
	// worker is set by the first check.
	worker *pb.WorkerInfo
}

// Run tells of each check as it ends, and returns the end of what the worker printed.
// An error means that the checks could not be made.
func Run(ctx context.Context, args []string, tell func(Verdict)) (output string, err error) {
	folder, err := os.MkdirTemp("", "muster-check-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(folder)
	t := &trial{tap: newTap(), config: scheduler.Config{
		DataDir: folder, NATSListen: "127.0.0.1:0", WorkerTimeout: workerTimeout, Logger: slog.New(slog.DiscardHandler),
		// The worker's other types may find real work.
		HoldDetection: make(chan struct{}),
	}}
	if err := t.startAdmin(ctx); err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, t.stopAdmin()) }()

	printed := &tail{}
	working, stop := context.WithCancelCause(ctx)
	var running sync.WaitGroup
	program := command.Program{Args: args, Output: printed, Env: []string{"MUSTER_SERVER=" + t.admin.NATSURL(), "NATS_URL=" + t.admin.NATSURL(), "MUSTER_QUEUE=" + string(queue)}}
	running.Go(func() {
		stop(fmt.Errorf("the worker has ended: %w", cmp.Or(program.Run(working), errors.New("exit status 0"))))
	})
	t.runChecks(working, tell)
	stop(nil)
	running.Wait()
	return string(printed.text), context.Cause(ctx)
}

func (t *trial) runChecks(ctx context.Context, tell func(Verdict)) {
	blocked := ""
	for _, c := range checks {
		if blocked != "" {
			tell(Verdict{c.name, Skipped, "it needs " + blocked + " to pass"})
			continue
		}
		err := c.run(t, ctx)
		if cause := context.Cause(ctx); cause != nil {
			err = cause
		}
		// A message that could not be read explains more than what then did not happen.
		if err = cmp.Or(t.tap.takeMistake(), err); err == nil {
			tell(Verdict{Check: c.name, Outcome: Passed})
		} else {
			tell(Verdict{c.name, Failed, err.Error()})
		}
		if err != nil && c.vital || !t.clear(ctx) && err != nil {
			blocked = c.name
		}
	}
}

// clear reports whether the worker is idle for the next check.
func (t *trial) clear(ctx context.Context) bool {
	if t.admin == nil || t.worker == nil {
		return false
	}
	ids, err := t.client.IDs(ctx, client.Filter{States: []client.State{client.Pending, client.Assigned, client.Running}})
	if err == nil && len(ids) > 0 {
		_ = t.client.CancelWithReason(ctx, "the check is over", ids...) // One may have just ended.
	}
	return until(ctx, patience, func() bool {
		workers, err := t.client.Workers(ctx)
		return err == nil && len(workers) > 0 && workers[0].SlotsUsed == 0
	})
}

func (t *trial) startAdmin(ctx context.Context) (err error) {
	if t.admin, err = scheduler.Start(ctx, t.config); err != nil {
		return err
	}
	address, err := url.Parse(t.admin.NATSURL())
	if err == nil {
		t.config.NATSListen = address.Host
		t.client, err = client.Connect(client.Config{NATS: t.admin.NATS()})
	}
	if err == nil {
		err = t.tap.attach(t.admin.NATS())
	}
	if err != nil {
		return errors.Join(err, t.stopAdmin())
	}
	return nil
}

func (t *trial) stopAdmin() error {
	if t.admin == nil {
		return nil
	}
	if t.tap.detach(); t.client != nil {
		t.client.Close()
	}
	admin := t.admin
	t.admin, t.client = nil, nil
	return admin.Close()
}

// until reports whether a condition is met in time.
func until(ctx context.Context, limit time.Duration, met func() bool) bool {
	for deadline := time.Now().Add(limit); !met(); {
		if time.Now().After(deadline) || !link.Rest(ctx, ctx, poll) {
			return false
		}
	}
	return true
}

// A tail keeps the end of what is written to it.
type tail struct{ text []byte }

func (t *tail) Write(text []byte) (int, error) {
	t.text = append(t.text, text...)
	t.text = slices.Delete(t.text, 0, max(len(t.text)-keptOutput, 0))
	return len(text), nil
}
