package scheduler_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
)

func TestRepeatedIDSaysIfItsWorkDiffers(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir(), LagThreshold: time.Hour, StorageLimit: 32 << 20}
	m := mustertest.StartWith(t, config)
	stop := echo(m, "")
	payload := json.RawMessage(`{"n":1,"s":"é"}`)
	expect.Must(m.Client.SubmitBatch(ctx, []client.NewJob{
		{Type: "a", ID: "ended", Payload: payload}, {Type: "a", ID: "live", Payload: payload, Delay: time.Hour, DedupeKey: "k"},
	}))
	expect.Must(m.Client.Wait(ctx, "ended"))
	stop()
	expect.NoError(t, m.Admin.Close())
	m = mustertest.StartWith(t, config)

	for _, id := range []string{"ended", "live"} {
		jobs := []client.NewJob{
			{Type: "a", ID: id, Payload: json.RawMessage(`{ "s": "\u00e9", "n": 1 }`)}, {Type: "a", ID: id, Payload: 2}, {Type: "b", ID: id, Payload: payload},
			{Type: "a", ID: "new", DedupeKey: "k"},
		}
		at, difference, err := m.Client.FirstDifferent(ctx, jobs)
		expect.Equal(t, fmt.Sprint(at, " ", difference, " ", err), `1 another payload, {"n":1,"s":"é"} <nil>`)
		receipts := expect.Must(m.Client.SubmitBatch(ctx, jobs))
		for i, differs := range []bool{false, true, true, false} {
			expect.Equal(t, fmt.Sprint(receipts[i].Duplicate, receipts[i].Differs), fmt.Sprint(true, differs))
		}
		expect.Contains(t, receipts[2].Warning, "differs", "another type, a")
	}
	reply := expect.Must(rawConn(t, m).RequestMsg(&nats.Msg{Subject: "muster.default.submit.a.anonymous", Header: nats.Header{"Muster-Id": {"ended"}}, Data: []byte("3")}, time.Minute))
	expect.Contains(t, string(reply.Data), `"differs":true`)
	expect.Equal(t, expect.Must(m.Client.QueueInfo(ctx)).Jobs.Live(), 1)
}

func TestRepeatedPipelineNamesTheStepThatDiffers(t *testing.T) {
	t.Parallel()
	m := mustertest.Start(t)
	one, two := client.Step{Name: "one", Type: "a"}, client.Step{Name: "two", Type: "a", Needs: []string{"one"}}
	submit := func(steps ...client.Step) client.Receipt {
		return expect.Must(m.Client.SubmitPipeline(t.Context(), client.NewPipeline{ID: "p", Steps: steps}))
	}
	submit(one, two)
	expect.Equal(t, submit(two, one), client.Receipt{ID: "p", Duplicate: true})
	expect.Contains(t, submit(one).Warning, `a further step, "two"`)
	expect.Contains(t, submit(one, two, client.Step{Name: "three", Type: "a"}).Warning, `no step "three"`)
	expect.Contains(t, submit(one, client.Step{Name: "two", Type: "a"}).Warning, `"two" that needs other steps`)
	expect.Equal(t, submit(client.Step{Name: "one", Type: "a", Payload: 1}, two).Differs, true)
}
