package scheduler_test

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/mustertest"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
)

// FuzzHandlers sends a real owner one message, which it must answer.
func FuzzHandlers(f *testing.F) {
	targets := []string{"submit.t", "hello.a.w", "heartbeat.a.w", "proposals.t.a.w", "progress.t.a.w", "parent.t.a.w", "complete.t.a.w", "log.t.a.w.j"}
	for _, method := range slices.Sorted(maps.Keys(api.Audiences)) {
		targets = append(targets, "api."+method)
	}
	for i := range targets {
		f.Add(uint8(i), []byte(`{"id":"j","ids":["j"],"name":"t","type":"t","instance":"i","cursor":1,"after":0,"last":2,"limit":1}`), "Muster-Priority", "1")
	}
	f.Add(uint8(0), expect.Must(wire.Binary.Encode(&pb.SubmitRequest{Jobs: []*pb.NewJob{{Id: "j", Payload: "1", Nodes: 2}}})), "Muster-At", "2027-01-01")
	m := mustertest.StartWith(f, scheduler.Config{InMemory: true, StorageLimit: 256 << 20, Logger: slog.New(slog.DiscardHandler)})
	conn := expect.Must(nats.Connect("", m.Admin.NATS()...))
	f.Cleanup(conn.Close)
	expect.Must(m.Client.Submit(f.Context(), client.NewJob{Type: "t", ID: "j"}))
	expect.NoError(f, m.Client.Cancel(f.Context(), "j"))
	f.Fuzz(func(t *testing.T, target uint8, body []byte, header, value string) {
		msg := &nats.Msg{Subject: "muster.default." + targets[int(target)%len(targets)], Data: body}
		if target == 0 {
			msg.Header = nats.Header{header: {value}}
		}
		// Some methods hold their reply, and a later request shows that the owner lives.
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		if reply, err := conn.RequestMsgWithContext(ctx, msg); err == nil && wire.EncodingOf(reply.Data) == wire.JSON {
			expect.Equal(t, json.Valid(reply.Data), true)
		}
		expect.Must(m.Client.QueueInfo(t.Context()))
	})
}
