package worker_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/redact"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/worker"
)

func TestASecretNeverCrossesNATSAndGoesOnlyToTypesThatNameIt(t *testing.T) {
	t.Parallel()
	const value = `hush"hush`
	r, dir := &rig{Muster: mustertest.Start(t), t: t}, t.TempDir()
	expect.NoError(t, os.WriteFile(filepath.Join(dir, "key"), []byte(value+"\r\n"), 0o600))
	tap := expect.Must(nats.Connect("", r.Admin.NATS()...))
	defer tap.Close()
	traffic := expect.Must(tap.SubscribeSync(">"))
	expect.NoError(t, tap.Flush())

	w := r.NewWorker(worker.Config{SecretsDir: dir})
	worker.Handle(w, "a", func(_ context.Context, job *worker.Job[string]) ([]string, error) {
		key := job.Secrets["key"]
		fmt.Fprint(job.Log(), key[:3])
		fmt.Fprint(job.Log(), key[3:], " hu")
		switch job.Progress(1, key); job.Payload {
		case "error":
			return nil, errors.New(key)
		case "panic":
			panic(key)
		}
		return []string{key, fmt.Sprint(len(key))}, nil
	}, worker.Secrets("key"))
	worker.Detect(w, "a", func(_ context.Context, d *worker.Detection, propose func(worker.Proposal[string]) error) error {
		key := d.Secrets["key"]
		fmt.Fprint(d.Log, "passed over ", key[:3])
		fmt.Fprint(d.Log, key[3:], "\n\n no end")
		return errors.Join(propose(worker.Proposal[string]{Payload: key, DedupeKey: key, Summary: key}), errors.New(key))
	})
	worker.Handle(w, "other", func(_ context.Context, job *rawJob) (int, error) { return len(job.Secrets), nil })
	r.Run(w)

	id := r.submit(`""`)
	expect.Equal(t, string(r.wait(id).Result)+r.logs(id), `["***","9"]*** hu`)
	expect.Equal(t, r.wait(r.submit(`"error"`)).Error, "***")
	expect.Contains(t, r.wait(r.submit(`"panic"`)).Error, "panic: ***")
	run := expect.Must(r.Client.Preview(t.Context(), "a")).Run
	expect.Equal(t, fmt.Sprintf("%s %q", run.Error, run.Log), `*** ["passed over ***" "`+redact.ChangedPayload+`" "no end"]`)
	expect.Equal(t, string(r.wait(expect.Must(r.Client.Submit(t.Context(), client.NewJob{Type: "other"})).ID).Result), "0")

	expect.NoError(t, tap.Flush())
	seen, _, _ := traffic.Pending()
	expect.Equal(t, seen > 20, true)
	for range seen {
		if msg := expect.Must(traffic.NextMsgWithContext(t.Context())); bytes.Contains(msg.Data, []byte("hush")) {
			t.Fatalf("%s carried %q", msg.Subject, msg.Data)
		}
	}
}
