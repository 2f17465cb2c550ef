package worker_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/mustertest"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker"
)

// answering registers a type whose jobs give the value of its one config field.
func answering(typeName, field string) func(*worker.Worker) error {
	return func(w *worker.Worker) error {
		w.Describe(typeName, worker.Descriptor{WorkerForm: []worker.Section{{Fields: []worker.Field{{Name: field, Type: worker.String, Default: field}}}}})
		worker.Handle(w, typeName, func(_ context.Context, job *rawJob) (string, error) { return job.Config.String(field), nil })
		return nil
	}
}

func newReloadRig(t *testing.T, register func(*worker.Worker) error) (*rig, *worker.Worker) {
	t.Parallel()
	r := &rig{Muster: mustertest.Start(t), t: t}
	w := r.NewWorker(worker.Config{ID: "w", Slots: 4})
	expect.NoError(t, register(w))
	r.stop = r.Run(w)
	return r, w
}

func (r *rig) awaitWorker(what string, met func(*pb.WorkerInfo) bool) {
	r.t.Helper()
	expect.Eventually(r.t, what, func() bool {
		workers := expect.Must(r.Client.Workers(r.t.Context()))
		return len(workers) == 1 && met(workers[0])
	})
}

func TestWorkOfARemovedTypeGoesOnLoggingEndingAndBeingCanceled(t *testing.T) {
	started, gate, causes := make(chan bool, 3), make(chan struct{}), make(chan error, 1)
	r, w := newReloadRig(t, func(w *worker.Worker) error {
		worker.Handle(w, "a", func(ctx context.Context, job *rawJob) (string, error) {
			started <- true
			select {
			case <-gate:
				fmt.Fprintln(job.Log(), "after the reload")
			case <-ctx.Done():
				causes <- context.Cause(ctx)
			}
			return "old", nil
		})
		worker.Detect(w, "a", func(_ context.Context, _ *worker.Detection, propose func(worker.Proposal[int]) error) error {
			started <- true
			<-gate
			return propose(worker.Proposal[int]{Payload: 1})
		})
		return nil
	})
	kept, canceled := r.submit("{}"), r.submit("{}")
	for range 3 {
		expect.Receive(t, started)
	}
	expect.NoError(t, w.Reload(answering("b", "x")))
	r.awaitWorker("only b is offered", func(w *pb.WorkerInfo) bool { return w.Capabilities[0].Type == "b" })
	expect.NoError(t, r.Client.Cancel(t.Context(), canceled))
	expect.Error(t, expect.Receive(t, causes), worker.ErrCanceled)
	close(gate)
	expect.Equal(t, string(r.wait(kept).Result)+r.logs(kept), "\"old\"after the reload\n")
	expect.Eventually(t, "the detection's job waits", func() bool { return expect.Must(r.Client.Type(t.Context(), "a")).Jobs.Pending == 1 })
	expect.NoError(t, w.Reload(answering("a", "new")))
	expect.NoError(t, r.Client.WaitIdle(t.Context()))
}

func TestNoJobFailsOrGetsAnotherDescriptorsConfigWhileTypesChange(t *testing.T) {
	r, w := newReloadRig(t, answering("a", "f0"))
	jobs := make([]client.NewJob, 300)
	for i := range jobs {
		jobs[i].Type = "a"
	}
	for round := range 3 {
		expect.Must(r.Client.SubmitBatch(t.Context(), jobs))
		expect.NoError(t, w.Reload(answering("a", fmt.Sprint("f", round+1))))
	}
	expect.NoError(t, r.Client.WaitIdle(t.Context()))
	for job, err := range r.Client.List(t.Context(), client.Filter{}) {
		expect.NoError(t, err)
		expect.Contains(t, fmt.Sprint(job.State, len(job.Attempts), string(job.Result)), `completed1"f`)
	}
	expect.Equal(t, string(r.wait(r.submit("{}")).Result), `"f3"`)
}

func TestWorkThatWasSentBeforeAReloadIsHandedBack(t *testing.T) {
	r, _ := newReloadRig(t, answering("a", "x"))
	r.wait(r.submit("{}"))
	conn := expect.Must(nats.Connect("", r.Admin.NATS()...))
	defer conn.Close()
	queue, name := subjects.Queue("default"), subjects.WorkerOf(subjects.Anonymous, "w")
	reports := expect.Must(conn.SubscribeSync(queue.Work(subjects.Progress, subjects.Any, name)))
	for i, typeName := range []string{"a", "removed"} {
		token := uint64(i + 1)
		request := &pb.Execute{Epoch: 99, Config: `{"x":"old"}`, DescriptorDigest: "earlier", Assignments: []*pb.Assignment{{Token: token, Job: "j", Payload: "{}"}}}
		expect.NoError(t, conn.Publish(queue.Work(subjects.Execute, typeName, name), expect.Must(wire.JSON.Encode(request))))
		got := &pb.Reports{}
		for len(got.Completions) == 0 || got.Completions[0].Token != token {
			got.Reset()
			expect.NoError(t, wire.Decode(expect.Must(reports.NextMsgWithContext(t.Context())).Data, got))
		}
		expect.Equal(t, got.Completions[0].Outcome, pb.Outcome_OUTCOME_HANDED_BACK)
	}
}

func TestAFailedReloadChangesNothingAndShowsUntilTheNextGoodOne(t *testing.T) {
	r, w := newReloadRig(t, answering("a", "old"))
	r.wait(r.submit("{}"))
	for want, spoil := range map[string]func(*worker.Worker) error{
		"the cause":    func(*worker.Worker) error { return errors.New(strings.Repeat("é\xff", 5000) + "the cause") },
		"two handlers": answering("a", "other"),
		"would pass the limit": func(next *worker.Worker) error {
			for i := range limits.Types {
				worker.Handle(next, fmt.Sprint("t", i), func(context.Context, *rawJob) (json.RawMessage, error) { return nil, nil })
			}
			return nil
		},
	} {
		err := w.Reload(func(next *worker.Worker) error { return errors.Join(answering("a", "new")(next), spoil(next)) })
		// Only the admin knows of its limit.
		expect.Equal(t, err == nil, want == "would pass the limit")
		r.awaitWorker("the worker shows "+want, func(w *pb.WorkerInfo) bool { return strings.Contains(w.ReloadError, want) })
		expect.Equal(t, string(r.wait(r.submit("{}")).Result), `"old"`)
	}
	expect.NoError(t, w.Reload(answering("a", "old")))
	r.awaitWorker("the error is gone", func(w *pb.WorkerInfo) bool { return w.ReloadError == "" })
}

func TestAnAdminOfRelease1IsMadeToReadAReloadedDescriptor(t *testing.T) {
	t.Parallel()
	ns := expect.Must(server.NewServer(&server.Options{DontListen: true, NoSigs: true}))
	ns.Start()
	t.Cleanup(ns.Shutdown)
	expect.Equal(t, ns.ReadyForConnections(time.Minute), true)
	conn := expect.Must(nats.Connect("", nats.InProcessServer(ns)))
	defer conn.Close()

	// It knows nothing of reloads, and reads a descriptor again only for a higher version.
	queue, name, versions := subjects.Queue("default"), subjects.WorkerOf(subjects.Anonymous, "w"), make(chan uint32, 9)
	expect.Must(conn.Subscribe(queue.Presence(subjects.Hello, name), func(msg *nats.Msg) {
		hello := &pb.Hello{}
		expect.NoError(t, wire.Decode(msg.Data, hello))
		expect.NoError(t, msg.Respond(expect.Must(wire.Binary.Encode(&pb.Welcome{Epoch: 1, HeartbeatInterval: durationpb.New(time.Second)}))))
		versions <- hello.Capabilities[0].DescriptorVersion
	}))
	beats := make(chan struct{}, 1)
	expect.Must(conn.Subscribe(queue.Presence(subjects.Heartbeat, name), func(msg *nats.Msg) {
		_ = msg.Respond(expect.Must(wire.Binary.Encode(&pb.HeartbeatReply{Epoch: 1}))) // The test may have ended.
		wake.Poke(beats)
	}))
	expect.NoError(t, conn.Flush())

	w := worker.New(worker.Config{ID: "w", NATS: []nats.Option{nats.InProcessServer(ns)}, Logger: slog.New(slog.DiscardHandler)})
	expect.NoError(t, answering("a", "old")(w))
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() { ended <- w.Run(ctx) }()
	expect.Equal(t, expect.Receive(t, versions), 0)
	expect.Receive(t, beats)
	expect.NoError(t, w.Reload(answering("a", "new")))
	expect.Equal(t, expect.Receive(t, versions), 1)

	descriptor := &pb.Descriptor{}
	answer := expect.Must(conn.RequestWithContext(t.Context(), queue.Work(subjects.Describe, "a", name), []byte("{}")))
	expect.NoError(t, wire.Decode(answer.Data, descriptor))
	expect.Equal(t, fmt.Sprint(descriptor.Version, descriptor.WorkerForm.Sections[0].Fields[0].Name), "0new")
	stop()
	expect.NoError(t, expect.Receive(t, ended))
}
