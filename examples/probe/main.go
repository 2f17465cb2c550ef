// Probe is a worker for the job type that `muster worker check` uses:
//
//	muster worker check -- go run ./examples/probe
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/muster/muster/worker"
)

func probe(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
	var asked struct {
		Progress float64 `json:"progress"`
		WaitMS   int64   `json:"wait_ms"`
		Fail     string  `json:"fail"`
	}
	if err := json.Unmarshal(job.Payload, &asked); err != nil {
		return nil, worker.NoRetry(err)
	}
	if asked.Progress > 0 {
		job.Progress(asked.Progress, "waiting")
	}
	select {
	case <-time.After(time.Duration(asked.WaitMS) * time.Millisecond):
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if asked.Fail != "" {
		return nil, errors.New(asked.Fail)
	}
	return job.Payload, nil
}

func detect(_ context.Context, d *worker.Detection, propose func(worker.Proposal[struct{}]) error) error {
	for n := range d.Config.Int("count") {
		if err := propose(worker.Proposal[struct{}]{DedupeKey: fmt.Sprint(n)}); err != nil {
			return err
		}
	}
	return nil
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	w := worker.New(worker.Config{Queue: os.Getenv("MUSTER_QUEUE"), Slots: 4})
	w.Describe("probe", worker.Descriptor{AdminForm: []worker.Section{{Fields: []worker.Field{{Name: "count", Type: worker.Integer, Default: 0}}}}})
	worker.Handle(w, "probe", probe)
	worker.Detect(w, "probe", detect)
	return w.Run(ctx)
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}
