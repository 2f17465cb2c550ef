package scheduler_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// splitter adds types that make a part for each number up to the payload, and add up the results.
func splitter(w *worker.Worker, pad string) {
	w.Describe("split", worker.Descriptor{Spawns: []string{"part", "sum"}})
	worker.Handle(w, "split", func(_ context.Context, job *worker.Job[int]) (string, error) {
		for n := range job.Payload {
			// An error that the handler passes over must fail it all the same.
			_ = job.Spawn(worker.Child{Name: fmt.Sprint("p", n%5000), Type: "part", Payload: map[string]any{"n": n + 1, "pad": pad}})
		}
		if job.Attempt == 1 && job.Tenant == "unlucky" {
			return "", errors.New("failed after spawning")
		}
		return "own", job.Spawn(worker.Child{Name: "sum", Type: "sum", Then: true})
	})
	worker.Handle(w, "part", func(_ context.Context, job *worker.Job[struct{ N int }]) (int, error) { return job.Payload.N, nil })
	worker.Handle(w, "sum", func(ctx context.Context, job *worker.Job[struct{}]) (sum int, err error) {
		for _, name := range job.Needs {
			var n int
			err = errors.Join(err, job.Parent(ctx, name, &n))
			sum += n
		}
		return sum, err
	})
}

func TestGoHandlersSplitAndJoinAndAFailedAttemptLeavesNoChild(t *testing.T) {
	t.Parallel()
	m := mustertest.Start(t)
	ctx, c, w := t.Context(), m.Client, m.NewWorker(worker.Config{Slots: 100})
	splitter(w, strings.Repeat("x", 300))
	m.Run(w)
	expect.Must(c.SetType(ctx, "split", client.Settings{"retry_backoff": "0"}))
	expect.Must(c.SubmitBatch(ctx, []client.NewJob{
		{Type: "split", ID: "many", Payload: 1500}, {Type: "split", ID: "none", Payload: 0},
		{Type: "split", ID: "again", Payload: 3, Tenant: "unlucky", RetryLimit: new(1)}, {Type: "split", ID: "twice", Payload: 5001},
	}))
	for id, want := range map[string]string{"many": "1125750", "none": "0", "again": "6", "twice": ""} {
		expect.Equal(t, string(expect.Must(c.Wait(ctx, id)).Result), want)
	}
	expect.Contains(t, expect.Must(c.Job(ctx, "twice")).Error, "already a child named p0")
	expect.Equal(t, expect.Must(c.QueueInfo(ctx)).Jobs.Finished(), 4+1501+1+4)

	// A search pages through history, and finds each job once.
	filter, seen := client.Filter{Batch: "many", Where: []string{"payload.n>100", "result<=1400"}, Limit: 170}, map[string]bool{}
	for cursor := uint64(0); len(seen) == 0 || cursor != 0; {
		page, next, err := c.Page(ctx, filter, cursor)
		expect.NoError(t, err)
		for _, job := range page {
			expect.Equal(t, seen[job.ID], false)
			seen[job.ID] = true
		}
		cursor = next
	}
	expect.Equal(t, len(seen), 1300)
}

func TestASecretIsMaskedInAChildsPayloadNameAndTags(t *testing.T) {
	t.Parallel()
	const secret = "hunter2-hunter2"
	m := mustertest.Start(t)
	w := m.NewWorker(worker.Config{})
	w.Describe("leak", worker.Descriptor{
		Spawns: []string{"later"}, WorkerForm: []worker.Section{{Fields: []worker.Field{{Name: "password", Type: worker.String, Sensitive: true, Default: secret}}}},
	})
	worker.Handle(w, "leak", func(_ context.Context, job *worker.Job[struct{}]) (int, error) {
		return 0, job.Spawn(worker.Child{Name: secret, Type: "later", Payload: secret, Options: &worker.Options{Tags: map[string]string{"p": secret}, ConcurrencyKey: secret}})
	})
	m.Run(w)
	expect.Must(m.Client.Submit(t.Context(), client.NewJob{Type: "leak", ID: "p"}))
	expect.Eventually(t, "it has its child", func() bool { return expect.Must(m.Client.Job(t.Context(), "p")).Children == 1 })
	for child, err := range m.Client.BatchResults(t.Context(), "p") {
		expect.Equal(t, strings.Contains(string(expect.Must(json.Marshal(expect.Must(child, err)))), secret), false)
	}
}

func TestTheStoredFormatRisesOnlyWithTheFirstNewThing(t *testing.T) {
	t.Parallel()
	m := mustertest.Start(t)
	format := func(job client.NewJob) string {
		expect.Must(m.Client.Submit(t.Context(), job))
		leases := expect.Must(rawStreams(t, m).KeyValue(t.Context(), buckets.Leases))
		return string(expect.Must(leases.Get(t.Context(), buckets.FormatKey)).Value())
	}
	before := format(client.NewJob{Type: "a", Priority: 1, DedupeKey: "k"})
	expect.Contains(t, before, `"format":1`)
	expect.Equal(t, format(client.NewJob{Type: "a", Batch: "b"}), strings.Replace(before, `"format":1`, `"format":2`, 1))
}

func TestParentsWhoseChildrenWouldFillTheStorageTakeTurnsOrFail(t *testing.T) {
	t.Parallel()
	m := mustertest.StartWith(t, scheduler.Config{InMemory: true, StorageLimit: 32 << 20})
	ctx, c, w := t.Context(), m.Client, m.NewWorker(worker.Config{Slots: 100})
	splitter(w, strings.Repeat("x", 100_000))
	m.Run(w)
	// Together they have twice what the storage holds.
	jobs := append(slices.Repeat([]client.NewJob{{Type: "split", Payload: 20, Batch: "b"}}, 24), client.NewJob{Type: "split", ID: "huge", Payload: 200})
	expect.Must(c.SubmitBatch(ctx, jobs))
	expect.Contains(t, expect.Must(c.Wait(ctx, "huge")).Error, "no child was made: storage is full")
	info := expect.Must(c.WaitBatch(ctx, "b"))
	expect.Equal(t, info.Jobs.Completed > 0, true)
	for _, failure := range info.Errors {
		expect.Contains(t, failure.Error, "no child was made: storage is full")
	}
}
