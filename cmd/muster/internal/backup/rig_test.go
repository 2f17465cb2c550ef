package backup_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/worker"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// echo runs a worker whose type "a" gives its payload back.
func echo(m *mustertest.Muster, queue string) (stop func()) {
	w := m.NewWorker(worker.Config{Queue: queue, Slots: 50})
	worker.Handle(w, "a", func(_ context.Context, job *worker.Job[string]) (string, error) { return job.Payload, nil })
	return m.Run(w)
}

func runJobs(t *testing.T, c *client.Client, count, size int) {
	t.Helper()
	jobs := slices.Repeat([]client.NewJob{{Type: "a", Payload: strings.Repeat("x", size)}}, count)
	expect.Must(c.SubmitBatch(t.Context(), jobs))
	expect.NoError(t, c.WaitIdle(t.Context()))
}

func rawConn(t *testing.T, m *mustertest.Muster) *nats.Conn {
	conn := expect.Must(nats.Connect(m.Admin.NATSURL(), m.Admin.NATS()...))
	t.Cleanup(conn.Close)
	return conn
}

func streamNames(t *testing.T, m *mustertest.Muster) []string {
	var names []string
	for name := range expect.Must(jetstream.New(rawConn(t, m))).StreamNames(t.Context()).Name() {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}
