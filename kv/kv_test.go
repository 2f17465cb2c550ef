package kv_test

import (
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/kv"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func connect(t *testing.T, config kv.Config) *kv.Reader {
	r := expect.Must(kv.Connect(config))
	t.Cleanup(r.Close)
	return r
}

func start(t *testing.T) (*mustertest.Muster, *kv.Reader) {
	t.Parallel()
	m := mustertest.Start(t)
	return m, connect(t, kv.Config{NATS: m.Admin.NATS()})
}

func streamsOf(t *testing.T, m *mustertest.Muster) jetstream.JetStream {
	conn := expect.Must(nats.Connect(m.Admin.NATSURL(), m.Admin.NATS()...))
	t.Cleanup(conn.Close)
	return expect.Must(jetstream.New(conn))
}

func put(t *testing.T, streams jetstream.JetStream, key, value string) {
	expect.Must(streams.Publish(t.Context(), buckets.Subject(buckets.OfQueue("default"), key), []byte(value)))
}

// submit returns once the bucket has the jobs.
func submit(t *testing.T, c *client.Client, r *kv.Reader, payload string, ids ...string) {
	var jobs []client.NewJob
	for _, id := range ids {
		jobs = append(jobs, client.NewJob{Type: "a", ID: id, Payload: payload})
	}
	expect.Must(c.SubmitBatch(t.Context(), jobs))
	expect.Eventually(t, "the bucket has the jobs", func() bool {
		_, err := r.Jobs().Get(t.Context(), ids[len(ids)-1])
		return err == nil
	})
}

func numbered(count int) (ids []string) {
	for i := range count {
		ids = append(ids, fmt.Sprint("j", i))
	}
	return ids
}

// watchJobs gives each change as a line.
func watchJobs(t *testing.T, r *kv.Reader, ids ...string) <-chan string {
	lines := make(chan string, 100)
	var watching sync.WaitGroup
	t.Cleanup(watching.Wait)
	watching.Go(func() {
		for change, err := range r.Jobs().Watch(t.Context(), ids...) {
			switch {
			case err != nil:
				lines <- err.Error()
			case change.Removed:
				lines <- change.Name + " removed"
			default:
				lines <- change.Name + " " + string(change.Value.State)
			}
		}
	})
	return lines
}

// failuresOf returns the errors of a get, a list and a watch.
func failuresOf(t *testing.T, r *kv.Reader) []error {
	_, err := r.Jobs().Get(t.Context(), "j")
	failures := []error{err}
	for _, err := range r.Jobs().List(t.Context()) {
		failures = append(failures, err)
	}
	for _, err := range r.Jobs().Watch(t.Context()) {
		failures = append(failures, err)
	}
	expect.Equal(t, len(failures), 3)
	return failures
}

func TestJobsConfigsAndDescriptorsAreThoseThatTheOwnerShows(t *testing.T) {
	m, r := start(t)
	ctx, w := t.Context(), m.NewWorker(worker.Config{})
	w.Describe("a", worker.Descriptor{WorkerForm: []worker.Section{{Fields: []worker.Field{
		{Name: "quality", Type: worker.Integer, Default: 80}, {Name: "key", Type: worker.String, Default: "secret", Sensitive: true},
	}}}})
	worker.Handle(w, "a", func(_ context.Context, job *worker.Job[string]) (string, error) { return job.Payload, nil })
	m.Run(w)
	const id = "é.*>=1"
	submit(t, m.Client, r, "x", id)
	want := expect.Must(json.Marshal(expect.Must(m.Client.Wait(ctx, id))))
	expect.Eventually(t, "the bucket has the ended job", func() bool {
		return string(expect.Must(json.Marshal(expect.Must(r.Jobs().Get(ctx, id)).Value))) == string(want)
	})
	var names []string
	for entry, err := range r.Jobs().List(ctx) {
		names = append(names, expect.Must(entry, err).Name)
		expect.Equal(t, time.Since(entry.Written).Abs() < time.Minute, true)
	}
	for entry, err := range r.TypeConfigs().List(ctx) {
		names = append(names, expect.Must(entry, err).Name, string(entry.Value["config.quality"]), string(entry.Value["config.key"]))
	}
	expect.Equal(t, strings.Join(names, " "), id+` a 80 "(hidden)"`)
	expect.Equal(t, proto.Equal(expect.Must(r.Descriptors().Get(ctx, "a")).Value, expect.Must(m.Client.Type(ctx, "a")).TypeDescriptor), true)
	expect.Equal(t, len(expect.Must(r.QueueConfig(ctx))["retention"]) > 0, true)
}

func TestWhatIsMissingOrMisnamedSaysSo(t *testing.T) {
	m, r := start(t)
	_, err := r.Jobs().Get(t.Context(), "none")
	expect.Error(t, err, client.ErrNotFound, "the bucket muster-default has no key job.none")
	for _, err := range r.Jobs().List(t.Context()) {
		t.Fatal("an empty table yielded ", err)
	}
	for _, err := range failuresOf(t, expect.Must(r.In("unused"))) {
		expect.Error(t, err, kv.ErrNoBucket, "muster-unused", "has not been used")
		expect.Error(t, err, client.ErrNotFound)
	}
	_, err = r.TypeConfigs().Get(t.Context(), "*")
	expect.Error(t, err, client.ErrInvalid)
	expect.Contains(t, expect.Receive(t, watchJobs(t, r, "")), "the job id is empty")
	_, err = r.In("a.b")
	expect.Error(t, err, client.ErrInvalid)
	_, err = kv.Connect(kv.Config{NATS: m.Admin.NATS(), Domain: "a.b"})
	expect.Error(t, err, client.ErrInvalid)
}

func TestAValueThatMusterDidNotWriteFailsAlone(t *testing.T) {
	m, r := start(t)
	// An owner checks the bucket before it writes its first job, and would clear foreign keys then.
	submit(t, m.Client, r, "", "before")
	put(t, streamsOf(t, m), "job.bad", "null")
	put(t, streamsOf(t, m), "job.not.ours", "{}")
	submit(t, m.Client, r, "", "after")
	var seen []string
	for entry, err := range r.Jobs().List(t.Context()) {
		if seen = append(seen, entry.Name); entry.Name == "bad" {
			expect.Error(t, err, kv.ErrUnreadable, "job.bad")
		}
	}
	expect.Equal(t, fmt.Sprint(seen), "[before bad after]")
}

func TestAListThatIsCutShortEndsWithAnError(t *testing.T) {
	m, r := start(t)
	submit(t, m.Client, r, "", numbered(1000)...)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var last error
	for _, last = range r.Jobs().List(ctx) {
		cancel()
	}
	expect.Error(t, last, context.Canceled)
	view := expect.Must(streamsOf(t, m).Stream(t.Context(), "KV_muster-default"))
	expect.Eventually(t, "no consumer is left", func() bool { return expect.Must(view.Info(t.Context())).State.Consumers == 0 })
	for _, last = range r.Jobs().List(t.Context()) {
		r.Close()
	}
	expect.Error(t, last, nats.ErrConnectionClosed)
}

func TestAListHasEachJobOnceThoughAllAreWrittenAgainMeanwhile(t *testing.T) {
	m, r := start(t)
	ctx, ids, seen := t.Context(), numbered(1000), map[string]int{}
	// A value this large takes the place of the one before.
	submit(t, m.Client, r, strings.Repeat("x", 1100), ids[:500]...)
	submit(t, m.Client, r, strings.Repeat("x", 1100), ids[500:]...)
	for entry, err := range r.Jobs().List(ctx) {
		if seen[expect.Must(entry, err).Name]++; len(seen) == 1 {
			expect.NoError(t, m.Client.CancelWithReason(ctx, "changed", ids...))
			expect.Eventually(t, "the last is written again", func() bool { return expect.Must(r.Jobs().Get(ctx, "j999")).Value.State.Final() })
		}
		expect.Equal(t, seen[entry.Name], 1)
	}
	expect.Equal(t, len(seen), len(ids))
}

func TestAWatchOfSomeJobsFollowsThemUntilRetentionLetsThemGo(t *testing.T) {
	m, r := start(t)
	submit(t, m.Client, r, "", "other", "j")
	lines := watchJobs(t, r, "j", "later", "j")
	expect.Equal(t, expect.Receive(t, lines), "j pending")
	expect.NoError(t, m.Client.CancelWithReason(t.Context(), "not wanted", "other", "j"))
	expect.Equal(t, expect.Receive(t, lines), "j canceled")
	expect.Must(m.Client.SetQueue(t.Context(), client.Settings{"retention": "1s", "failed_retention": "1s"}))
	expect.Equal(t, expect.Receive(t, lines), "j removed")
	_, err := r.Jobs().Get(t.Context(), "j")
	expect.Error(t, err, client.ErrNotFound)
	submit(t, m.Client, r, "", "later")
	expect.Equal(t, expect.Receive(t, lines), "later pending")
}

func TestAWatchYieldsOnlyWhatARebuildOrARestartHasChanged(t *testing.T) {
	t.Parallel()
	for _, harm := range []string{"invalid", "deleted", "restarted"} {
		t.Run(harm, func(t *testing.T) {
			t.Parallel()
			server := testproc.StartNATS(t, testproc.PlainNATS)
			ctx, config := t.Context(), scheduler.Config{NATSURL: server.URL}
			m, r := mustertest.StartWith(t, config), connect(t, kv.Config{Server: server.URL})
			streams := streamsOf(t, m)
			submit(t, m.Client, r, "", "kept")
			lines := watchJobs(t, r)
			expect.Equal(t, expect.Receive(t, lines), "kept pending")
			expect.NoError(t, m.Admin.Close())
			if harm == "restarted" {
				server.Stop()
				server.Start()
			} else {
				put(t, streams, "job.stray", `{"state":"running"}`)
				expect.Equal(t, expect.Receive(t, lines), "stray running")
			}
			switch harm {
			case "deleted":
				expect.NoError(t, streams.DeleteStream(ctx, "KV_muster-default"))
			case "invalid":
				put(t, streams, buckets.CheckpointKey, fmt.Sprintf(`{"commit":%d}`, uint64(api.RebuildCommit)))
				for _, err := range failuresOf(t, connect(t, kv.Config{Server: server.URL, Patience: time.Millisecond})) {
					expect.Error(t, err, client.ErrUnavailable, "not whole")
				}
			}
			if m = mustertest.StartWith(t, config); harm != "restarted" {
				expect.Equal(t, expect.Receive(t, lines), "stray removed")
			}
			submit(t, m.Client, r, "", "new")
			expect.Equal(t, expect.Receive(t, lines), "new pending")
		})
	}
}

func TestAWatchOfLeasesSeesRenewalsAndADeparture(t *testing.T) {
	t.Parallel()
	url := testproc.StartNATS(t, testproc.PlainNATS).URL
	m, r := mustertest.StartWith(t, scheduler.Config{NATSURL: url, Name: "one"}), connect(t, kv.Config{Server: url})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	instance, renewals := expect.Must(r.QueueLeases().Get(ctx, "default")).Value.Instance, 0
	for change, err := range r.AdminLeases().Watch(ctx) {
		if expect.Equal(t, expect.Must(change, err).Name, instance); change.Removed {
			break
		}
		if renewals++; renewals == 3 {
			expect.NoError(t, m.Admin.Close())
		}
	}
	expect.Equal(t, renewals >= 3, true)
}

func TestOnlyAnOperatorsTokenReadsAndAnotherIsToldSo(t *testing.T) {
	t.Parallel()
	file, tokens := filepath.Join(t.TempDir(), "auth.json"), map[access.Role]string{}
	for _, role := range []access.Role{access.Operator, access.Viewer} {
		tokens[role] = expect.Must(access.Create(file, access.Grant{Name: string(role), Role: role}))
	}
	m := mustertest.StartWith(t, scheduler.Config{InMemory: true, AuthFile: file, NATSListen: "127.0.0.1:0"})
	for _, err := range failuresOf(t, connect(t, kv.Config{Server: m.Admin.NATSURL(), Token: tokens[access.Viewer]})) {
		expect.Error(t, err, client.ErrForbidden, "an operator's token")
	}
	r := connect(t, kv.Config{Server: m.Admin.NATSURL(), Token: tokens[access.Operator]})
	submit(t, m.Client, r, "", "j")
	lines := watchJobs(t, r)
	expect.Equal(t, expect.Receive(t, lines), "j pending")
	expect.NoError(t, access.Revoke(file, "operator"))
	expect.Contains(t, expect.Receive(t, lines), "refused the connection")
}

func TestBehindALeafNodeItNeedsTheHubsDomain(t *testing.T) {
	t.Parallel()
	url := testproc.StartLeaf(t, "hub").URL
	m, r := mustertest.StartWith(t, scheduler.Config{NATSURL: url, NATSDomain: "hub"}), connect(t, kv.Config{Server: url, Domain: "hub"})
	submit(t, m.Client, r, "", "j")
	expect.Equal(t, expect.Receive(t, watchJobs(t, r)), "j pending")
	for _, err := range failuresOf(t, connect(t, kv.Config{Server: url, Patience: time.Millisecond})) {
		expect.Error(t, err, client.ErrUnavailable, "Config.Domain")
	}
}

func TestWithThreeReplicasAListHasAllThatTheLeaderHas(t *testing.T) {
	t.Parallel()
	routes := []string{testproc.FreeAddress(), testproc.FreeAddress(), testproc.FreeAddress()}
	var urls []string
	for i, route := range routes {
		config := fmt.Sprintf("server_name: s%d\n%s\ncluster { name: c, listen: %s, routes: [nats://%s] }", i, testproc.PlainNATS, route, strings.Join(routes, ", nats://"))
		urls = append(urls, testproc.StartNATS(t, config).URL)
	}
	m := mustertest.StartWith(t, scheduler.Config{NATSURL: strings.Join(urls, ","), Replicas: 3, StorageLimit: 1 << 30})
	r := connect(t, kv.Config{Server: urls[0]})
	submit(t, m.Client, r, "", numbered(600)...)
	for range 5 {
		count := 0
		for _, err := range r.Jobs().List(t.Context()) {
			expect.NoError(t, err)
			count++
		}
		expect.Equal(t, count, 600)
	}
}
