package worker_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/worker"
)

func (r *rig) awaitJob(id, what string, met func(client.Job) bool) (job client.Job) {
	r.t.Helper()
	expect.Eventually(r.t, what, func() bool {
		job = expect.Must(r.Client.Job(r.t.Context(), id))
		return met(job)
	})
	return job
}

func (r *rig) addService(config worker.Config, health worker.Health, serve func(context.Context, *rawJob) error) (stop func()) {
	w := r.NewWorker(config)
	worker.Serve(w, "a", serve, health)
	w.Describe("a", worker.Descriptor{Policy: map[string]string{"retry_backoff": "1h"}})
	return r.Run(w)
}

func hasEndpoint(job client.Job) bool { return job.Endpoint != "" }

func TestAServiceThatListensOnlyOnIPv6PassesItsCheck(t *testing.T) {
	probe, err := new(net.ListenConfig).Listen(t.Context(), "tcp6", "[::1]:0")
	if err != nil {
		t.Skip("this machine has no IPv6:", err)
	}
	_ = probe.Close()
	for _, health := range []worker.Health{{HTTP: "/"}, {TCP: true}} {
		r := &rig{Muster: mustertest.Start(t), t: t}
		r.addService(worker.Config{Address: "::1"}, health, func(ctx context.Context, job *rawJob) error {
			server := &http.Server{Handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})}
			context.AfterFunc(ctx, func() { _ = server.Close() })
			return server.Serve(expect.Must(new(net.ListenConfig).Listen(ctx, "tcp6", fmt.Sprint("[::1]:", job.Port))))
		})
		expect.Contains(t, r.awaitJob(r.submit("{}"), "it has an endpoint", hasEndpoint).Endpoint, "://[::1]:")
	}
}

func TestAServiceHasAnEndpointOnlyWhileItsCheckPasses(t *testing.T) {
	for _, by := range []string{"http", "tcp", "check"} {
		t.Run(by, func(t *testing.T) {
			t.Parallel()
			r, turn := &rig{Muster: mustertest.Start(t), t: t}, make(chan struct{})
			var well atomic.Bool
			health := map[string]worker.Health{"http": {HTTP: "/up"}, "tcp": {TCP: true}, "check": {Scheme: "redis", Check: func(context.Context, *rawJob) error {
				return map[bool]error{false: errors.New("unwell")}[well.Load()]
			}}}[by]
			health.Interval = 10 * time.Millisecond
			r.addService(worker.Config{Address: "node1"}, health, func(ctx context.Context, job *rawJob) error {
				<-turn
				listener := expect.Must(new(net.ListenConfig).Listen(ctx, "tcp", fmt.Sprint("127.0.0.1:", job.Port)))
				server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
					w.WriteHeader(map[bool]int{true: 302, false: 503}[well.Load()])
				})}
				defer server.Close()
				go func() { _ = server.Serve(listener) }()
				well.Store(true)
				<-turn
				if well.Store(false); by == "tcp" {
					_ = listener.Close()
				}
				<-ctx.Done()
				return nil
			})
			id := r.submit("{}")
			expect.Contains(t, r.awaitJob(id, "it runs", func(job client.Job) bool { return job.State == client.Running }).WaitingReason, "no endpoint")
			turn <- struct{}{}
			expect.Contains(t, r.awaitJob(id, "it is healthy", hasEndpoint).Endpoint, strings.Replace(by, "check", "redis", 1)+"://node1:")
			turn <- struct{}{}
			job := r.awaitJob(id, "it is stopped", func(job client.Job) bool { return job.State == client.Pending })
			expect.Contains(t, job.Endpoint+job.WaitingReason, "it starts again", "failed 3 checks in a row")
		})
	}
}

func untilStopped(ctx context.Context, _ *rawJob) error {
	<-ctx.Done()
	return nil
}

func TestAServiceThatNeverGetsHealthyIsStoppedAfterItsAllowance(t *testing.T) {
	t.Parallel()
	r := &rig{Muster: mustertest.Start(t), t: t}
	r.addService(worker.Config{}, worker.Health{TCP: true, Startup: 50 * time.Millisecond}, untilStopped)
	r.awaitJob(r.submit("{}"), "it is stopped", func(job client.Job) bool { return strings.Contains(job.WaitingReason, "within 50ms of its start") })
}

func TestAWorkerThatLeavesHandsItsServicesBackWithNoGrace(t *testing.T) {
	t.Parallel()
	r, health := &rig{Muster: mustertest.Start(t), t: t}, worker.Health{Check: func(context.Context, *rawJob) error { return nil }}
	stop := r.addService(worker.Config{Grace: time.Hour}, health, untilStopped)
	id := r.submit("{}")
	r.awaitJob(id, "it is healthy", hasEndpoint)
	r.addService(worker.Config{ID: "second"}, health, untilStopped)
	stop()
	expect.Equal(t, r.awaitJob(id, "it has moved", hasEndpoint).Attempts[0].Worker, "second")
}

func TestNoTwoJobsHoldOneGPU(t *testing.T) {
	var held sync.Map
	r := newRig(t, worker.Config{Slots: 8, GPUs: []string{"0", "1", "2", "5"}}, nil, func(_ context.Context, job *rawJob) (json.RawMessage, error) {
		for _, device := range job.GPUs {
			if other, taken := held.LoadOrStore(device, job.ID); taken {
				return nil, fmt.Errorf("%s has %s too", other, device)
			}
			defer held.Delete(device)
		}
		runtime.Gosched()
		return json.Marshal(len(job.GPUs))
	})
	var jobs []client.NewJob
	for i := range 200 {
		jobs = append(jobs, client.NewJob{Type: "a", GPUs: i % 5})
	}
	for i, receipt := range expect.Must(r.Client.SubmitBatch(t.Context(), jobs)) {
		job := r.wait(receipt.ID)
		expect.Equal(t, string(job.Result)+job.Error, fmt.Sprint(i%5))
	}
}
