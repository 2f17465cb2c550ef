//go:build browser

package browser

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

func TestATypeIsDetectedExecutedRefreshedAndPaused(t *testing.T) {
	s := newSite(t)
	b := s.open("/types")
	b.sees("tbody", markup)
	b.press("found")
	b.press("Detect")
	b.sees(`[aria-label="Proposals"]`, markup)
	expect.Equal(t, len(expect.Must(s.Client.IDs(t.Context(), client.Filter{}))), 0)
	b.press("Detect and execute")
	b.sees(`[aria-label="Last good runs"] tbody`, "completed")
	b.press("Refresh schema")
	b.sees(".toast", "version 0")
	b.press("Pause")
	b.sees("h1", "paused")
	expect.Equal(t, expect.Must(s.Client.Type(t.Context(), "found")).Paused, true)
}

func TestAScheduleIsAddedAndAWorkerDrained(t *testing.T) {
	s := newSite(t)
	b := s.open("/schedules")
	b.press("Add a schedule")
	for name, text := range map[string]string{"name": "nightly", "type": "found", "cron": "0 3 * * *"} {
		b.fill(name, text)
	}
	b.press("Save")
	b.sees("tbody", "0 3 * * *")
	b.press("Workers")
	b.press("Drain")
	b.sees("dialog[open]", "w1")
	b.press("Drain")
	b.sees(".empty", "muster worker run")
}

func TestALostConnectionIsSaidPlainlyAndMendsItself(t *testing.T) {
	config := scheduler.Config{InMemory: true, HTTPListen: testproc.FreeAddress()}
	admin := expect.Must(scheduler.Start(t.Context(), config))
	b := openTab(t, admin.HTTPURL())
	b.sees(".empty", "No worker serves this queue")
	expect.NoError(t, admin.Close())
	b.sees(".offline", "connection to Muster is lost")
	mustertest.StartWith(t, config)
	b.await(`document.querySelector(".offline").textContent === ""`)
}

func TestEveryPageFitsAPhone(t *testing.T) {
	s := newSite(t)
	id := s.submit(client.NewJob{
		Type: "flaky", ID: strings.Repeat("x", 120), Tenant: strings.Repeat("t", 200),
		Batch: strings.Repeat("b", 120), Tags: map[string]string{"long": strings.Repeat("v", 200)},
	})
	s.ended(id)
	b := s.open("")
	b.do(chromedp.EmulateViewport(375, 700))
	for _, path := range []string{
		"", "/jobs", "/jobs?tag=a=b", "/jobs/" + id, "/submit", "/batches", "/batches/" + strings.Repeat("b", 120),
		"/services", "/tenants/t", "/types", "/types/found", "/workers", "/schedules", "/settings", "/settings/configured",
	} {
		b.load(chromedp.Navigate(s.Admin.HTTPURL() + "/plugin" + path))
		b.await(`document.querySelector("h1")`)
		if width := evaluate[int](b, "document.documentElement.scrollWidth"); width > 375 {
			t.Errorf("/plugin%s is %d wide", path, width)
		}
	}
}

func TestAnotherSitesPageCannotMakeTheBrowserSubmit(t *testing.T) {
	s := newSite(t)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html>") }))
	defer other.Close()
	sent := fmt.Sprintf(`fetch("%s/api/v1/queues/default/jobs", {method: "POST", mode: "no-cors", body: '{"type": "slow"}'}).then(() => true, () => true)`, s.Admin.HTTPURL())
	evaluate[bool](openTab(t, other.URL), sent)
	expect.Equal(t, len(expect.Must(s.Client.IDs(t.Context(), client.Filter{}))), 0)
	evaluate[bool](s.open(""), sent)
	expect.Equal(t, len(expect.Must(s.Client.IDs(t.Context(), client.Filter{}))), 1)
}

func TestAServiceIsStartedReachedAndStoppedUnderAQuota(t *testing.T) {
	s := newSite(t)
	w := s.NewWorker(worker.Config{ID: "w2", GPUs: []string{"0"}})
	worker.Serve(w, "lab", func(ctx context.Context, _ *worker.Job[struct{}]) error {
		<-ctx.Done()
		return nil
	}, worker.Health{Check: func(context.Context, *worker.Job[json.RawMessage]) error { return nil }})
	s.Run(w)

	b := s.open("/tenants/default")
	b.fill("max_gpus", "1")
	b.press("Save")
	b.sees(".toast", "Saved")
	b.press("Services")
	b.press("Start lab")
	b.fill("gpus", "2")
	b.press("Submit")
	b.sees(".alarm", "asks for 2 GPUs")
	b.fill("gpus", "1")
	b.press("Submit")
	b.sees(".facts a[target]", "http://127.0.0.1:")
	b.press("Workers")
	b.sees(`[aria-label="w2"] .facts`, "GPUs1 of 1")
	b.press("Batch")
	b.sees(`[aria-label="w2"] .facts`, "Modebatch")
	b.press("Services")
	b.press("Stop")
	b.sees("dialog[open]", "Stop the service")
	b.press("Stop")
	b.sees(".empty", "There is no service")
}

func TestThePagesAskForATokenAndShowASubmitterItsOwnJobs(t *testing.T) {
	file := filepath.Join(t.TempDir(), "auth.json")
	token := expect.Must(access.Create(file, access.Grant{Name: "ada", Role: access.Submitter}))
	m := mustertest.StartWith(t, scheduler.Config{InMemory: true, HTTPListen: "127.0.0.1:0", AuthFile: file})
	expect.Must(m.Client.Submit(t.Context(), client.NewJob{Type: "t", ID: "theirs"}))
	b := openTab(t, m.Admin.HTTPURL())
	b.fill("token", "wrong\r")
	b.sees(".alarm", "not known")
	b.fill("token", token+"\r")
	b.sees(".empty", "There is no job yet")
	b.press("Submit a job")
	b.fill("type", "t\r")
	b.sees(".facts", "Byada")
	b.press("Cancel job")
	b.sees("h1", "canceled")
	expect.NoError(t, access.Revoke(file, "ada"))
	b.sees("h2", "Log in")
}
