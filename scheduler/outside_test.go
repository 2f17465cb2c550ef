package scheduler_test

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
)

func streamNames(t *testing.T, m *mustertest.Muster) []string {
	var names []string
	for name := range rawStreams(t, m).StreamNames(t.Context()).Name() {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

func runJobs(t *testing.T, c *client.Client, count, size int) {
	t.Helper()
	jobs := slices.Repeat([]client.NewJob{{Type: "a", Payload: strings.Repeat("x", size)}}, count)
	expect.Must(c.SubmitBatch(t.Context(), jobs))
	expect.NoError(t, c.WaitIdle(t.Context()))
}

// A logbook keeps what an admin logs at the level of a warning and above.
type logbook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logbook) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logbook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *logbook) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelWarn}))
}

func TestQueueWhoseStreamsAreRefusedLeavesNothing(t *testing.T) {
	t.Parallel()
	m := mustertest.StartWith(t, scheduler.Config{NATSURL: testproc.StartNATS(t, testproc.LimitedNATS("max_streams: 8")).URL, HTTPListen: "127.0.0.1:0"})
	before := streamNames(t, m)
	_, err := m.Connect("second").Submit(t.Context(), client.NewJob{Type: "a"})
	expect.Error(t, err, client.ErrFull, "cannot make queue second", "maximum number of streams")
	expect.Equal(t, len(expect.Must(m.Client.Status(t.Context())).Queues), 1)
	expect.Equal(t, probe(t, m, "/readyz"), 200)

	// Release 1 left such a lease.
	leases := expect.Must(rawStreams(t, m).KeyValue(t.Context(), "muster_leases"))
	expect.Must(leases.PutString(t.Context(), "queue.left", `{"queue":"left"}`))
	expect.Eventually(t, "status says why", func() bool {
		return strings.Contains(fmt.Sprint(expect.Must(m.Client.Status(t.Context())).Warnings), "maximum number of streams")
	})
	expect.Equal(t, probe(t, m, "/readyz"), 200)
	expect.NoError(t, m.Admin.Close())
	expect.Equal(t, fmt.Sprint(streamNames(t, m)), fmt.Sprint(before))
}

func TestAStartThatNATSRefusesEndsAndSaysWhy(t *testing.T) {
	t.Parallel()
	for config, want := range map[string]string{
		testproc.LimitedNATS("max_streams: 4"): "maximum number of streams",
		testproc.PlainNATS + "\nauthorization { users: [{user: a, password: a, permissions: {publish: {deny: ['$JS.>']}}}] }\nno_auth_user: a": "Permissions Violation",
	} {
		_, err := scheduler.Start(t.Context(), scheduler.Config{NATSURL: testproc.StartNATS(t, config).URL, Logger: slog.New(slog.DiscardHandler)})
		expect.Error(t, err, nil, want)
	}
}

func TestAnAccountThatRequiresMaxBytesShedsHistoryAndGoesOn(t *testing.T) {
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
}

func TestAnAdminBehindALeafNodeUsesTheHubsDomain(t *testing.T) {
	t.Parallel()
	leaf := testproc.StartLeaf(t, "hub")
	m := mustertest.StartWith(t, scheduler.Config{NATSURL: leaf.URL, NATSDomain: "hub"})
	stop := echo(m, "")
	for range 20 {
		runJobs(t, m.Client, 2, 10)
	}
	stop()
	expect.NoError(t, m.Admin.Close())
	log := &logbook{}
	m = mustertest.StartWith(t, scheduler.Config{NATSURL: leaf.URL, NATSDomain: "hub", Logger: log.logger()})
	expect.Equal(t, expect.Must(m.Client.QueueInfo(t.Context())).Jobs.Completed, 40)
	expect.Equal(t, strings.Contains(log.String(), "KV"), false)
}

func TestStreamsInMemoryAreMadeAgainAfterNATSRestarts(t *testing.T) {
	t.Parallel()
	o := testproc.StartNATS(t, testproc.PlainNATS)
	m := mustertest.StartWith(t, scheduler.Config{NATSURL: o.URL, InMemory: true, StorageLimit: 64 << 20})
	defer echo(m, "")()
	for range 2 {
		runJobs(t, m.Client, 3, 10)
		expect.Equal(t, expect.Must(m.Client.QueueInfo(t.Context())).Jobs.Completed, 3)
		o.Stop()
		o.Start()
	}
	runJobs(t, m.Client, 1, 10)
	expect.Equal(t, len(streamNames(t, m)), 6)
}

func TestAnOwnerWritesFromMemoryWhatARestartedNATSHasLost(t *testing.T) {
	t.Parallel()
	o := testproc.StartNATS(t, testproc.PlainNATS)
	m := mustertest.StartWith(t, scheduler.Config{NATSURL: o.URL})
	for i := range 30 {
		expect.Must(m.Client.Submit(t.Context(), client.NewJob{Type: "a", Payload: fmt.Sprint("payload ", i, ".")}))
	}
	o.Stop()
	testproc.FlipIn(t, testproc.StreamFolder(o.Dir, "MUSTER_JOURNAL_default"), "payload 7.")
	o.Start()
	awaitEvent(t, m.Client, "storage_damaged", "commit 9 cannot be read")
	expect.NoError(t, m.Admin.Close())
	m = mustertest.StartWith(t, scheduler.Config{NATSURL: o.URL})
	expect.Equal(t, expect.Must(m.Client.QueueInfo(t.Context())).Jobs.Pending, 30)
}

func TestAnOutsideClusterServesFromAWholeCopyAndNamesTheServer(t *testing.T) {
	t.Parallel()
	routes := []string{testproc.FreeAddress(), testproc.FreeAddress(), testproc.FreeAddress()}
	var nodes []*testproc.NATS
	var urls []string
	for i, route := range routes {
		nodes = append(nodes, testproc.StartNATS(t, fmt.Sprintf("server_name: s%d\n%s\ncluster { name: c, listen: %s, routes: [nats://%s] }", i, testproc.PlainNATS, route, strings.Join(routes, ", nats://"))))
		urls = append(urls, nodes[i].URL)
	}
	config := scheduler.Config{NATSURL: strings.Join(urls, ","), Replicas: 3, StorageLimit: 1 << 30}
	m := mustertest.StartWith(t, config)
	fillTwoBlocks(t, m.Client)
	expect.NoError(t, m.Admin.Close())
	nodes[1].Stop()
	testproc.ZeroStart(t, testproc.StreamFolder(nodes[1].Dir, "MUSTER_JOURNAL_default"))
	nodes[1].Start()
	conn, streams := rawConn(t, m), rawStreams(t, m)
	expect.Eventually(t, "the damaged server leads", func() bool {
		info, err := streams.Stream(t.Context(), "MUSTER_JOURNAL_default")
		if err != nil || info.CachedInfo().Cluster.Leader == "s1" {
			return err == nil
		}
		if !slices.ContainsFunc(info.CachedInfo().Cluster.Replicas, func(peer *jetstream.PeerInfo) bool { return !peer.Current }) {
			_, _ = conn.Request("$JS.API.STREAM.LEADER.STEPDOWN.MUSTER_JOURNAL_default", []byte(`{"placement":{"preferred":"s1"}}`), time.Second)
		}
		return false
	})
	m = mustertest.StartWith(t, config)
	expect.Equal(t, expect.Must(m.Client.QueueInfo(t.Context())).Jobs.Pending, 1200)
	awaitEvent(t, m.Client, "storage_damaged", "MUSTER_JOURNAL_default on the NATS server s1")
	expect.Contains(t, fmt.Sprint(expect.Must(m.Client.Status(t.Context())).Warnings), "server s1 is damaged", "remove the stream's folder")
	expect.Equal(t, expect.Must(m.Client.Metrics(t.Context())).Damages, 1)
}
