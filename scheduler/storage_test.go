package scheduler_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
)

func get(t *testing.T, m *mustertest.Muster, path string) (status int, body string) {
	request := expect.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, m.Admin.HTTPURL()+path, nil))
	request.Close = true
	response := expect.Must(http.DefaultClient.Do(request)) //nolint:bodyclose // The next line does.
	defer response.Body.Close()
	return response.StatusCode, string(expect.Must(io.ReadAll(response.Body)))
}

func probe(t *testing.T, m *mustertest.Muster, path string) int {
	status, _ := get(t, m, path)
	return status
}

// fillTwoBlocks is so that NATS, which cuts a file at its first bad record, keeps the end of the journal.
func fillTwoBlocks(t *testing.T, c *client.Client) {
	for range 24 {
		expect.Must(c.SubmitBatch(t.Context(), slices.Repeat([]client.NewJob{{Type: "a", Payload: strings.Repeat("x", 10_000)}}, 50)))
	}
}

func awaitEvent(t *testing.T, c *client.Client, kind, detail string) {
	t.Helper()
	expect.Eventually(t, "an event "+kind+" says "+detail, func() bool {
		for event, err := range c.Events(t.Context(), client.EventFilter{}) {
			if err == nil && event.Kind.Word() == kind && strings.Contains(event.Detail, detail) {
				return true
			}
		}
		return false
	})
}

func TestADamagedQueueStopsAloneUntilARepairNamesItsLoss(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir(), HTTPListen: "127.0.0.1:0"}
	m := mustertest.StartWith(t, config)
	for _, id := range []string{"first", "small", "large", "last"} {
		size := map[string]int{"large": 20_000}[id]
		expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a", ID: id, Payload: "payload of " + id + strings.Repeat("x", size)}))
	}
	expect.Must(m.Connect("other").Submit(ctx, client.NewJob{Type: "a"}))
	awaitKey(t, m, "job.last", "pending")
	awaitEvent(t, m.Client, "job_submitted", "")
	expect.NoError(t, m.Admin.Close())
	testproc.FlipIn(t, testproc.StreamFolder(config.DataDir, "MUSTER_JOURNAL_default"), "payload of small")
	testproc.FlipIn(t, testproc.StreamFolder(config.DataDir, "MUSTER_JOURNAL_default"), "payload of large")

	m = mustertest.StartWith(t, config)
	status := expect.Must(m.Client.Status(ctx))
	expect.Equal(t, status.Queues[0].State+" "+status.Queues[1].State, "damaged serving")
	expect.Contains(t, status.Queues[0].Problem, "commits 3 to 4 cannot be read", "muster queue repair default")
	_, metrics := get(t, m, "/metrics")
	expect.Contains(t, metrics, `muster_queue_damaged{queue="default"} 1`, `muster_queue_damaged{queue="other"} 0`)
	expect.Equal(t, probe(t, m, "/readyz"), 200)

	// The view has the small job whole, and the events have the name of the large one.
	report := expect.Must(m.Client.RepairQueue(ctx))
	expect.Equal(t, fmt.Sprintln(report.LiveJobs, report.LostJobs, report.Lost[0]), "3 [large] 1 job\n")
	expect.Equal(t, string(expect.Must(m.Client.Job(ctx, "small")).Payload), `"payload of small"`)
	expect.Contains(t, string(expect.Must(os.ReadFile(filepath.Join(report.Kept[0], "MUSTER_JOURNAL_default", "msgs", "1.blk")))), "ayload of large")
	awaitEvent(t, m.Client, "queue_repaired", "the jobs include large")
	expect.Equal(t, expect.Must(m.Client.RepairQueue(ctx)).Damage, "")
}

func TestAFileThatGoesBadUnderARunningAdminIsFoundAndLosesNothing(t *testing.T) {
	t.Parallel()
	config := scheduler.Config{DataDir: t.TempDir()}
	m := mustertest.StartWith(t, config)
	fillTwoBlocks(t, m.Client)
	testproc.ZeroStart(t, testproc.StreamFolder(config.DataDir, "MUSTER_JOURNAL_default"))
	awaitEvent(t, m.Client, "storage_damaged", "MUSTER_JOURNAL_default")
	expect.NoError(t, m.Admin.Close())
	m = mustertest.StartWith(t, config)
	expect.Equal(t, expect.Must(m.Client.QueueInfo(t.Context())).Jobs.Pending, 1200)
}

func TestAQueueThatHasLostItsJournalAndItsLeaseIsStillKnown(t *testing.T) {
	t.Parallel()
	for _, gone := range [][]string{
		{"jetstream/*/streams/MUSTER_JOURNAL_z", "jetstream/*/streams/KV_muster_leases", "witness"},
		{"jetstream/*/streams/*"},
		{"jetstream/*/streams/*z", "witness"},
	} {
		config := scheduler.Config{DataDir: t.TempDir()}
		m := mustertest.StartWith(t, config)
		expect.Must(m.Connect("z").Submit(t.Context(), client.NewJob{Type: "a"}))
		expect.NoError(t, m.Admin.Close())
		for _, pattern := range append(gone, "muster.inventory") {
			for _, path := range expect.Must(filepath.Glob(filepath.Join(config.DataDir, pattern))) {
				expect.NoError(t, os.RemoveAll(path))
			}
		}
		m = mustertest.StartWith(t, config)
		z := expect.Must(m.Client.Status(t.Context())).Queues[1]
		expect.Equal(t, z.Name+" "+z.State, "z damaged")
	}
}

func TestAJournalThatHasLostItsLastCommitIsCaughtByItsWitness(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), scheduler.Config{DataDir: t.TempDir()}
	m := mustertest.StartWith(t, config)
	expect.NoError(t, m.Admin.Close())
	before := t.TempDir()
	expect.NoError(t, os.CopyFS(before, os.DirFS(filepath.Join(config.DataDir, "jetstream"))))
	m = mustertest.StartWith(t, config)
	expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "a"}))
	expect.NoError(t, m.Admin.Close())
	expect.NoError(t, os.RemoveAll(filepath.Join(config.DataDir, "jetstream")))
	expect.NoError(t, os.CopyFS(filepath.Join(config.DataDir, "jetstream"), os.DirFS(before)))

	for range 2 {
		m = mustertest.StartWith(t, config)
		expect.Contains(t, expect.Must(m.Client.Status(ctx)).Queues[0].Problem, "the last 3 messages cannot be found")
		expect.NoError(t, m.Admin.Close())
	}
	m = mustertest.StartWith(t, config)
	expect.Contains(t, fmt.Sprint(expect.Must(m.Client.RepairQueue(ctx)).Lost), "the commits from 2 on")
	defer echo(m, "")()
	runJobs(t, m.Client, 1, 1)
}

func TestAStoppedAdminIsHealthyAndNotReady(t *testing.T) {
	t.Parallel()
	m := mustertest.StartWith(t, scheduler.Config{InMemory: true, Name: "one", HTTPListen: "127.0.0.1:0"})
	expect.NoError(t, m.Client.StopAdmin(t.Context(), "one"))
	expect.Equal(t, [2]int{probe(t, m, "/healthz"), probe(t, m, "/readyz")}, [2]int{200, 503})
	expect.NoError(t, m.Client.StartAdmin(t.Context(), "one"))
	expect.Eventually(t, "it is ready", func() bool { return probe(t, m, "/readyz") == 200 })
}

func sizeOf(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}

func TestTheStorageLimitBoundsTheDirectory(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes 150 MB")
	}
	t.Parallel()
	config := scheduler.Config{DataDir: t.TempDir(), StorageLimit: 32 << 20, Logger: new(logbook).logger()}
	m := mustertest.StartWith(t, config)
	var queues sync.WaitGroup
	for i := range 12 {
		c := m.Connect(fmt.Sprint("q", i))
		defer echo(m, fmt.Sprint("q", i))()
		queues.Go(func() {
			for done := 0; done < 12; {
				_, err := c.SubmitBatch(t.Context(), slices.Repeat([]client.NewJob{{Type: "a", Payload: strings.Repeat("x", 15_000)}}, 10))
				if err == nil {
					done++
				}
				if size := sizeOf(config.DataDir); size > config.StorageLimit || err != nil && !errors.Is(err, client.ErrFull) || c.WaitIdle(t.Context()) != nil {
					t.Errorf("the directory has %d MiB, and a submit gave %v", size>>20, err)
					return
				}
			}
		})
	}
	queues.Wait()
	expect.Eventually(t, "the metric has the size of the directory", func() bool {
		return int64(expect.Must(m.Client.Metrics(t.Context())).StorageUsedBytes) >= sizeOf(config.DataDir)
	})
}

func TestManyQueuesRestartWithNoComplaint(t *testing.T) {
	if testing.Short() {
		t.Skip("it makes 1,026 streams")
	}
	t.Parallel()
	log := &logbook{}
	config := scheduler.Config{DataDir: t.TempDir(), Logger: log.logger()}
	m := mustertest.StartWith(t, config)
	fillQueues(t, m, 256)
	expect.NoError(t, m.Admin.Close())
	m = mustertest.StartWith(t, config)
	expect.Equal(t, expect.Must(expect.Must(m.Client.In("q255")).QueueInfo(t.Context())).Jobs.Pending, 1)
	expect.Equal(t, log.String(), "")
}

func fillQueues(t testing.TB, m *mustertest.Muster, queues int) {
	for i := 1; i < queues; i++ {
		expect.Must(expect.Must(m.Client.In(fmt.Sprint("q", i))).Submit(t.Context(), client.NewJob{Type: "a"}))
	}
}

// BenchmarkRestart gives how much longer each queue takes to come back among 256 than among 25.
func BenchmarkRestart(b *testing.B) {
	var took []float64
	for _, queues := range []int{25, 256} {
		b.Run(fmt.Sprint(queues, " queues"), func(b *testing.B) {
			config := scheduler.Config{DataDir: b.TempDir()}
			m := mustertest.StartWith(b, config)
			fillQueues(b, m, queues)
			for b.Loop() {
				b.StopTimer()
				expect.NoError(b, m.Admin.Close())
				b.StartTimer()
				m = mustertest.StartWith(b, config)
			}
			took = append(took, b.Elapsed().Seconds()/float64(b.N*queues))
			b.ReportMetric(took[len(took)-1]/took[0], "ratio")
		})
	}
}
