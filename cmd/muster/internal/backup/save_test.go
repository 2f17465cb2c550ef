package backup_test

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/backup"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
)

func TestABackupOverASlowLinkResumesWhenItsConnectionDrops(t *testing.T) {
	t.Parallel()
	m := mustertest.StartWith(t, scheduler.Config{InMemory: true, NATSListen: "127.0.0.1:0"})
	l := testproc.NewLink(t, strings.TrimPrefix(m.Admin.NATSURL(), "nats://"))
	for range 30 {
		expect.Must(m.Client.SubmitBatch(t.Context(), slices.Repeat([]client.NewJob{{Type: "a", Payload: strings.Repeat("x", 100_000)}}, 2)))
	}
	l.Inbound.Rate.Store(1_250_000)
	conn := expect.Must(link.Connect(l.Servers(), slog.New(slog.DiscardHandler), func() {}, nats.IgnoreDiscoveredServers()))
	defer conn.Close()
	saved := make(chan backup.Summary)
	go func() {
		saved <- expect.Must(backup.Save(t.Context(), conn, filepath.Join(t.TempDir(), "all"), backup.Options{}))
	}()
	expect.Eventually(t, "most has come", func() bool { return l.Inbound.Carried.Load() > 5_000_000 })
	l.Drop()
	expect.Equal(t, expect.Receive(t, saved).Bytes/1_000_000, 6)
	expect.Equal(t, l.Inbound.Carried.Load() < 9_000_000, true)
}

func TestABackupListsAQueueThatHasNoStreamsAndMakesNone(t *testing.T) {
	t.Parallel()
	m := mustertest.StartWith(t, scheduler.Config{NATSURL: testproc.StartNATS(t, testproc.LimitedNATS("max_streams: 8")).URL})
	before := streamNames(t, m)
	_, err := m.Connect("second").Submit(t.Context(), client.NewJob{Type: "a"})
	expect.Error(t, err, client.ErrFull)
	// Release 1 left such a lease.
	leases := expect.Must(expect.Must(jetstream.New(rawConn(t, m))).KeyValue(t.Context(), "muster_leases"))
	expect.Must(leases.PutString(t.Context(), "queue.left", `{"queue":"left"}`))
	expect.Eventually(t, "the admin has tried the queue", func() bool {
		return strings.Contains(fmt.Sprint(expect.Must(m.Client.Status(t.Context())).Warnings), "maximum number of streams")
	})
	expect.NoError(t, m.Admin.Close())
	saved := expect.Must(backup.Save(t.Context(), rawConn(t, m), filepath.Join(t.TempDir(), "all"), backup.Options{}))
	expect.Equal(t, fmt.Sprint(saved.Queues), "[default left]")
	expect.Equal(t, fmt.Sprint(streamNames(t, m)), fmt.Sprint(before))
}

func TestQueuesThatHaveShedHistoryAreSaved(t *testing.T) {
	t.Parallel()
	m := mustertest.StartWith(t, scheduler.Config{NATSURL: testproc.StartNATS(t, testproc.LimitedNATS("max_file: 64MiB, max_bytes_required: true")).URL})
	for _, queue := range []string{"default", "second"} {
		stop, c := echo(m, queue), m.Connect(queue)
		for done := 0; done < 15; {
			_, err := c.SubmitBatch(t.Context(), slices.Repeat([]client.NewJob{{Type: "a", Payload: strings.Repeat("x", 10_000)}}, 20))
			if expect.NoError(t, c.WaitIdle(t.Context())); err == nil {
				done++
			} else {
				expect.Error(t, err, client.ErrFull)
			}
		}
		stop()
		expect.Equal(t, expect.Must(c.QueueInfo(t.Context())).Forgotten > 0, true)
	}
	expect.Must(backup.Save(t.Context(), rawConn(t, m), filepath.Join(t.TempDir(), "all"), backup.Options{}))
}

func TestABackupBehindALeafNodeUsesTheHubsDomain(t *testing.T) {
	t.Parallel()
	config, path := scheduler.Config{NATSURL: testproc.StartLeaf(t, "hub").URL, NATSDomain: "hub"}, filepath.Join(t.TempDir(), "all")
	m := mustertest.StartWith(t, config)
	stop := echo(m, "")
	for range 20 {
		runJobs(t, m.Client, 2, 10)
	}
	stop()
	expect.NoError(t, m.Admin.Close())
	m = mustertest.StartWith(t, config)
	expect.Must(backup.Save(t.Context(), rawConn(t, m), path, backup.Options{Domain: "hub"}))
	expect.Equal(t, len(expect.Must(backup.Check(path)).Damaged), 0)
}

func TestADamagedQueueIsSavedOnlyOnRequestAndRepairedAfterARestore(t *testing.T) {
	t.Parallel()
	ctx, config, path := t.Context(), scheduler.Config{DataDir: t.TempDir()}, filepath.Join(t.TempDir(), "all")
	m := mustertest.StartWith(t, config)
	for _, id := range []string{"first", "small", "large", "last"} {
		size := map[string]int{"large": 20_000}[id]
		expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: id, Payload: "payload of " + id + strings.Repeat("x", size)}))
	}
	expect.Must(m.Connect("other").Submit(ctx, client.NewJob{Type: "a"}))
	expect.Must(m.Client.SetQueue(ctx, client.Settings{"context.mark": "all submitted"}))
	expect.NoError(t, storage.AwaitView(ctx, rawConn(t, m), "default", "all submitted"))
	expect.NoError(t, m.Admin.Close())
	testproc.FlipIn(t, testproc.StreamFolder(config.DataDir, "MUSTER_JOURNAL_default"), "payload of small")
	testproc.FlipIn(t, testproc.StreamFolder(config.DataDir, "MUSTER_JOURNAL_default"), "payload of large")

	m = mustertest.StartWith(t, config)
	_, err := backup.Save(ctx, rawConn(t, m), path, backup.Options{})
	expect.Error(t, err, nil, "queue default is damaged", "--skip-damaged")
	expect.Must(backup.Save(ctx, rawConn(t, m), path, backup.Options{SkipDamaged: true}))
	summary := expect.Must(backup.Check(path))
	expect.Equal(t, fmt.Sprint(summary.Damaged), "map[default:in the stream MUSTER_JOURNAL_default, commits 3 to 4 cannot be read]")

	// The view has the small job whole, and the events have the name of the large one.
	fresh := mustertest.Start(t)
	expect.NoError(t, backup.Restore(ctx, rawConn(t, fresh), "", path, summary))
	expect.Equal(t, fmt.Sprint(expect.Must(fresh.Client.RepairQueue(ctx)).LostJobs), "[large]")
}

func TestAJournalThatOnlyItsWitnessKnowsToBeShortIsNotSaved(t *testing.T) {
	t.Parallel()
	config, before := scheduler.Config{DataDir: t.TempDir()}, t.TempDir()
	streams := filepath.Join(config.DataDir, "jetstream")
	expect.NoError(t, mustertest.StartWith(t, config).Admin.Close())
	expect.NoError(t, os.CopyFS(before, os.DirFS(streams)))
	m := mustertest.StartWith(t, config)
	expect.Must(m.Client.Submit(t.Context(), client.NewJob{Type: "a"}))
	expect.NoError(t, m.Admin.Close())
	expect.NoError(t, os.RemoveAll(streams))
	expect.NoError(t, os.CopyFS(streams, os.DirFS(before)))

	for range 2 {
		m = mustertest.StartWith(t, config)
		_, err := backup.Save(t.Context(), rawConn(t, m), filepath.Join(t.TempDir(), "all"), backup.Options{})
		expect.Error(t, err, nil, "is damaged")
		expect.NoError(t, m.Admin.Close())
	}
}
