package scheduler_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

func TestMain(m *testing.M) {
	// A worker that has run a command keeps one idle shell for as long as its process lives.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/muster/muster/worker/internal/process.awaitBystander"))
}

// echo runs a worker whose type "a" gives its payload back, and fails on false.
func echo(m *mustertest.Muster, queue string) (stop func()) {
	w := m.NewWorker(worker.Config{Queue: queue, Slots: 50})
	worker.Handle(w, "a", func(_ context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
		if string(job.Payload) == "false" {
			return nil, errors.New("told to fail")
		}
		return job.Payload, nil
	})
	return m.Run(w)
}

func rawConn(t *testing.T, m *mustertest.Muster) *nats.Conn {
	conn := expect.Must(nats.Connect(m.Admin.NATSURL(), m.Admin.NATS()...))
	t.Cleanup(conn.Close)
	return conn
}

func rawStreams(t *testing.T, m *mustertest.Muster) jetstream.JetStream {
	return expect.Must(jetstream.New(rawConn(t, m)))
}

// awaitKey waits until a key of the default queue's bucket has a part, or for "" is gone.
func awaitKey(t *testing.T, m *mustertest.Muster, key, part string) {
	t.Helper()
	bucket := expect.Must(rawStreams(t, m).KeyValue(t.Context(), "muster-default"))
	expect.Eventually(t, key+" has "+part, func() bool {
		entry, err := bucket.Get(t.Context(), key)
		if part == "" {
			return errors.Is(err, jetstream.ErrKeyNotFound)
		}
		return err == nil && strings.Contains(string(entry.Value()), part)
	})
}

func TestEverythingOutlastsARestartAndALostViewIsRebuilt(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir(), LagThreshold: time.Hour, StorageLimit: 32 << 20}
	m := mustertest.StartWith(t, config)
	stop := echo(m, "")
	expect.Must(m.Client.SetType(ctx, "a", client.Settings{"execution_timeout": time.Minute}))
	expect.Must(m.Client.SubmitBatch(ctx, []client.NewJob{{Type: "a", ID: "done", Payload: 1}, {Type: "a", ID: "failed", Payload: false}}))
	for range 20 {
		expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", Payload: strings.Repeat("x", 50_000)}))
	}
	expect.NoError(t, m.Client.WaitIdle(ctx))
	stop()
	expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: "waits.é"}))
	journal := expect.Must(rawStreams(t, m).Stream(ctx, "MUSTER_JOURNAL_default"))
	expect.Eventually(t, "the journal is trimmed", func() bool { return expect.Must(journal.Info(ctx)).State.FirstSeq > 1 })
	expect.NoError(t, m.Admin.Close())
	expect.NoError(t, os.RemoveAll(filepath.Join(config.DataDir, "jetstream", "$G", "streams", "KV_muster-default")))

	m = mustertest.StartWith(t, config)
	expect.Equal(t, string(expect.Must(m.Client.Job(ctx, "done")).Result), "1")
	expect.Equal(t, expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: "done"})).Duplicate, true)
	awaitKey(t, m, "job.done", `"state":"completed"`)
	awaitKey(t, m, "job.waits=2E=C3=A9", `"state":"pending"`)
	awaitKey(t, m, "config.type.a", `"execution_timeout":"1m"`)
	expect.NoError(t, m.Client.Retry(ctx, "failed"))
	echo(m, "")
	expect.Equal(t, len(expect.Must(m.Client.Wait(ctx, "failed")).Attempts), 2)

	var number uint64
	for event, err := range m.Client.Events(ctx, client.EventFilter{}) {
		number++
		expect.Equal(t, expect.Must(event, err).Number, number)
	}
	expect.Must(m.Client.SetQueue(ctx, client.Settings{"max_finished": 1}))
	awaitKey(t, m, "job.done", "")
}

func TestQueuesAreSeparateAndAQuestionMakesNone(t *testing.T) {
	t.Parallel()
	m, ctx := mustertest.Start(t), t.Context()
	echo(m, "media")
	media := m.Connect("media")
	for _, c := range []*client.Client{m.Client, media} {
		expect.Equal(t, expect.Must(c.Submit(ctx, client.NewJob{Type: "a", ID: "j"})).Duplicate, false)
	}
	expect.Equal(t, expect.Must(media.Wait(ctx, "j")).State, client.Completed)
	expect.Equal(t, expect.Must(m.Client.Job(ctx, "j")).State, client.Pending)
	_, err := m.Connect("medai").Job(ctx, "j")
	expect.Error(t, err, client.ErrNotFound, `did you mean "media"`)
	expect.Equal(t, len(expect.Must(m.Client.Status(ctx)).Queues), 2)
}

func TestConcurrentSubmitsEachGetTheirOwnReceipt(t *testing.T) {
	t.Parallel()
	m := mustertest.Start(t)
	var submitting sync.WaitGroup
	for i := range 500 {
		submitting.Go(func() {
			id := fmt.Sprint("j", i)
			if receipt, err := m.Client.Submit(t.Context(), client.NewJob{Type: "a", ID: id}); err != nil || receipt.ID != id || receipt.Duplicate {
				t.Errorf("%s got %v, %v", id, receipt, err)
			}
		})
	}
	submitting.Wait()
	expect.Equal(t, len(expect.Must(m.Client.IDs(t.Context(), client.Filter{}))), 500)
}

func TestPlainNATSSubmitsAndGarbageHarmsNothing(t *testing.T) {
	t.Parallel()
	m := mustertest.Start(t)
	echo(m, "")
	conn := rawConn(t, m)
	request := func(subject, body string, header nats.Header) string {
		return string(expect.Must(conn.RequestMsg(&nats.Msg{Subject: subject, Data: []byte(body), Header: header}, time.Minute)).Data)
	}
	for _, subject := range []string{
		"submit.a", "submit.a.b.c", "api.job_show", "api.nothing", "hello.x.y", "heartbeat.x.y", "proposals.a.x.y", "progress.a.x.y", "parent.a.x.y",
	} {
		for _, garbage := range []string{"{", "\xff\xfe", "\x82\x01\x05ab"} {
			expect.Equal(t, request("muster.default."+subject, garbage, nil) != "", true)
			expect.NoError(t, conn.Publish("muster.default.complete.a.x.y", []byte(garbage)))
		}
	}
	expect.Contains(t, request("muster.default.submit.a", "{", nil), "ERROR_CODE_INVALID", "not JSON")
	expect.Contains(t, request("muster.default.submit.a", "{}", nats.Header{"Muster-Tennant": {"x"}}), "Muster-Tenant")
	expect.Contains(t, request("muster.default.submit.a", `{"n": 1.10}`, nats.Header{"muster-id": {"j"}, "Muster-Priority": {"3"}}), `"j"`)
	job := expect.Must(m.Client.Wait(t.Context(), "j"))
	expect.Equal(t, fmt.Sprint(job.Priority, string(job.Result)), `3{"n": 1.10}`)
	expect.Equal(t, len(expect.Must(m.Client.IDs(t.Context(), client.Filter{}))), 1)
}

func TestFullStorageRefusesSubmitsAndComesBackByItself(t *testing.T) {
	t.Parallel()
	m, ctx := mustertest.StartWith(t, scheduler.Config{DataDir: t.TempDir(), StorageLimit: 32 << 20}), t.Context()
	job := client.NewJob{Type: "a", Payload: strings.Repeat("x", 100_000)}
	var err error
	for err == nil {
		_, err = m.Client.Submit(ctx, job)
	}
	expect.Error(t, err, client.ErrFull, "--storage-limit")

	echo(m, "")
	for written := 0; written < 50<<20; written += 200_000 {
		expect.Eventually(t, "there is room", func() bool {
			_, err := m.Client.Submit(ctx, job)
			return err == nil
		})
	}
	expect.NoError(t, m.Client.WaitIdle(ctx))
	expect.Equal(t, expect.Must(m.Client.QueueInfo(ctx)).Forgotten > 0, true)
}

func TestDataDirectoryInUseOrOfANewerFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	config := scheduler.Config{DataDir: t.TempDir()}
	mustertest.StartWith(t, config)
	_, err := scheduler.Start(t.Context(), config)
	expect.Error(t, err, nil, "in use by another muster")

	config.DataDir = t.TempDir()
	expect.NoError(t, os.WriteFile(filepath.Join(config.DataDir, "muster.json"), []byte(`{"format":999}`), 0o600))
	_, err = scheduler.Start(t.Context(), config)
	expect.Error(t, err, nil, "format 999")
	expect.Equal(t, len(expect.Must(os.ReadDir(config.DataDir))), 1)
}

func TestPortInUseIsNamed(t *testing.T) {
	t.Parallel()
	m := mustertest.StartWith(t, scheduler.Config{InMemory: true, NATSListen: "127.0.0.1:0"})
	taken := strings.TrimPrefix(m.Admin.NATSURL(), "nats://")
	for flag, config := range map[string]scheduler.Config{"--nats-listen": {NATSListen: taken}, "--http-listen": {HTTPListen: taken}} {
		config.InMemory = true
		_, err := scheduler.Start(t.Context(), config)
		expect.Error(t, err, nil, taken, flag)
	}
}

func TestRealWorkersShareSlotsByWeight(t *testing.T) {
	t.Parallel()
	m, ctx := mustertest.Start(t), t.Context()
	expect.Must(m.Client.SetTenant(ctx, "heavy", client.Settings{"weight": 3}))
	const each = 3200
	var jobs []client.NewJob
	for _, tenant := range []string{"heavy", "light"} {
		for range each {
			jobs = append(jobs, client.NewJob{Type: "a", Tenant: tenant})
		}
	}
	expect.Must(m.Client.SubmitBatch(ctx, jobs))
	for range 2 {
		w := m.NewWorker(worker.Config{Slots: 4})
		worker.Handle(w, "a", func(context.Context, *worker.Job[struct{}]) (bool, error) {
			time.Sleep(20 * time.Millisecond) // This is the job's work.
			return true, nil
		})
		m.Run(w)
	}
	// A stall of the machine spoils a few estimates, which costs a tenant a fixed amount of time. This many jobs make that small.
	expect.Eventually(t, "half of the jobs have run", func() bool { return expect.Must(m.Client.QueueInfo(ctx)).Jobs.Completed >= each })
	expect.Must(m.Client.SetType(ctx, "a", client.Settings{"enabled": false}))

	used := map[string]float64{}
	for job, err := range m.Client.List(ctx, client.Filter{States: []client.State{client.Completed}}) {
		used[job.Tenant] += job.FinishedAt.Sub(expect.Must(job, err).Attempts[0].StartedAt).Seconds()
	}
	if ratio := used["heavy"] / used["light"]; ratio < 2.7 || ratio > 3.3 {
		t.Fatalf("slot time is %.2f to 1, want 3 to 1", ratio)
	}
}

func TestOwnerDoesNotWaitForCompletionsThatWerePurged(t *testing.T) {
	t.Parallel()
	m, ctx := mustertest.StartWith(t, scheduler.Config{InMemory: true, Name: "only"}), t.Context()
	expect.NoError(t, m.Client.StopAdmin(ctx, "only"))
	streams := rawStreams(t, m)
	expect.Must(streams.Publish(ctx, "muster.default.complete.a.x.y", nil))
	expect.NoError(t, expect.Must(streams.Stream(ctx, "MUSTER_COMPLETIONS_default")).Purge(ctx))
	expect.NoError(t, m.Client.StartAdmin(ctx, "only"))
	expect.Equal(t, expect.Must(m.Client.QueueInfo(ctx)).Owner, "only")
}

func TestBatchOfSeveralTypesKeepsItsOrderAndWarnsOfEachType(t *testing.T) {
	t.Parallel()
	m, ctx := mustertest.Start(t), t.Context()
	echo(m, "")
	expect.Must(m.Client.Wait(ctx, expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a"})).ID))
	receipts := expect.Must(m.Client.SubmitBatch(ctx, []client.NewJob{{Type: "b", ID: "1"}, {Type: "a", ID: "2"}, {Type: "c", ID: "3"}}))
	expect.Contains(t, receipts[0].Warning, `"b"`)
	expect.Equal(t, receipts[1].Warning, "")
	expect.Contains(t, receipts[2].Warning, `"c"`)
	expect.Equal(t, expect.Must(m.Client.Wait(ctx, "2")).Type, "a")
	expect.Equal(t, fmt.Sprint(expect.Must(m.Client.IDs(ctx, client.Filter{Limit: 3}))), "[3 2 1]")
}

func TestResultGoesToTheStreamWhileNoOwnerAnswers(t *testing.T) {
	t.Parallel()
	m, ctx := mustertest.StartWith(t, scheduler.Config{InMemory: true, Name: "only"}), t.Context()
	started, finish := make(chan struct{}), make(chan struct{})
	w := m.NewWorker(worker.Config{})
	worker.Handle(w, "a", func(context.Context, *worker.Job[json.RawMessage]) (string, error) {
		close(started)
		<-finish
		return "kept", nil
	})
	stop := m.Run(w)
	expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: "j"}))
	expect.Receive(t, started)
	expect.NoError(t, m.Client.StopAdmin(ctx, "only"))
	close(finish)
	completions := expect.Must(rawStreams(t, m).Stream(ctx, "MUSTER_COMPLETIONS_default"))
	expect.Eventually(t, "the stream has the result", func() bool { return expect.Must(completions.Info(ctx)).State.Msgs > 0 })
	stop()
	expect.NoError(t, m.Client.StartAdmin(ctx, "only"))
	expect.Equal(t, string(expect.Must(m.Client.Wait(ctx, "j")).Result), `"kept"`)
}
