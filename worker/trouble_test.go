package worker_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/worker"
)

func TestWorkerThatCannotSetUpRestsUntilItsRecheckPasses(t *testing.T) {
	var mended atomic.Bool
	check := func(context.Context) error {
		if mended.Load() {
			return nil
		}
		return errors.New("the disk is not mounted")
	}
	r := newRig(t, worker.Config{ID: "w"}, nil, func(ctx context.Context, _ *rawJob) (json.RawMessage, error) {
		if err := check(ctx); err != nil {
			return nil, fmt.Errorf("wrapped: %w", &worker.SetupError{Err: err, Recheck: check})
		}
		return nil, nil
	})
	id := r.submit("{}")
	expect.Eventually(t, "the job says why it waits", func() bool {
		return expect.Must(r.Client.Job(t.Context(), id)).WaitingReason == "worker w cannot start jobs of a: wrapped: the disk is not mounted"
	})
	expect.Equal(t, expect.Must(r.Client.Workers(t.Context()))[0].State, "resting")
	mended.Store(true)
	job := r.wait(id)
	expect.Equal(t, fmt.Sprint(job.State, " ", len(job.Attempts)), "completed 1")
}

func TestWorkersWithDifferentDescriptorsEachGetTheirOwnValues(t *testing.T) {
	t.Parallel()
	m := mustertest.Start(t)
	for _, field := range []string{"dir", "folder"} {
		w := m.NewWorker(worker.Config{Labels: map[string]string{"has": field}})
		w.Describe("a", worker.Descriptor{AdminForm: []worker.Section{{Fields: []worker.Field{{Name: field, Type: worker.String, Default: "in " + field}}}}})
		worker.Handle(w, "a", func(_ context.Context, job *rawJob) (string, error) { return job.Config.String(field), nil })
		m.Run(w)
	}
	for _, field := range []string{"dir", "folder", "dir"} {
		receipt := expect.Must(m.Client.Submit(t.Context(), client.NewJob{Type: "a", Require: map[string]string{"has": field}}))
		expect.Equal(t, string(expect.Must(m.Client.Wait(t.Context(), receipt.ID)).Result), `"in `+field+`"`)
	}
}
