package worker_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/mustertest"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker"
)

// overhear returns a function that reads the next message on a subject.
func overhear(t *testing.T, conn *nats.Conn, subject string) func(into proto.Message) {
	subscription := expect.Must(conn.SubscribeSync(subject))
	expect.NoError(t, conn.Flush())
	return func(into proto.Message) {
		proto.Reset(into)
		expect.NoError(t, wire.Decode(expect.Must(subscription.NextMsg(time.Minute)).Data, into))
	}
}

func rigWithConnection(t *testing.T) (*rig, *nats.Conn) {
	t.Parallel()
	r := &rig{Muster: mustertest.Start(t), t: t}
	conn := expect.Must(nats.Connect("", r.Admin.NATS()...))
	t.Cleanup(conn.Close)
	return r, conn
}

func idle(context.Context, *rawJob) (json.RawMessage, error) { return nil, nil }

func TestAWorkerOffersWhatItIsToldAndDetectsTheRest(t *testing.T) {
	r, conn := rigWithConnection(t)
	offer := func(config worker.Config) *pb.Resources {
		next, hello := overhear(t, conn, "muster.default.hello.anonymous."+config.ID), &pb.Hello{}
		defer r.addWorker(config, nil, idle)()
		next(hello)
		return hello.Capacity
	}
	detected := offer(worker.Config{ID: "detects"})
	expect.Equal(t, detected.Cpus > 0 && detected.Memory > 0, true)
	told := offer(worker.Config{ID: "told", CPUs: 2.5, Memory: -1, Resources: map[string]int{"licence": 2}})
	expect.Equal(t, proto.Equal(told, &pb.Resources{Cpus: 2.5, Named: map[string]uint32{"licence": 2}}), true)
}

func TestAWorkerRefusesAmountsThatItCannotOffer(t *testing.T) {
	for cause, config := range map[string]worker.Config{
		"not a number of CPUs": {CPUs: math.NaN()}, "over the limit": {Memory: math.MaxInt64},
		"whole number from 0": {Resources: map[string]int{"licence": -1}}, "give it as cpus": {Resources: map[string]int{"cpu": 1}},
	} {
		w := worker.New(config)
		worker.Handle(w, "a", idle)
		expect.Error(t, w.Run(t.Context()), client.ErrInvalid, cause)
	}
}

func TestARequestReachesTheHandlerAndHeartbeatsAndUsageTheCompletion(t *testing.T) {
	r, conn := rigWithConnection(t)
	given := make(chan string, 1)
	r.addWorker(worker.Config{ID: "w"}, nil, func(ctx context.Context, job *rawJob) (json.RawMessage, error) {
		if job.ID != "probe" {
			return nil, nil
		}
		given <- fmt.Sprint(job.CPUs, job.Memory, job.Resources)
		job.ReportUsage(worker.Usage{PeakMemory: 1 << 20, CPUTime: 1500 * time.Millisecond})
		<-ctx.Done()
		return nil, errors.New("stopped")
	})
	r.wait(r.submit("{}"))

	queue, name := subjects.Queue("default"), subjects.WorkerOf(subjects.Anonymous, "w")
	nextBeat, nextReports := overhear(t, conn, queue.Presence(subjects.Heartbeat, name)), overhear(t, conn, queue.Work(subjects.Progress, "a", name))
	request := &pb.Resources{Cpus: 0.5, Memory: 1024, Named: map[string]uint32{"licence": 1}}
	execute := &pb.Execute{Epoch: 99, Assignments: []*pb.Assignment{{Token: 1, Job: "probe", Payload: "{}", Request: request}}}
	expect.NoError(t, conn.Publish(queue.Work(subjects.Execute, "a", name), expect.Must(wire.JSON.Encode(execute))))
	expect.Equal(t, expect.Receive(t, given), "0.5 1024 map[licence:1]")

	// The admin never gave this job, and so has it dropped after the heartbeat.
	for beat, echoed := (&pb.Heartbeat{}), false; !echoed; {
		nextBeat(beat)
		for _, held := range beat.Held {
			echoed = echoed || proto.Equal(held.Request, request)
		}
	}
	reports := &pb.Reports{}
	for len(reports.Completions) == 0 {
		nextReports(reports)
	}
	expect.Equal(t, proto.Equal(reports.Completions[0].Usage, &pb.Usage{PeakMemory: 1 << 20, CpuSeconds: 1.5}), true)
}
