package scheduler_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/scheduler/internal/embedded"
	"github.com/muster/muster/worker"
)

func queueNames(t *testing.T, c *client.Client) (names string) {
	for _, queue := range expect.Must(c.Status(t.Context())).Queues {
		names += queue.Name + " "
	}
	return names
}

// logging runs a worker whose jobs log a line, and never end if their payload is true. It returns how the worker ended.
func logging(t *testing.T, m *mustertest.Muster, queue string) <-chan error {
	w, ended := m.NewWorker(worker.Config{Queue: queue}), make(chan error, 1)
	worker.Handle(w, "a", func(ctx context.Context, job *worker.Job[bool]) (int, error) {
		if fmt.Fprint(job.Log(), "log of ", queue); job.Payload {
			<-ctx.Done()
		}
		return 0, nil
	})
	var running sync.WaitGroup
	running.Go(func() { ended <- w.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return ended
}

func runOne(t *testing.T, c *client.Client, id string) {
	t.Helper()
	expect.Equal(t, expect.Must(c.Submit(t.Context(), client.NewJob{Type: "a", ID: id, Payload: false})).Duplicate, false)
	expect.Equal(t, expect.Must(c.Wait(t.Context(), id)).State, client.Completed)
}

func TestARemovedQueueStaysGoneFreesItsStorageAndItsNameCanBeUsedAgain(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir(), WorkerTimeout: 2 * time.Second}
	m := mustertest.StartWith(t, config)
	media, stop := m.Connect("media"), echo(m, "media")
	runJobs(t, media, 20, 200_000)
	expect.Must(media.Submit(ctx, client.NewJob{Type: "idle", ID: "j"}))
	_, err := media.RemoveQueue(ctx)
	expect.Error(t, err, client.ErrConflict, "1 live job and 1 worker")
	stop()
	expect.Equal(t, expect.Must(media.RemoveQueue(ctx, client.DryRun())).FinishedJobs, 20)
	_, err = m.Client.RemoveQueue(ctx, client.Force())
	expect.Error(t, err, client.ErrInvalid, "default")

	witnesses := filepath.Join(t.TempDir(), "witnesses")
	expect.NoError(t, os.CopyFS(witnesses, os.DirFS(filepath.Join(config.DataDir, embedded.WitnessDir))))
	expect.Contains(t, expect.Must(media.RemoveQueue(ctx, client.Force())).Summary, "queue media, with 1 live job, 20 finished jobs")
	expect.Equal(t, fmt.Sprint(queueNames(t, m.Client), len(streamNames(t, m)), sizeOf(config.DataDir) < 1<<20), "default 6 true")
	awaitEvent(t, m.Client, "settings_changed", "removed queue media, with 1 live job")
	_, err = media.RemoveQueue(ctx)
	expect.Error(t, err, client.ErrNotFound, "there is no queue media")

	// A node that was down for the removal still has its witness.
	expect.NoError(t, errors.Join(m.Admin.Close(), os.RemoveAll(filepath.Join(config.DataDir, embedded.WitnessDir))))
	expect.NoError(t, os.CopyFS(filepath.Join(config.DataDir, embedded.WitnessDir), os.DirFS(witnesses)))
	m = mustertest.StartWith(t, config)
	expect.Equal(t, queueNames(t, m.Client), "default ")
	stop = echo(m, "media")
	expect.Must(m.Connect("media").Submit(ctx, client.NewJob{Type: "a", ID: "j"}))
	expect.Equal(t, expect.Must(m.Connect("media").Wait(ctx, "j")).State, client.Completed)
	stop()
	expect.NoError(t, m.Admin.Close())

	m = mustertest.StartWith(t, config)
	expect.Equal(t, expect.Must(m.Connect("media").QueueInfo(ctx)).Jobs.Finished(), 1)
	expect.Equal(t, expect.Must(m.Connect("media").RepairQueue(ctx)).Damage, "")
	expect.Equal(t, fmt.Sprint(expect.Must(m.Client.Status(ctx)).Warnings), "[]")
}

func TestAForcedRemovalEndsTheWorkersAndOutlastsATakeover(t *testing.T) {
	t.Parallel()
	ctx, url := t.Context(), outsideNATS(t, &server.Options{JetStream: true}).ClientURL()
	join := func(name string) *mustertest.Muster {
		return mustertest.StartWith(t, scheduler.Config{NATSURL: url, Name: name, StorageLimit: 64 << 20, WorkerTimeout: 2 * time.Second})
	}
	first, second := join("first"), join("second")
	logging(t, second, "default")
	ended := logging(t, second, "media")
	for i, queue := range []string{"default", "media", "default"} {
		runOne(t, second.Connect(queue), fmt.Sprint("j", i))
	}
	awaitSpread(t, second.Client, 1, 1)
	expect.Must(second.Connect("media").RemoveQueue(ctx, client.Force()))
	expect.Error(t, expect.Receive(t, ended), client.ErrConflict, "queue media was removed")

	expect.NoError(t, first.Admin.Close())
	third := join("third")
	awaitSpread(t, third.Client, 0, 1)
	expect.Equal(t, fmt.Sprint(queueNames(t, third.Client), expect.Must(third.Client.Status(ctx)).Warnings), "default []")
	logs := expect.Must(rawStreams(t, third).Stream(ctx, "MUSTER_LOGS"))
	expect.Equal(t, logs.CachedInfo().State.Msgs, 2)
	leases := expect.Must(rawStreams(t, third).KeyValue(ctx, "muster_leases"))
	_, err := leases.Get(ctx, "queue.media")
	expect.Error(t, err, jetstream.ErrKeyNotFound)
}

func TestARemovalThatWasCutShortIsFinishedByTheNextAdmin(t *testing.T) {
	t.Parallel()
	ctx, url := t.Context(), outsideNATS(t, &server.Options{JetStream: true}).ClientURL()
	config := scheduler.Config{NATSURL: url, StorageLimit: 64 << 20}
	m := mustertest.StartWith(t, config)
	expect.Must(m.Connect("media").Submit(ctx, client.NewJob{Type: "a"}))
	streams := rawStreams(t, m)
	expect.NoError(t, m.Admin.Close())
	expect.Must(expect.Must(streams.KeyValue(ctx, "muster_leases")).PutString(ctx, "queue.media", `{"queue":"media","removed_by":"ops","removal":"queue media"}`))
	expect.NoError(t, streams.DeleteStream(ctx, "MUSTER_JOURNAL_media"))

	m = mustertest.StartWith(t, config)
	awaitEvent(t, m.Client, "settings_changed", "removed queue media")
	expect.Eventually(t, "its streams are gone", func() bool { return len(streamNames(t, m)) == 6 })
}

func TestADamagedQueueIsRemovedOnlyByForce(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir()}
	m := mustertest.StartWith(t, config)
	expect.Must(m.Connect("media").Submit(ctx, client.NewJob{Type: "a"}))
	expect.NoError(t, errors.Join(m.Admin.Close(), os.RemoveAll(filepath.Join(config.DataDir, "jetstream", "$G", "streams", "MUSTER_JOURNAL_media"))))
	m = mustertest.StartWith(t, config)
	_, err := m.Connect("media").RemoveQueue(ctx)
	expect.Error(t, err, client.ErrConflict, "cannot be read")
	expect.Must(m.Connect("media").RemoveQueue(ctx, client.Force()))
	expect.Equal(t, fmt.Sprint(queueNames(t, m.Client), expect.Must(m.Client.Status(ctx)).Warnings), "default []")
	expect.Must(m.Connect("media").Submit(ctx, client.NewJob{Type: "a"}))
}

func TestNoJobIsAcknowledgedAndThenRemovedWithoutForce(t *testing.T) {
	t.Parallel()
	m, ctx := mustertest.Start(t), t.Context()
	for round := range 10 {
		c := m.Connect(fmt.Sprint("q", round))
		expect.Must(c.SetQueue(ctx, client.Settings{"retention": "1h"}))
		removed := make(chan error, 1)
		go func() {
			_, err := c.RemoveQueue(ctx)
			removed <- err
		}()
		for range round % 3 {
			_, _ = c.QueueInfo(ctx)
		}
		id := expect.Must(c.Submit(ctx, client.NewJob{Type: "a"})).ID
		if err := expect.Receive(t, removed); err != nil {
			expect.Error(t, err, client.ErrConflict)
		}
		expect.Must(c.Job(ctx, id))
	}
}

func TestTypesAndTenantsAreRemovedOverHTTPAndLeaveKV(t *testing.T) {
	g, ctx := newGuarded(t, scheduler.Config{}), t.Context()
	remove := func(path, body string) string {
		status, reply := g.http(g.tokens[access.Operator], "DELETE", "/api/v1/queues/default/"+path, body)
		return fmt.Sprint(status, " ", reply)
	}
	g.echo(worker.Config{Token: g.tokens[access.Worker]})
	expect.Must(g.Client.Submit(ctx, client.NewJob{Type: "idle", Tenant: "a/b"}))
	awaitKey(t, g.Muster, "descriptor.echo", "echo")
	expect.Contains(t, remove("types/echo", ""), "409", "1 worker")
	expect.Contains(t, remove("types/echo?force=true", `{"dry_run": true}`), "200", `"in_use":true`)
	expect.Contains(t, remove("types/echo?force=true", ""), "200", `"workers":1`)
	expect.Contains(t, remove("types/echo", ""), "404")
	awaitKey(t, g.Muster, "descriptor.echo", "")
	awaitKey(t, g.Muster, "config.type.echo", "")
	expect.Contains(t, remove("tenants/a%2Fb", ""), "409", "1 live job")
	expect.Contains(t, remove("tenants/a%2Fb?force=true", ""), "200", `"live_jobs":1`)
	expect.Equal(t, len(expect.Must(g.Client.Types(ctx)))+len(expect.Must(g.Client.Tenants(ctx))), 0)
}
