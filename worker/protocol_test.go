package worker_test

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker"
)

func TestWorkerRunsNothingThatWasCanceledFirstOrComesFromAnOldOwner(t *testing.T) {
	ran, causes := make(chan string, 9), make(chan error, 9)
	r := newRig(t, worker.Config{ID: "w", Slots: 9}, nil, func(ctx context.Context, job *rawJob) (json.RawMessage, error) {
		if ran <- job.ID; job.ID == "probe" {
			<-ctx.Done()
			causes <- context.Cause(ctx)
		}
		return nil, nil
	})
	r.wait(r.submit("{}"))
	expect.Receive(t, ran)

	conn := expect.Must(nats.Connect("", r.Admin.NATS()...))
	defer conn.Close()
	send := func(verb subjects.Verb, m proto.Message) {
		subject := subjects.Queue("default").Work(verb, "a", subjects.WorkerOf(subjects.Anonymous, "w"))
		expect.NoError(t, conn.Publish(subject, []byte("\x82garbled")))
		expect.NoError(t, conn.Publish(subject, expect.Must(wire.JSON.Encode(m))))
	}
	execute := func(epoch, token uint64, job string) {
		send(subjects.Execute, &pb.Execute{Epoch: epoch, Assignments: []*pb.Assignment{{Token: token, Job: job, Payload: "{}"}}})
	}
	execute(99, 1, "probe")
	expect.Equal(t, expect.Receive(t, ran), "probe")
	send(subjects.Cancel, &pb.Cancel{Epoch: 99, Tokens: []uint64{2, 1}})
	expect.Error(t, expect.Receive(t, causes), worker.ErrCanceled)

	execute(99, 2, "canceled")
	execute(0, 3, "from an old owner")
	execute(99, 4, "wanted")
	expect.Equal(t, expect.Receive(t, ran), "wanted")
	r.stop()
	expect.Equal(t, len(ran), 0)
}
