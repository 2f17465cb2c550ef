package scheduler_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/audit"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
)

func TestTheChainHoldsThroughRestartsAndRetentionAndShowsAnEditInTheStream(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir()}
	var m *mustertest.Muster
	verify := func() (audit.Report, error) {
		last := expect.Must(m.Client.QueueInfo(ctx)).LastEvent
		return audit.Verify(audit.Lines("default", m.Client.Events(ctx, client.EventFilter{})), audit.Expected{Last: last})
	}
	for i := range 3 {
		if m != nil {
			expect.NoError(t, m.Admin.Close())
		}
		m = mustertest.StartWith(t, config)
		expect.Must(m.Client.SubmitBatch(ctx, slices.Repeat([]client.NewJob{{Type: "t", Tenant: "acme"}}, 2000)))
		expect.Equal(t, expect.Must(verify()).Events, uint64(i+1)*2001)
	}
	expect.Must(m.Client.SetQueue(ctx, client.Settings{"max_events": 3000}))
	expect.Eventually(t, "retention has trimmed the chain", func() bool {
		report, err := verify()
		return err == nil && report.First > 2000
	})

	conn := expect.Must(nats.Connect("", m.Admin.NATS()...))
	defer conn.Close()
	js := expect.Must(jetstream.New(conn))
	history := expect.Must(js.Stream(ctx, "MUSTER_HISTORY_default"))
	last := expect.Must(history.GetLastMsgForSubject(ctx, "muster_store.default.history.events"))
	whole := expect.Must(verify())
	expect.NoError(t, history.DeleteMsg(ctx, last.Sequence))
	edited := expect.Must(js.Publish(ctx, last.Subject, bytes.Replace(last.Data, []byte("=3000"), []byte("=9000"), 1)))
	_, err := verify()
	expect.Error(t, err, nil, "event 6004 was changed")

	// The journal still has the event, so history gets it again, with the hash that it had.
	expect.NoError(t, history.DeleteMsg(ctx, edited.Sequence))
	expect.Must(audit.Verify(audit.Lines("default", m.Client.Events(ctx, client.EventFilter{})), audit.Expected{Head: whole.Head}))
}
