//go:build store

package release

import (
	"archive/zip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/audit"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/mustertest"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// TestStoreThisFormat adds the present format to testdata. It replaces nothing.
func TestStoreThisFormat(t *testing.T) {
	folder := t.TempDir()
	expect.Must(access.Create(filepath.Join(folder, authFile), access.Grant{Name: "ci", Role: access.Submitter}))
	token := expect.Must(access.Create(filepath.Join(folder, authFile), access.Grant{Name: "saver", Role: access.Operator}))
	binary := testproc.Build(t)
	t.Run("fill", func(t *testing.T) {
		m := mustertest.StartWith(t, scheduler.Config{Name: "first", NATSListen: "127.0.0.1:0", DataDir: filepath.Join(folder, dataFolder), AuthFile: filepath.Join(folder, authFile), WorkerTimeout: time.Hour})
		conn := expect.Must(nats.Connect("", m.Admin.NATS()...))
		defer conn.Close()
		fill(t, m, conn)
		var stored facts
		for job, err := range m.Client.List(t.Context(), client.Filter{}) {
			expect.NoError(t, err)
			stored.Jobs = append(stored.Jobs, nil)
			expect.NoError(t, json.Unmarshal(expect.Must(json.Marshal(job)), &stored.Jobs[len(stored.Jobs)-1]))
		}
		stored.AuditHead = expect.Must(audit.Verify(audit.Lines("default", m.Client.Events(t.Context(), client.EventFilter{})), audit.Expected{})).Head
		expect.NoError(t, os.WriteFile(filepath.Join(folder, factsFile), expect.Must(json.MarshalIndent(stored, "", " ")), 0o600))
		copyAll(t, m, binary, token, "backup", filepath.Join(folder, backupFile))
	})
	if t.Failed() {
		return
	}
	file := expect.Must(os.OpenFile(fmt.Sprintf("testdata/format-%d.zip", storage.Format), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666))
	archive := zip.NewWriter(file)
	expect.NoError(t, errors.Join(archive.AddFS(os.DirFS(folder)), archive.Close(), file.Close()))
}

func fill(t *testing.T, m *mustertest.Muster, conn *nats.Conn) {
	ctx, c := t.Context(), m.Client
	const forGood = "18000d"
	expect.Must(c.SetQueue(ctx, client.Settings{"retention": forGood, "failed_retention": forGood, "event_retention": forGood, "context.region": "eu"}))
	expect.Must(c.SetTenant(ctx, "acme", client.Settings{"weight": 3}))
	expect.Must(c.SetType(ctx, "paused", client.Settings{"enabled": false}))
	expect.Must(c.SetType(ctx, "unaccepted", client.Settings{"acceptance_timeout": "1h"}))
	expect.Must(c.SetType(ctx, "work", client.Settings{"progress_timeout": "200ms"}))
	startWorker(t, m)
	expect.Eventually(t, "the type has its form", func() bool {
		_, err := c.SetType(ctx, "work", client.Settings{"config.quality": 80})
		return err == nil
	})
	joinAndNeverAccept(conn)

	submit := func(job client.NewJob, want client.State) {
		id := expect.Must(c.Submit(ctx, job)).ID
		expect.Eventually(t, id+" is "+string(want), func() bool { return expect.Must(c.Job(ctx, id)).State == want })
	}
	for _, state := range []client.State{client.Completed, client.Failed, client.Stale, client.Running} {
		submit(client.NewJob{Type: "work", ID: string(state), Tenant: "acme", Priority: 2, Payload: json.RawMessage(`{"n":9007199254740993,"text":"é"}`)}, state)
	}
	submit(client.NewJob{Type: "unaccepted", ID: "assigned"}, client.Assigned)
	submit(client.NewJob{Type: "paused", ID: "pending", DedupeKey: "d", ConcurrencyKey: "c"}, client.Pending)
	submit(client.NewJob{Type: "paused", ID: "canceled"}, client.Pending)
	submit(client.NewJob{Type: "work", ID: "labelled", Require: map[string]string{"zone": "a"}}, client.Pending)
	submit(client.NewJob{Type: "work", ID: "delayed", At: time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)}, client.Pending)
	submit(client.NewJob{Type: "training", ID: "gang", Nodes: 2, GPUs: 4}, client.Pending)
	expect.NoError(t, c.CancelWithReason(ctx, "not wanted", "canceled"))
	expect.Must(m.Connect("other").Submit(ctx, client.NewJob{Type: "work", ID: "elsewhere"}))
	expect.Must(c.SubmitPipeline(ctx, client.NewPipeline{ID: "release", Steps: []client.Step{
		{Name: "build", Type: "work"}, {Name: "publish", Type: "work", Needs: []string{"gate", "build"}}, {Name: "gate", Type: "paused"},
	}}))
	expect.Must(c.Wait(ctx, "release.build"))
	expect.Must(c.AddSchedule(ctx, &pb.Schedule{Name: "often", Type: "tick", Cron: "@every 1s"}))
	expect.Eventually(t, "the schedule and the detector have each made a job", func() bool {
		runs := expect.Must(c.Runs(ctx, "work")).Runs
		return len(expect.Must(c.IDs(ctx, client.Filter{Type: "tick"}))) > 0 && len(runs) > 0 && runs[0].Completed > 0
	})
}

// startWorker runs one that outlasts the admin, so that its job is stored as running.
func startWorker(t *testing.T, m *mustertest.Muster) {
	w := m.NewWorker(worker.Config{ID: "w", Slots: 4, Logger: slog.New(slog.DiscardHandler)})
	w.Describe("work", workDescriptor)
	worker.Detect(w, "work", func(_ context.Context, _ *worker.Detection, propose func(worker.Proposal[string]) error) error {
		return propose(worker.Proposal[string]{Payload: "found", Summary: "a proposal"})
	})
	worker.Handle(w, "work", func(ctx context.Context, job *worker.Job[json.RawMessage]) (string, error) {
		fmt.Fprintln(job.Log(), "working")
		switch client.State(job.ID) {
		case client.Failed:
			return "", errors.New("no good")
		case client.Stale:
			job.Progress(40, "stuck")
			fallthrough
		case client.Running:
			<-ctx.Done()
		}
		return "built", ctx.Err()
	})
	go func() { _ = w.Run(context.WithoutCancel(t.Context())) }()
}

func joinAndNeverAccept(conn *nats.Conn) {
	expect.Must(conn.Subscribe("muster.default.describe.*.anonymous.mute", func(msg *nats.Msg) { _ = msg.Respond([]byte(`{"type": "unaccepted"}`)) }))
	expect.Must(conn.Request("muster.default.hello.anonymous.mute", []byte(`{"instance": "1", "slots": 1, "capabilities": [{"type": "unaccepted", "execute": true}]}`), time.Minute))
}
