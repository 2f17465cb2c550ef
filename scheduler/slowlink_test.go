package scheduler_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// The links here are so slow that one message takes longer than the timeouts of requests, pings and workers.
const slowRate = 40_000

func behindLink(t *testing.T, config scheduler.Config) (*mustertest.Muster, *testproc.Link) {
	config.InMemory, config.NATSListen = true, "127.0.0.1:0"
	m := mustertest.StartWith(t, config)
	return m, testproc.NewLink(t, strings.TrimPrefix(m.Admin.NATSURL(), "nats://"))
}

func expectOneAttempt(t *testing.T, c *client.Client) {
	t.Helper()
	expect.NoError(t, c.WaitIdle(t.Context()))
	for event, err := range c.Events(t.Context(), client.EventFilter{}) {
		if kind := expect.Must(event, err).Kind.Word(); kind == "job_requeued" || kind == "job_failed" {
			t.Fatal(event)
		}
	}
}

func TestAWorkerOnASlowLinkRunsEachJobOnceAndSendsNothingTwice(t *testing.T) {
	t.Parallel()
	const size = 250_000
	for _, large := range []string{"result", "payload", "log"} {
		t.Run(large, func(t *testing.T) {
			t.Parallel()
			m, l := behindLink(t, scheduler.Config{WorkerTimeout: 4 * time.Second})
			l.Outbound.Rate.Store(slowRate)
			l.Inbound.Rate.Store(slowRate)
			text := map[string]string{large: strings.Repeat("x", size)}
			w := worker.New(worker.Config{Server: l.Servers(), Slots: 2, Logger: new(logbook).logger()})
			worker.Handle(w, "a", func(_ context.Context, job *worker.Job[string]) (string, error) {
				fmt.Fprint(job.Log(), text["log"])
				return text["result"], nil
			})
			defer m.Run(w)()
			expect.Must(m.Client.SetType(t.Context(), "a", client.Settings{"acceptance_timeout": "4s"}))
			expect.Must(m.Client.SubmitBatch(t.Context(), []client.NewJob{{Type: "a", ID: "j", Payload: text["payload"]}}))
			expectOneAttempt(t, m.Client)
			var log strings.Builder
			expect.NoError(t, m.Client.Logs(t.Context(), "j", &log))
			expect.Equal(t, log.Len(), len(text["log"]))
			expect.Equal(t, (l.Outbound.Carried.Load()+l.Inbound.Carried.Load())/size, 1)
		})
	}
}

func TestAClientOnASlowLinkSubmitsAndReads(t *testing.T) {
	t.Parallel()
	_, l := behindLink(t, scheduler.Config{})
	l.Outbound.Rate.Store(slowRate)
	l.Inbound.Rate.Store(slowRate)
	c := expect.Must(client.Connect(client.Config{Server: l.Servers(), Patience: time.Second}))
	defer c.Close()
	expect.Must(c.Submit(t.Context(), client.NewJob{Type: "a", ID: "j", Payload: strings.Repeat("x", 150_000)}))
	expect.Equal(t, len(expect.Must(c.Job(t.Context(), "j")).Payload), 150_002)
}

func TestAnAdminOnASlowLinkKeepsItsLeaseWhileItCommitsAndLoads(t *testing.T) {
	t.Parallel()
	o, log := testproc.StartNATS(t, testproc.PlainNATS), &logbook{}
	l := testproc.NewLink(t, strings.TrimPrefix(o.URL, "nats://"))
	l.Outbound.Rate.Store(2 * slowRate)
	l.Inbound.Rate.Store(2 * slowRate)
	c := expect.Must(client.Connect(client.Config{Server: o.URL}))
	defer c.Close()
	for range 2 {
		admin := expect.Must(scheduler.Start(t.Context(), scheduler.Config{NATSURL: l.Servers(), Logger: log.logger()}))
		expect.Must(c.Submit(t.Context(), client.NewJob{Type: "a", Payload: strings.Repeat("x", 200_000)}))
		expect.NoError(t, admin.Close())
	}
	expect.Equal(t, strings.Count(log.String(), "\n"), strings.Count(log.String(), "durability may be weaker"))
}

func TestAConnectionThatCarriesNothingIsDropped(t *testing.T) {
	t.Parallel()
	_, l := behindLink(t, scheduler.Config{})
	conn := expect.Must(link.Connect(l.Servers(), new(logbook).logger(), func() {}, nats.PingInterval(200*time.Millisecond)))
	defer conn.Close()
	l.Outbound.Cut.Store(true)
	l.Inbound.Cut.Store(true)
	expect.NoError(t, conn.Publish("large", make([]byte, 1<<20)))
	expect.Eventually(t, "the connection is given up", conn.IsReconnecting)
}
