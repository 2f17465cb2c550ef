package workertest_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/workertest"
)

var setup = workertest.Setup{
	Descriptor: worker.Descriptor{WorkerForm: []worker.Section{{Fields: []worker.Field{
		{Name: "size", Type: worker.Bytes, Default: "1KiB"},
		{Name: "pause", Type: worker.Duration, Default: time.Minute},
		{Name: "hosts", Type: worker.List},
	}}}},
	Config:  map[string]any{"hosts": "a,b"},
	Parents: map[string]any{"first": 2},
}

func TestRunRecordsAllThatAHandlerDoes(t *testing.T) {
	outcome := workertest.Run(t, func(ctx context.Context, job *worker.Job[int64]) (sum int64, err error) {
		job.Progress(50, "adding")
		fmt.Fprint(job.Log(), job.Config.Duration("pause"))
		err = job.Parent(ctx, "first", &sum)
		return sum + job.Payload + job.Config.Int("size"), err
	}, 1, setup)
	expect.NoError(t, outcome.Err)
	expect.Equal(t, fmt.Sprint(outcome.Result, outcome.Progress, outcome.Log), "1027 [{50 adding }]1m0s")
}

func TestDetectGathersProposals(t *testing.T) {
	proposals, err := workertest.Detect(t, func(_ context.Context, d *worker.Detection, propose func(worker.Proposal[string]) error) error {
		return propose(worker.Proposal[string]{Payload: d.Config.Strings("hosts")[1]})
	}, setup)
	expect.NoError(t, err)
	expect.Equal(t, proposals[0].Payload, "b")
}
