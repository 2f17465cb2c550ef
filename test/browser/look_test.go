//go:build browser

package browser

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker"
)

var screenshots = flag.String("screenshots", "", "save a picture of every page in this folder")

// breakThings gives the site a detector, a service and a schedule that fail, and a type with no worker.
func (s *site) breakThings() {
	ctx, w := s.t.Context(), s.NewWorker(worker.Config{ID: "storage", Slots: 2, ServiceSlots: 1})
	worker.Handle(w, "backup", func(context.Context, *worker.Job[struct{}]) (bool, error) {
		return false, errors.New("exit status 23:\nrsync: mkdir /srv/backups/db failed: No space left on device (28)")
	})
	worker.Handle(w, "vacuum", func(context.Context, *worker.Job[int]) (bool, error) { return true, nil })
	worker.Detect(w, "vacuum", func(context.Context, *worker.Detection, func(worker.Proposal[int]) error) error {
		return errors.New("the master at 10.0.0.5:9333 does not answer")
	})
	w.Describe("web", worker.Descriptor{Policy: map[string]string{"retry_backoff": "10ms", "retry_backoff_max": "1m"}})
	worker.Serve(w, "web", func(context.Context, *worker.Job[struct{}]) error {
		return errors.New("exit status 1:\n" + strings.Repeat("loading the model from the cache of this machine\n", 12) + "OSError: [Errno 98] Address already in use")
	}, worker.Health{})
	s.Run(w)
	s.submit(client.NewJob{ID: "notebook", Type: "web"})
	s.submit(client.NewJob{Type: "thumbnail"})
	expect.Must(s.Client.AddSchedule(ctx, &pb.Schedule{Name: "nightly", Type: "backup", Cron: "30 2 * * *", TimeZone: "Europe/Berlin"}))
	expect.Must(s.Client.AddSchedule(ctx, &pb.Schedule{Name: "weekly", Type: "configured", Cron: "@weekly"}))
	expect.Must(s.Client.RunSchedule(ctx, "nightly"))
	expect.Eventually(s.t, "all four are problems", func() bool { return expect.Must(s.Client.QueueInfo(ctx)).ProblemCount == 4 })
}

func TestWhatIsWrongShowsOnTheOverviewAndInTheRows(t *testing.T) {
	s := newSite(t)
	s.breakThings()
	b := s.open("")
	for _, text := range []string{"schedule nightly has failed", "service notebook has crashed", `no worker offers the type "thumbnail"`, "the detector of vacuum has failed"} {
		b.sees(`[aria-label="What is wrong"]`, text)
	}
	b.press("Job types")
	b.sees("tbody tr", "vacuumfailing")
	b.sees("tbody tr", "thumbnailno worker")
	b.press("Services")
	b.sees("tbody tr", "notebookwebcrashing")
	b.sees("tbody pre", "Address already in use")
	b.press("Schedules")
	b.sees("tbody tr", "nightlyfailing")
	b.press("Pause")
	b.sees("tbody tr", "weeklypaused")
	b.confirm("Run now", "weekly in the queue default")
	b.sees(".toast", "Submitted weekly@")
}

func TestEveryPageFitsInLightDarkAndOnAPhone(t *testing.T) {
	s := newSite(t)
	s.mailing()
	s.encoding()
	s.breakThings()
	b := s.open("")
	for _, look := range []struct {
		name, theme string
		width       int64
	}{{"light", "light", 1280}, {"dark", "dark", 1280}, {"phone", "light", 375}} {
		b.do(chromedp.EmulateViewport(look.width, 800))
		evaluate[bool](b, fmt.Sprintf(`(localStorage.setItem("theme", %q), true)`, look.theme))
		for name, path := range map[string]string{
			"overview": "", "jobs": "/jobs", "failed": "/jobs?state=failed&type=mail&text=mailbox", "errors": "/errors", "job": "/jobs/film.encode-77", "blocked": "/jobs/film.join",
			"submit": "/submit", "batches": "/batches", "batch": "/batches/newsletter", "pipeline": "/pipelines/film", "services": "/services", "types": "/types",
			"type": "/types/mail", "detector": "/types/vacuum", "workers": "/workers", "schedules": "/schedules", "settings": "/settings", "config": "/settings/web", "tenant": "/tenants/acme",
		} {
			b.load(chromedp.Navigate(s.Admin.HTTPURL() + "/plugin" + path))
			b.await(`document.querySelector("main h1")`)
			outside := evaluate[string](b, `[document.documentElement, ...document.querySelectorAll(".masthead *, nav [aria-current], .scroller:not(:has(svg))")]
				.filter((node) => node.getBoundingClientRect().right > innerWidth + 1 || (node.matches("html, .scroller") && node.scrollWidth > node.clientWidth + 1))
				.map((node) => node.textContent.slice(0, 60)).join("; ")`)
			if outside != "" {
				t.Errorf("%s, %s: this does not fit: %s", name, look.name, outside)
			}
			if name == "types" {
				expect.Contains(t, evaluate[string](b, `document.querySelector("thead").innerText`), "Failed")
				expect.Contains(t, evaluate[string](b, `document.querySelector(".masthead").innerText`), "Theme")
			}
			if *screenshots != "" {
				b.await("performance.now() > 400")
				expect.NoError(t, os.WriteFile(filepath.Join(*screenshots, look.name+"-"+name+".png"), run(b, chromedp.FullScreenshot(100)), 0o644))
			}
		}
	}
}
