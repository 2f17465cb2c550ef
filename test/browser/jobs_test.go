//go:build browser

package browser

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/worker"
)

func TestProgressAndTheLogMoveAndACancelStopsTheHandler(t *testing.T) {
	s := newSite(t)
	id := s.submit(client.NewJob{Type: "slow"})
	list, page := s.open("/jobs"), s.open("/jobs/"+id)
	for _, percent := range []float64{20, 70} {
		s.steps <- percent
		for _, b := range []*tab{list, page} {
			b.await(fmt.Sprintf(`document.querySelector("progress")?.value === %g`, percent))
		}
		page.sees(".log", fmt.Sprint("at ", percent))
	}
	page.press("Cancel job")
	expect.Error(t, expect.Receive(t, s.stopped), worker.ErrCanceled)
	page.sees("h1", "canceled")
	list.sees("tbody", "canceled")
}

func TestAFailedJobIsRetriedAndAllOfItShowsAsGiven(t *testing.T) {
	s := newSite(t)
	payload := `{"z": 12345678901234567890,  "a": ` + wire.Quote(markup) + `}`
	b := s.open("/submit")
	b.fill("type", "flaky")
	b.fill("tenant", markup)
	b.fill("id", "a/b?c")
	b.fill("payload", "{")
	b.press("Submit")
	b.sees(".fault", "not JSON")
	b.fill("payload", payload)
	b.press("Submit")

	b.sees("h1", "failed")
	for _, selector := range []string{".callout", ".log", ".facts", ".timeline"} {
		b.sees(selector, markup)
	}
	b.sees(`[aria-label="Payload"]`, payload)
	b.press("Retry")
	b.sees(`[aria-label="Result"]`, payload)
	b.sees(".timeline", "Attempt 2")
	expect.Equal(t, string(s.ended("a/b?c").Result), payload)
	b.press("Overview")
	b.sees(`[aria-label="Activity"]`, markup)
}

func TestFiltersLiveInTheURLAndSelectWhatIsChanged(t *testing.T) {
	s := newSite(t)
	for _, tenant := range []string{"acme", "other"} {
		expect.Must(s.Client.SubmitBatch(t.Context(), slices.Repeat([]client.NewJob{{Type: "nobody", Tenant: tenant}}, 60)))
	}
	count := func(state client.State) int {
		return len(expect.Must(s.Client.IDs(t.Context(), client.Filter{States: []client.State{state}})))
	}
	b := s.open("/jobs")
	b.fill("tenant", "acme"+kb.Enter)
	b.await(`location.search === "?tenant=acme" && !document.querySelector("tbody").textContent.includes("other")`)
	b.press("Older")
	b.load(chromedp.Reload())
	b.await(`document.querySelectorAll("tbody tr").length === 10`)
	b.sees("tbody", "no worker offers")

	b.click(`[aria-label="Select this page"]`)
	b.confirm("Cancel 10 selected", "Cancel 10 selected jobs in the queue default?")
	b.sees(".toast", "Canceled 10 jobs")
	b.press("Cancel all matching")
	b.sees("dialog[open]", "Cancel 50 jobs in the queue default? That is every job of the tenant acme")
	b.press("Cancel all matching")
	b.sees(".toast", "Canceled 50 jobs")
	expect.Equal(t, count(client.Pending), 60)
}

func TestAnUpdateKeepsTheScrollPositionAndWhatIsBeingTyped(t *testing.T) {
	s := newSite(t)
	expect.Must(s.Client.SubmitBatch(t.Context(), slices.Repeat([]client.NewJob{{Type: "nobody"}}, 60)))
	b := s.open("/jobs")
	b.fill("tenant", "ac")
	b.await("(scrollTo(0, 300), scrollY === 300)")
	expect.NoError(t, s.Client.Cancel(t.Context(), expect.Must(s.Client.IDs(t.Context(), client.Filter{Limit: 1}))...))
	b.sees("tbody", "canceled")
	expect.Equal(t, evaluate[string](b, "`${scrollY} ${document.activeElement.value}`"), "300 ac")
}

func TestAStepsPageSaysWhyItWaitsAndDrawsItsPipeline(t *testing.T) {
	s := newSite(t)
	expect.Must(s.Client.SubmitPipeline(t.Context(), client.NewPipeline{ID: "p", Steps: []client.Step{
		{Name: "build", Type: "slow"}, {Name: "publish", Type: "found", Payload: json.RawMessage("1"), Needs: []string{"build"}},
	}}))
	b := s.open("/jobs/p.publish")
	b.sees(".callout", `it needs step "build"`)
	b.click(`svg a[href$="p.build"]`)
	b.sees("h1", "p.build")
}
