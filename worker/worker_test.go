package worker_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/worker"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type rawJob = worker.Job[json.RawMessage]

// A rig is a Muster with one worker of the type "a".
type rig struct {
	*mustertest.Muster
	t    *testing.T
	stop func()
}

func newRig(t *testing.T, config worker.Config, policy map[string]string, handle worker.Handler) *rig {
	t.Parallel()
	r := &rig{Muster: mustertest.Start(t), t: t}
	r.stop = r.addWorker(config, policy, handle)
	return r
}

func (r *rig) addWorker(config worker.Config, policy map[string]string, handle worker.Handler) (stop func()) {
	w := r.NewWorker(config)
	w.Describe("a", worker.Descriptor{Policy: policy})
	worker.Handle(w, "a", handle)
	return r.Run(w)
}

func (r *rig) submit(payload string) string {
	return expect.Must(r.Client.Submit(r.t.Context(), client.NewJob{Type: "a", Payload: json.RawMessage(payload)})).ID
}

func (r *rig) wait(id string) client.Job { return expect.Must(r.Client.Wait(r.t.Context(), id)) }

func (r *rig) logs(id string) string {
	var log strings.Builder
	expect.NoError(r.t, r.Client.FollowLogs(r.t.Context(), id, &log))
	return log.String()
}

func TestWhatAHandlerReturnsDecidesTheJob(t *testing.T) {
	var snoozed atomic.Bool
	r := newRig(t, worker.Config{}, map[string]string{"retry_limit": "2", "retry_backoff": "0", "execution_timeout": "300ms"},
		func(ctx context.Context, job *rawJob) (json.RawMessage, error) {
			switch strings.Trim(string(job.Payload), `"`) {
			case "error":
				return nil, errors.New("broken \xff")
			case "final":
				return nil, fmt.Errorf("wrapped: %w", worker.NoRetry(errors.New("hopeless")))
			case "panic":
				panic("oh no")
			case "slow":
				<-ctx.Done()
				return nil, ctx.Err()
			case "huge":
				return json.RawMessage(`"` + strings.Repeat("x", 256<<10) + `"`), nil
			}
			if !snoozed.Swap(true) {
				return nil, worker.Snooze(time.Millisecond)
			}
			return nil, nil
		})
	for payload, want := range map[string][]string{
		"error": {"failed 3 broken"}, "final": {"failed 1 wrapped: hopeless"}, "panic": {"failed 3 panic: oh no", "worker_test.go"},
		"slow": {"failed 3 timed out after 300ms"}, "huge": {"failed 1 the result is", "256 KiB"}, "snooze": {"completed 1"},
	} {
		job := r.wait(r.submit(`"` + payload + `"`))
		expect.Contains(t, fmt.Sprint(job.State, " ", len(job.Attempts), " ", job.Error), want...)
	}
}

func TestJobsAtTheSizeLimitsWorkEndToEndAndKeepTheirText(t *testing.T) {
	r := newRig(t, worker.Config{Slots: 8}, nil, func(_ context.Context, job *rawJob) (json.RawMessage, error) { return job.Payload, nil })
	start := `{"n": 12345678901234567890.10, "s": "`
	payload := start + strings.Repeat("<", 256<<10-len(start)-2) + `"}`
	jobs := make([]client.NewJob, 12)
	for i := range jobs {
		jobs[i] = client.NewJob{Type: "a", Payload: json.RawMessage(payload), Tenant: "日本 *.>\n", DedupeKey: fmt.Sprint("ключ ", i)}
	}
	expect.Must(r.Client.SubmitBatch(t.Context(), jobs))
	expect.NoError(t, r.Client.WaitIdle(t.Context()))
	seen := 0
	for job, err := range r.Client.List(t.Context(), client.Filter{Tenant: "日本 *.>\n"}) {
		expect.NoError(t, err)
		expect.Equal(t, string(job.Result) == payload, true)
		seen++
	}
	expect.Equal(t, seen, len(jobs))
	_, err := r.Client.Submit(t.Context(), client.NewJob{Type: "a", Payload: json.RawMessage(payload + " ")})
	expect.Error(t, err, client.ErrInvalid, "256 KiB")
}

func TestProgressAndLogsAreSeenLive(t *testing.T) {
	seen := make(chan struct{})
	r := newRig(t, worker.Config{}, nil, func(_ context.Context, job *rawJob) (json.RawMessage, error) {
		fmt.Fprintln(job.Log(), "first")
		job.Progress(40, "scaling")
		<-seen
		job.Logger().Info("last")
		return nil, nil
	})
	id := r.submit("{}")
	for job, err := range r.Client.Watch(t.Context(), id) {
		if expect.NoError(t, err); job.Progress != nil {
			expect.Equal(t, *job.Progress, client.Progress{Percent: 40, Stage: "scaling"})
			break
		}
	}
	expect.Eventually(t, "the first line is stored", func() bool {
		var log strings.Builder
		return r.Client.Logs(t.Context(), id, &log) == nil && log.String() == "first\n"
	})
	close(seen)
	expect.Contains(t, r.logs(id), "first\n", "msg=last")
}

func TestEndlessLogIsBoundedAndKeepsItsEnd(t *testing.T) {
	r := newRig(t, worker.Config{}, nil, func(_ context.Context, job *rawJob) (json.RawMessage, error) {
		for i := range 20_000 {
			fmt.Fprintf(job.Log(), "%1000d\n", i)
		}
		return nil, nil
	})
	log := r.logs(r.submit("{}"))
	expect.Contains(t, log, " 0\n", "bytes left out", " 19999\n")
	expect.Equal(t, len(log) < 5<<20, true)
}

func TestSlotIsFreeOnlyOnceACanceledHandlerHasReturned(t *testing.T) {
	started, causes, release := make(chan struct{}, 2), make(chan error, 2), make(chan struct{})
	r := newRig(t, worker.Config{Slots: 1}, nil, func(ctx context.Context, job *rawJob) (json.RawMessage, error) {
		if string(job.Payload) == "1" {
			started <- struct{}{}
			<-ctx.Done()
			causes <- context.Cause(ctx)
			<-release
		}
		return nil, nil
	})
	first, second := r.submit("1"), r.submit("2")
	expect.Receive(t, started)
	expect.NoError(t, r.Client.CancelWithReason(t.Context(), "not needed", first))
	expect.Error(t, expect.Receive(t, causes), worker.ErrCanceled, "not needed")
	expect.Contains(t, expect.Must(r.Client.Job(t.Context(), second)).WaitingReason, "all slots are full")
	close(release)
	expect.Equal(t, r.wait(second).State, client.Completed)
	expect.Equal(t, r.wait(first).State, client.Canceled)
}

func TestStoppedWorkerFinishesWhatItCanAndHandsBackTheRestAtNoCost(t *testing.T) {
	started, stopping := make(chan struct{}, 2), make(chan struct{})
	policy := map[string]string{"max_interruptions": "0"}
	r := newRig(t, worker.Config{ID: "leaving", Slots: 2, Grace: time.Second}, policy, func(ctx context.Context, job *rawJob) (json.RawMessage, error) {
		if started <- struct{}{}; string(job.Payload) == `"quick"` {
			<-stopping
			return nil, nil
		}
		<-ctx.Done()
		return nil, ctx.Err()
	})
	quick, slow := r.submit(`"quick"`), r.submit(`"slow"`)
	expect.Receive(t, started)
	expect.Receive(t, started)
	go r.stop()
	expect.Eventually(t, "the worker is draining", func() bool {
		workers := expect.Must(r.Client.Workers(t.Context()))
		return len(workers) == 0 || workers[0].State == "draining"
	})
	close(stopping)
	r.addWorker(worker.Config{ID: "staying"}, policy, func(context.Context, *rawJob) (json.RawMessage, error) { return nil, nil })
	for id, want := range map[string]string{quick: "leaving", slow: "staying"} {
		job := r.wait(id)
		expect.Equal(t, fmt.Sprint(job.State, " ", len(job.Attempts), " ", job.Attempts[0].Worker), "completed 1 "+want)
	}
}

func TestEndlessDetectorIsCutAndFollowedUp(t *testing.T) {
	t.Parallel()
	m := mustertest.Start(t)
	w := m.NewWorker(worker.Config{Slots: 50, DetectSlots: 1})
	w.Describe("a", worker.Descriptor{Policy: map[string]string{"max_jobs_per_detection": "700"}})
	worker.Detect(w, "a", func(_ context.Context, _ *worker.Detection, propose func(worker.Proposal[int]) error) error {
		for n := 0; ; n++ {
			if err := propose(worker.Proposal[int]{Payload: n}); err != nil {
				return err
			}
		}
	})
	var runs [2000]atomic.Int32
	var reached atomic.Int32
	worker.Handle(w, "a", func(_ context.Context, job *worker.Job[int]) (struct{}, error) {
		if job.Payload < len(runs) && runs[job.Payload].Add(1) == 1 {
			reached.Add(1)
		}
		return struct{}{}, nil
	})
	m.Run(w)
	expect.Eventually(t, "the third run has been reached", func() bool { return int(reached.Load()) == len(runs) })
	for i := range runs {
		expect.Equal(t, runs[i].Load(), 1)
	}
}

func TestMistakesInRegisteringAreReportedByRun(t *testing.T) {
	w := worker.New(worker.Config{})
	worker.Handle(w, "a.b", func(context.Context, *rawJob) (int, error) { return 0, nil })
	w.Describe("a.b", worker.Descriptor{Policy: map[string]string{"retries": "1"}})
	expect.Error(t, w.Run(t.Context()), client.ErrInvalid, `"a.b" cannot be a job type name`, `no setting "retries"`)
}

func TestOfTwoProcessesWithOneIDOnlyTheNewerRunsJobs(t *testing.T) {
	t.Parallel()
	r, started, left := &rig{Muster: mustertest.Start(t), t: t}, make(chan struct{}, 9), make(chan error)
	older := r.NewWorker(worker.Config{ID: "twin"})
	worker.Handle(older, "a", func(ctx context.Context, _ *rawJob) (json.RawMessage, error) {
		started <- struct{}{}
		<-ctx.Done()
		return nil, ctx.Err()
	})
	go func() { left <- older.Run(t.Context()) }()
	id := r.submit("{}")
	expect.Receive(t, started)

	olderHasLeft := make(chan struct{})
	var runs atomic.Int32
	r.addWorker(worker.Config{ID: "twin"}, nil, func(context.Context, *rawJob) (json.RawMessage, error) {
		runs.Add(1)
		<-olderHasLeft
		return nil, nil
	})
	expect.Error(t, expect.Receive(t, left), client.ErrConflict, "its own --id")
	close(olderHasLeft)
	expect.Equal(t, r.wait(id).State, client.Completed)
	expect.Equal(t, len(started)+int(runs.Load()), 1)
}
