package worker_test

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
)

// A flow is a worker of one slot that is ending short jobs, until it is stuck in one with others held behind it.
type flow struct {
	*rig
	release chan struct{}

	mu      sync.Mutex
	started []string
}

func startFlow(t *testing.T, config worker.Config) *flow {
	f, stuck := &flow{release: make(chan struct{})}, make(chan struct{})
	config.ID, config.Slots = "first", 1
	f.rig = newRig(t, config, map[string]string{"enabled": "false"}, func(ctx context.Context, job *rawJob) (json.RawMessage, error) {
		f.mu.Lock()
		f.started = append(f.started, job.ID)
		if f.mu.Unlock(); job.ID == "j300" {
			close(stuck)
			select {
			case <-f.release:
			case <-ctx.Done():
			}
		}
		return nil, nil
	})
	batch := make([]client.NewJob, 400)
	for i := range batch {
		batch[i] = client.NewJob{Type: "a", ID: fmt.Sprint("j", i)}
	}
	expect.Must(f.Client.SubmitBatch(t.Context(), batch))
	expect.Must(f.Client.SetType(t.Context(), "a", client.Settings{"enabled": true}))
	expect.Receive(t, stuck)
	return f
}

// mostAtOnce is how many jobs the events show on workers at one time.
func (f *flow) mostAtOnce() (most int) {
	held := 0
	for event, err := range f.Client.Events(f.t.Context(), client.EventFilter{}) {
		switch expect.Must(event, err).Kind.Word() {
		case "job_assigned":
			held++
		case "job_completed", "job_requeued":
			held--
		}
		most = max(most, held)
	}
	return most
}

func TestJobsHeldBehindOneThatTurnsOutLongMoveToAnIdleWorkerAtNoCost(t *testing.T) {
	f := startFlow(t, worker.Config{})
	f.addWorker(worker.Config{ID: "idle", Slots: 1, NoAhead: true}, map[string]string{"enabled": "false"}, func(context.Context, *rawJob) (json.RawMessage, error) { return nil, nil })
	for i := 301; i < 400; i++ {
		job := f.wait(fmt.Sprint("j", i))
		expect.Equal(t, fmt.Sprint(job.State, len(job.Attempts), job.Attempts[0].Worker), fmt.Sprint(client.Completed, 1, "idle"))
	}
	close(f.release)
	expect.Equal(t, f.wait("j300").State, client.Completed)
	expect.Equal(t, f.mostAtOnce() > 2, true)
	for i, id := range f.started {
		expect.Equal(t, id, fmt.Sprint("j", i))
	}
}

func TestAHeldJobThatIsCanceledOrPausedDoesNotStart(t *testing.T) {
	f := startFlow(t, worker.Config{})
	expect.NoError(t, f.Client.Cancel(t.Context(), "j301"))
	expect.Must(f.Client.SetType(t.Context(), "a", client.Settings{"enabled": false}))
	expect.Eventually(t, "all are back in line", func() bool { return expect.Must(f.Client.QueueInfo(t.Context())).Jobs.Pending == 98 })
	close(f.release)
	f.wait("j300")
	expect.Equal(t, len(f.started), 301)

	expect.Must(f.Client.SetType(t.Context(), "a", client.Settings{"enabled": true}))
	expect.NoError(t, f.Client.WaitIdle(t.Context()))
	expect.Equal(t, len(f.started), 399)
	expect.Equal(t, slices.Contains(f.started, "j301"), false)
}

func TestAWorkerWithNoAheadHoldsNoMoreThanItsSlots(t *testing.T) {
	f := startFlow(t, worker.Config{NoAhead: true})
	close(f.release)
	expect.NoError(t, f.Client.WaitIdle(t.Context()))
	expect.Equal(t, f.mostAtOnce(), 1)
}
