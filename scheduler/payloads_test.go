package scheduler_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/audit"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/kv"
	"github.com/muster/muster/mustertest"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// The limit at which a queue stores its payloads apart once it has 4 MiB of them.
const payloadLimit = 128 << 20

// numbered is a payload that tells which job it is of, and does not compress.
func numbered(id string, size int) json.RawMessage {
	noise := make([]byte, size*3/4)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(id))).Read(noise)
	return json.RawMessage(fmt.Sprintf(`{"of":%q,"noise":%q}`, id, base64.StdEncoding.EncodeToString(noise)))
}

func submitNumbered(t *testing.T, c *client.Client, like client.NewJob, count, size int) {
	var batch []client.NewJob
	for i := range count {
		job := like
		job.ID = fmt.Sprint(like.ID, i)
		job.Payload = numbered(job.ID, size)
		batch = append(batch, job)
	}
	expect.Must(c.SubmitBatch(t.Context(), batch))
}

// payloadBytes is the size of the default queue's stream of them.
func payloadBytes(t *testing.T, streams jetstream.JetStream) uint64 {
	stream, err := streams.Stream(t.Context(), "MUSTER_PAYLOADS_default")
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return 0
	}
	return expect.Must(stream, err).CachedInfo().State.Bytes
}

// storeApart leaves jobs of "ballast" that have made the queue begin its stream of payloads.
func storeApart(t *testing.T, m *mustertest.Muster) jetstream.JetStream {
	streams := rawStreams(t, m)
	submitNumbered(t, m.Client, client.NewJob{Type: "ballast", ID: "ballast"}, 50, 100_000)
	expect.Eventually(t, "payloads are moved out of memory", func() bool { return payloadBytes(t, streams) > 800_000 })
	return streams
}

// checking runs a worker whose jobs fail unless they get their own payload.
func checking(m *mustertest.Muster, types ...string) (stop func()) {
	w := m.NewWorker(worker.Config{Slots: 20})
	for _, name := range types {
		worker.Handle(w, name, func(_ context.Context, job *worker.Job[json.RawMessage]) (bool, error) {
			if !bytes.Equal(job.Payload, numbered(job.ID, (len(job.Payload)+500)/1000*1000)) {
				return false, worker.NoRetry(fmt.Errorf("it got %.40s", job.Payload))
			}
			return true, nil
		})
	}
	return m.Run(w)
}

func TestAPayloadThatIsStoredApartIsThereForEveryReader(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir(), StorageLimit: payloadLimit, LagThreshold: time.Hour}
	m := mustertest.StartWith(t, config)
	streams := storeApart(t, m)
	submitNumbered(t, m.Client, client.NewJob{Type: "a", ID: "j", Batch: "b"}, 300, 4000)
	expect.Eventually(t, "they are stored", func() bool { return payloadBytes(t, streams) > 2_000_000 })

	readAll := func(state client.State) {
		t.Helper()
		expect.Equal(t, string(expect.Must(m.Client.Job(ctx, "j7")).Payload), string(numbered("j7", 4000)))
		listed := 0
		for job, err := range m.Client.List(ctx, client.Filter{Type: "a"}) {
			listed++
			expect.Equal(t, string(expect.Must(job, err).Payload), string(numbered(job.ID, 4000)))
		}
		expect.Equal(t, listed, 300)
		for job, err := range m.Client.List(ctx, client.Filter{Text: `"j299"`}) {
			listed--
			expect.Equal(t, string(expect.Must(job, err).Payload)+string(job.State), string(numbered("j299", 4000))+string(state))
		}
		expect.Equal(t, listed, 299)
		expect.Equal(t, expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: "j7", Payload: numbered("j7", 4000)})).Differs, false)
		expect.Equal(t, expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: "j7", Payload: numbered("j8", 4000)})).Differs, true)
		awaitKey(t, m, "job.j7", fmt.Sprintf(`"state":%q,"payload":%s`, state, numbered("j7", 4000)))
	}
	restart := func() {
		expect.NoError(t, m.Admin.Close())
		expect.NoError(t, os.RemoveAll(filepath.Join(config.DataDir, "jetstream", "$G", "streams", "KV_muster-default")))
		m = mustertest.StartWith(t, config)
	}
	readAll(client.Pending)
	expect.NoError(t, m.Client.Cancel(ctx, "j1"))
	restart()
	expect.NoError(t, m.Client.Retry(ctx, "j1"))
	readAll(client.Pending)

	stop := checking(m, "a", "ballast")
	expect.Equal(t, string(expect.Must(m.Client.Wait(ctx, "j250")).Payload), string(numbered("j250", 4000)))
	expect.NoError(t, m.Client.WaitIdle(ctx))
	expect.Equal(t, expect.Must(m.Client.QueueInfo(ctx)).Jobs.Completed, 350)
	stop()
	restart()
	readAll(client.Completed)

	// A new owner removes at once what the last one left.
	expect.Must(m.Client.SetQueue(ctx, client.Settings{"max_finished": 1}))
	awaitKey(t, m, "job.j7", "")
	restart()
	streams = rawStreams(t, m)
	expect.Eventually(t, "the payloads of forgotten jobs are gone", func() bool { return payloadBytes(t, streams) < 1<<20 })
}

func TestLiveJobsMayFillHalfOfTheStorageAndAFewThatStayDoNotHoldIt(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	m := mustertest.StartWith(t, scheduler.Config{DataDir: t.TempDir(), StorageLimit: payloadLimit})
	streams := storeApart(t, m)
	checking(m, "a", "ballast")
	expect.NoError(t, m.Client.WaitIdle(ctx))
	// Each round leaves one job in every chunk, and all rounds together are more than the limit.
	for round := range 4 {
		expect.Must(m.Client.SetType(ctx, "a", client.Settings{"enabled": false}))
		for i := range 80 {
			batch := make([]client.NewJob, 10)
			for n := range batch {
				id := fmt.Sprint(round, "-", i, "-", n)
				batch[n] = client.NewJob{Type: "a", ID: id, Payload: numbered(id, 50_000)}
			}
			batch[0].Type = "stays"
			expect.Eventually(t, "there is room", func() bool {
				_, err := m.Client.SubmitBatch(ctx, batch)
				return !errors.Is(err, client.ErrFull) && expect.Must(true, err)
			})
		}
		expect.Equal(t, expect.Must(m.Client.QueueInfo(ctx)).BacklogBytes > payloadLimit/4, true)
		expect.Must(m.Client.SetType(ctx, "a", client.Settings{"enabled": true}))
		expect.Eventually(t, "they have run", func() bool { return int(expect.Must(m.Client.QueueInfo(ctx)).Jobs.Live()) == 80*(round+1) })
	}
	checking(m, "stays")
	expect.Eventually(t, "those that stayed have run", func() bool { return expect.Must(m.Client.QueueInfo(ctx)).Jobs.Live() == 0 })
	info := expect.Must(m.Client.QueueInfo(ctx))
	expect.Equal(t, uint64(info.Jobs.Failed)+info.ForgottenIncomplete, 0)
	expect.Equal(t, payloadBytes(t, streams) < payloadLimit, true)
}

func TestAJobWhosePayloadIsLostFailsAndSaysSo(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir(), StorageLimit: payloadLimit, LagThreshold: time.Hour}
	m := mustertest.StartWith(t, config)
	storeApart(t, m)
	submitNumbered(t, m.Client, client.NewJob{Type: "a", ID: "lost", Batch: "b"}, 2, 50_000)
	submitNumbered(t, m.Client, client.NewJob{Type: "waits", ID: "gone"}, 2, 50_000)
	submitNumbered(t, m.Client, client.NewJob{Type: "a", ID: "whole"}, 2, 50_000)
	expect.NoError(t, m.Admin.Close())
	for _, file := range expect.Must(filepath.Glob(filepath.Join(config.DataDir, "jetstream", "*", "streams", "MUSTER_PAYLOADS_default", "msgs", "*.blk"))) {
		garbled := strings.NewReplacer(`"lost1"`, `"lost2"`, `"gone1"`, `"gone2"`).Replace(string(expect.Must(os.ReadFile(file))))
		expect.NoError(t, os.WriteFile(file, []byte(garbled), 0o600))
	}

	m = mustertest.StartWith(t, config)
	expect.Contains(t, expect.Must(m.Client.Job(ctx, "lost0")).Problem, "payload is lost")
	awaitEvent(t, m.Client, "storage_damaged", "MUSTER_PAYLOADS_default")
	checking(m, "a")
	job := expect.Must(m.Client.Wait(ctx, "lost1"))
	expect.Equal(t, job.State, client.Failed)
	expect.Contains(t, job.Error, "its payload cannot be read", "submit the job again")
	expect.Equal(t, expect.Must(m.Client.Wait(ctx, "whole1")).State, client.Completed)
	expect.Equal(t, expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: "lost1", Payload: numbered("lost1", 50_000)})).Differs, false)
	expect.Error(t, client.WriteCSV(io.Discard, m.Client.BatchResults(ctx, "b")), client.ErrNotFound, "lacks the payloads of 2 jobs")

	expect.Must(m.Client.Wait(ctx, "lost0"))
	report := expect.Must(m.Client.RepairQueue(ctx))
	expect.Equal(t, fmt.Sprint(report.LostJobs, report.Lost), "[gone0 gone1] [the payloads of 2 jobs, now failed]")
	expect.Equal(t, expect.Must(m.Client.Job(ctx, "gone0")).State, client.Failed)
	expect.Equal(t, expect.Must(m.Client.RepairQueue(ctx)).Damage, "")
}

func TestTrackedJobsCanBeTurnedOffAndOnAgain(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir(), LagThreshold: time.Hour}
	m := mustertest.StartWith(t, config)
	stop := echo(m, "")
	run := func(id string) {
		expect.Must(m.Client.Wait(ctx, expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: id})).ID))
	}
	run("before")
	awaitKey(t, m, "job.before", `"state":"completed"`)
	_, err := m.Client.SetQueue(ctx, client.Settings{"tracked_jobs": "some"})
	expect.Error(t, err, client.ErrInvalid, "neither all nor off")

	expect.Must(m.Client.SetQueue(ctx, client.Settings{"tracked_jobs": "off"}))
	run("during")
	stop()
	expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: "waits"}))
	wantNone := func(mark string) {
		expect.Must(m.Client.SetQueue(ctx, client.Settings{"context.mark": mark}))
		expect.NoError(t, storage.AwaitView(ctx, rawConn(t, m), "default", mark))
		for _, id := range []string{"before", "during", "waits"} {
			awaitKey(t, m, "job."+id, "")
		}
		reader := expect.Must(kv.Connect(kv.Config{Server: m.Admin.NATSURL(), NATS: m.Admin.NATS()}))
		defer reader.Close()
		_, err = reader.Jobs().Get(ctx, "before")
		expect.Error(t, err, kv.ErrUntracked, "tracked_jobs=all")
		expect.Must(reader.TypeConfigs().Get(ctx, "a"))
	}
	wantNone("first-owner")
	expect.NoError(t, m.Admin.Close())
	m = mustertest.StartWith(t, config)
	wantNone("second-owner")

	expect.Must(m.Client.SetQueue(ctx, client.Settings{"tracked_jobs": "all"}))
	awaitKey(t, m, "job.before", `"state":"completed"`)
	awaitKey(t, m, "job.during", `"state":"completed"`)
	awaitKey(t, m, "job.waits", `"state":"pending"`)
}

// This is enough for the view to trail, and for history to be compressed.
func TestABusyQueueLeavesAWholeViewAndAWholeChain(t *testing.T) {
	t.Parallel()
	const jobs = 15_000
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir(), LagThreshold: time.Hour}
	m := mustertest.StartWith(t, config)
	stop := echo(m, "")
	expect.Must(m.Client.SubmitBatch(ctx, append(slices.Repeat([]client.NewJob{{Type: "a", Payload: 1}}, jobs), client.NewJob{Type: "unserved", ID: "waits"})))
	expect.Eventually(t, "they have run", func() bool { return expect.Must(m.Client.QueueInfo(ctx)).Jobs.Completed == jobs })
	awaitKey(t, m, "job.waits", `"state":"pending"`)
	stop()
	expect.NoError(t, m.Admin.Close())

	m = mustertest.StartWith(t, config)
	expect.Equal(t, len(expect.Must(m.Client.IDs(ctx, client.Filter{Where: []string{"result=1"}}))), jobs)
	var count int
	chain := audit.Chain{Queue: "default"}
	for event, err := range m.Client.Events(ctx, client.EventFilter{}) {
		hash := expect.Must(event, err).Hash
		if count++; !bytes.Equal(chain.Seal([]*pb.Event{event}).Events[0].Hash, hash) || event.Kind == pb.EventKind_EVENT_KIND_STORAGE_DAMAGED {
			t.Fatalf("event %d does not follow, or tells of damage: %v", count, event)
		}
	}
	expect.Equal(t, count > 3*jobs, true)
	history := expect.Must(rawStreams(t, m).Stream(ctx, "MUSTER_HISTORY_default"))
	compressed := 0
	for sequence := range history.CachedInfo().State.LastSeq {
		if msg, err := history.GetMsg(ctx, sequence+1); err == nil && msg.Data[0] == 1 {
			compressed++
		}
	}
	expect.Equal(t, compressed > 0, true)
}

func TestSubmitsKeepTheirOrderThoughSomeWaitForTheirPayloads(t *testing.T) {
	t.Parallel()
	m := mustertest.StartWith(t, scheduler.Config{DataDir: t.TempDir(), StorageLimit: payloadLimit})
	storeApart(t, m)
	conn := rawConn(t, m)
	replies := expect.Must(conn.SubscribeSync(conn.NewInbox()))
	var sent []string
	for i := range 20 {
		sent = append(sent, fmt.Sprint("j", i))
		expect.NoError(t, conn.PublishMsg(&nats.Msg{
			Subject: "muster.default.submit.a", Reply: replies.Subject, Header: nats.Header{"Muster-Id": sent[i:]}, Data: numbered(sent[i], 100_000*(1-i%2)),
		}))
	}
	for _, id := range sent {
		expect.Contains(t, string(expect.Must(replies.NextMsgWithContext(t.Context())).Data), `"`+id+`"`)
	}
}

func TestRepeatedAndRefusedSubmitsCostNoFinishedJobItsPlace(t *testing.T) {
	t.Parallel()
	ctx, m := t.Context(), mustertest.StartWith(t, scheduler.Config{DataDir: t.TempDir(), StorageLimit: payloadLimit})
	streams := storeApart(t, m)
	echo(m, "")
	expect.Must(m.Client.SubmitBatch(ctx, slices.Repeat([]client.NewJob{{Type: "a"}}, 100)))
	expect.Must(m.Client.SetTenant(ctx, "full", client.Settings{"max_backlog": 1}))
	for range 15 {
		submitNumbered(t, m.Client, client.NewJob{Type: "waits", ID: "j"}, 100, 60_000)
		_, err := m.Client.SubmitBatch(ctx, slices.Repeat([]client.NewJob{{Type: "waits", Tenant: "full", Payload: numbered("", 200_000)}}, 2))
		expect.Error(t, err, client.ErrFull, "tenant")
		expect.Equal(t, payloadBytes(t, streams) < payloadLimit/4, true)
	}
	expect.Eventually(t, "all are there", func() bool { return expect.Must(m.Client.QueueInfo(ctx)).Jobs.Completed == 100 })
}

func TestChunksThatAreHalfUsedAreJoined(t *testing.T) {
	t.Parallel()
	ctx, m := t.Context(), mustertest.StartWith(t, scheduler.Config{DataDir: t.TempDir(), StorageLimit: payloadLimit})
	streams := storeApart(t, m)
	expect.Must(m.Client.SetQueue(ctx, client.Settings{"max_finished": 1}))
	submitNumbered(t, m.Client, client.NewJob{Type: "a", ID: "j"}, 600, 60_000)
	before := payloadBytes(t, streams)
	var every2nd []string
	for i := range 300 {
		every2nd = append(every2nd, fmt.Sprint("j", 2*i))
	}
	expect.NoError(t, m.Client.Cancel(ctx, every2nd...))
	expect.Eventually(t, "the room is free", func() bool { return payloadBytes(t, streams) < before*4/5 })
}

func TestAWaiterGetsTheResultOfAJobWhosePayloadHasGone(t *testing.T) {
	t.Parallel()
	ctx, m := t.Context(), mustertest.StartWith(t, scheduler.Config{DataDir: t.TempDir(), StorageLimit: payloadLimit})
	streams := storeApart(t, m)
	expect.Must(m.Client.SetQueue(ctx, client.Settings{"max_finished": 1}))
	waiter := m.Client.NewWaiter(true)
	defer waiter.Close()
	expect.Must(waiter.SubmitBatch(ctx, []client.NewJob{{Type: "a", ID: "j0", Payload: numbered("j0", 50_000)}, {Type: "a", ID: "j1", Payload: numbered("j1", 50_000)}}))
	checking(m, "a", "ballast")
	expect.NoError(t, m.Client.WaitIdle(ctx))
	// These push the waiter's chunk out of its grace.
	submitNumbered(t, m.Client, client.NewJob{Type: "a", ID: "later"}, 200, 50_000)
	expect.NoError(t, m.Client.WaitIdle(ctx))
	expect.Eventually(t, "most are removed", func() bool { return payloadBytes(t, streams) < 5<<20 })
	expect.NoError(t, waiter.Wait(ctx))
	expect.Equal(t, string(waiter.Job("j0").Result), "true")
}
