package client_test

import (
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// withRelease1 returns a client of an admin that has no jobs, and that refuses every method but job_wait in the words of release 1.
func withRelease1(t *testing.T) *client.Client {
	s := expect.Must(server.NewServer(&server.Options{DontListen: true, NoSigs: true}))
	s.Start()
	t.Cleanup(s.Shutdown)
	expect.Equal(t, s.ReadyForConnections(time.Minute), true)
	admin := expect.Must(nats.Connect("", nats.InProcessServer(s)))
	t.Cleanup(admin.Close)
	expect.Must(admin.Subscribe("muster.default.api.>", func(request *nats.Msg) {
		var reply proto.Message = api.Errorf(api.ErrInvalid, "there is no method")
		if strings.Contains(request.Subject, api.WaitJobs.Name) {
			reply = &pb.WaitReply{States: []pb.JobState{pb.JobState_JOB_STATE_UNSPECIFIED}}
		}
		expect.NoError(t, request.Respond(expect.Must(wire.Binary.Encode(reply))))
	}))
	expect.NoError(t, admin.Flush())
	c := expect.Must(client.Connect(client.Config{NATS: []nats.Option{nats.InProcessServer(s)}}))
	t.Cleanup(c.Close)
	return c
}

func TestWhatRelease1LacksIsWorkedRoundOrRefusedInPlainWords(t *testing.T) {
	c := withRelease1(t)
	index, _, err := c.FirstDifferent(t.Context(), []client.NewJob{{Type: "a", ID: "new"}})
	expect.NoError(t, err)
	expect.Equal(t, index, -1)
	_, err = c.Batch(t.Context(), "sweep")
	expect.Error(t, err, client.ErrConflict, "newer than release 1")
}
