//go:build browser

package browser

import (
	"context"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// awkward is a name that a URL or a page could take for its own syntax.
const awkward = "a/b?c#d%2F<i>&e+"

func TestABatchIsFollowedLimitedAndCanceled(t *testing.T) {
	s := newSite(t)
	expect.Must(s.Client.OpenBatch(t.Context(), awkward, 0, client.Settings{"max_running": 1}))
	s.ended(s.submit(client.NewJob{Type: "found", Payload: 1, Batch: awkward}))
	for range 3 {
		s.submit(client.NewJob{Type: "slow", Batch: awkward})
	}
	b := s.open("/batches")
	b.sees("tbody", "25% (1 of 4)")
	b.press(awkward)
	b.sees(".chip", "running1")
	b.sees(".facts", "Time left")

	b.fill("max_running", "many\r")
	b.sees(".fault", "many")
	b.fill("max_running", "2")
	expect.Must(s.Client.SetBatch(t.Context(), awkward, client.Settings{"max_failures": 7}))
	b.await(field("max_failures") + `.value === "7"`)
	b.press("Save")
	b.sees(".chip", "running2")
	b.fill("max_failures", " \r")
	b.await(field("max_failures") + `.value === "unlimited"`)
	info := expect.Must(s.Client.Batch(t.Context(), awkward))
	expect.Equal(t, info.MaxRunning == 2 && info.MaxFailures == nil, true)

	b.confirm("Cancel batch", awkward)
	b.sees("h1", "canceled")
	b.press("canceled3")
	b.rows(3)
	expect.Equal(t, b.value("batch"), awkward)
}

func TestAStoppedBatchSaysWhyAndIsRetried(t *testing.T) {
	s := newSite(t)
	expect.Must(s.Client.OpenBatch(t.Context(), "sweep", 0, client.Settings{"max_running": 1, "max_failures": 1}))
	expect.Must(s.Client.SubmitBatch(t.Context(), []client.NewJob{
		{Type: "flaky", Batch: "sweep"}, {Type: "flaky", Batch: "sweep"}, {Type: "nobody", Batch: "sweep"},
	}))
	expect.Must(s.Client.CloseBatch(t.Context(), "sweep"))
	b := s.open("/batches/sweep")
	b.sees("h1", "failed")
	b.sees(".callout", "passed its max_failures of 1")
	b.sees(`[aria-label="Commonest errors"] tbody`, "2flaky"+markup)
	b.confirm("Retry", "sweep")
	b.sees(".toast", "Retried 3 jobs")
	b.sees(".chip", "completed2")
}

func TestADownloadHasWhatRetentionHasLeft(t *testing.T) {
	s := newSite(t)
	s.ended(s.submit(client.NewJob{Type: "found", ID: "gone", Payload: 1, Batch: awkward}))
	s.submit(client.NewJob{Type: "nobody", ID: "kept", Batch: awkward})
	expect.Must(s.Client.SetQueue(t.Context(), client.Settings{"retention": "1s"}))
	b := s.open("/batches/" + url.PathEscape(awkward))
	b.sees("p", "Retention has let 1 job go")
	_, content := b.download("Download CSV")
	expect.Contains(t, content, "kept,pending")
}

func TestBatchesArePagedAndFilteredByKind(t *testing.T) {
	s := newSite(t)
	expect.Must(s.Client.SubmitPipeline(t.Context(), client.NewPipeline{ID: "line", Steps: []client.Step{{Name: "only", Type: "nobody"}}}))
	for i := range 52 {
		s.submit(client.NewJob{Type: "nobody", Batch: fmt.Sprint("b", i)})
	}
	b := s.open("/batches")
	b.press("Older")
	b.rows(3)
	b.press("pipelines")
	b.rows(1)
	b.sees("tbody", "line")
	expect.Equal(t, evaluate[string](b, "location.search"), "?kind=pipeline")
}

func TestAParentAndItsChildrenLeadToEachOther(t *testing.T) {
	s := newSite(t)
	w := s.NewWorker(worker.Config{ID: "w2"})
	w.Describe("split", worker.Descriptor{Spawns: []string{"slow", "found"}})
	worker.Handle(w, "split", func(_ context.Context, job *worker.Job[struct{}]) (int, error) {
		return 0, job.Spawn(worker.Child{Name: "part", Type: "slow"})
	})
	s.Run(w)
	s.submit(client.NewJob{Type: "split", ID: awkward})

	b := s.open("/jobs/" + url.PathEscape(awkward))
	b.sees(".callout", "it waits for its 1 child")
	expect.Equal(t, b.offers("Change") || b.has(`.timeline [data-state="failed"]`), false)
	b.press("1 job")
	b.press("all1")
	b.press(awkward + ".part")
	b.press(awkward)
	b.press("split")
	b.sees(".facts", "Spawnsslow, found")
}

func TestASubmitterDownloadsAndChangesItsOwnAndAViewerOnlyLooks(t *testing.T) {
	file := filepath.Join(t.TempDir(), "auth.json")
	submitter := expect.Must(access.Create(file, access.Grant{Name: "ada", Role: access.Submitter}))
	viewer := expect.Must(access.Create(file, access.Grant{Name: "eve", Role: access.Viewer}))
	m := mustertest.StartWith(t, scheduler.Config{InMemory: true, HTTPListen: "127.0.0.1:0", AuthFile: file})
	expect.Must(m.Client.Submit(t.Context(), client.NewJob{Type: "t", Batch: "theirs"}))
	expect.Must(expect.Must(m.Client.As("ada")).Submit(t.Context(), client.NewJob{Type: "t", ID: "one", Batch: "mine", Payload: map[string]int{"n": 7}}))

	b := openTab(t, m.Admin.HTTPURL()+"/plugin/batches/mine")
	b.fill("token", viewer+"\r")
	b.sees("h1", "pending")
	expect.Equal(t, b.offers("Cancel batch") || b.offers("Save"), false)

	b = openTab(t, m.Admin.HTTPURL()+"/plugin/jobs/one")
	b.fill("token", submitter+"\r")
	b.press("Change")
	b.fill("priority", "4\r")
	b.sees(".facts", "Priority4")
	b.press("Batches")
	b.rows(1)
	b.press("mine")
	name, content := b.download("Download CSV")
	expect.Equal(t, name, "mine.csv")
	expect.Equal(t, strings.Join(strings.Fields(content), " "), "id,state,error,payload.n one,pending,,7")
	name, content = b.download("Download JSON Lines")
	expect.Equal(t, name, "mine.jsonl")
	expect.Contains(t, content, `"payload":{"n":7}`)
	b.fill("max_running", "3\r")
	b.sees(".facts", "Most jobs running3")
	b.confirm("Cancel batch", "mine")
	b.sees("h1", "canceled")
	expect.Equal(t, b.offers("Retry"), false)
}
