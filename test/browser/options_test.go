//go:build browser

package browser

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestTheSubmitFormsFoldedOptionsReachTheJob(t *testing.T) {
	s := newSite(t)
	b := s.open("/submit?type=nobody")
	b.fill("id", "j")
	b.fill("dedupe_key", "k")
	expect.Equal(t, evaluate[bool](b, field("tags")+".checkVisibility()"), false)
	b.click("summary")
	for name, text := range map[string]string{
		"tags": "payload=" + markup, "batch": awkward, "on_duplicate": "replace", "expire": "soon", "prefer": "zone=a", "execution_timeout": "5m", "retry_limit": "unlimited",
	} {
		b.fill(name, text)
	}
	b.click("summary")
	b.press("Submit")
	b.await(`document.activeElement.matches("[name=expire][aria-invalid]")`)
	b.fill("expire", "2h\r")
	for _, fact := range []string{"Batch" + awkward, "On a duplicatereplace", "Expiresin 2 h", "Preferszone=a", "Execution timeout5m", "Retry limitunlimited"} {
		b.sees(".facts", fact)
	}

	s.submit(client.NewJob{Type: "nobody", DedupeKey: "k", OnDuplicate: "replace", Payload: "newer"})
	b.sees(`[aria-label="Payload"]`, "newer")
	s.submit(client.NewJob{Type: "nobody"})
	b.press("payload=" + markup)
	b.rows(1)
	expect.Equal(t, b.value("tag"), "payload="+markup)
}

func TestAChangeOfAJobTouchesOnlyWhatWasEdited(t *testing.T) {
	s := newSite(t)
	id := s.submit(client.NewJob{Type: "nobody", Delay: time.Hour, CPUs: 2, Tags: map[string]string{"old": "1", "kept": "2"}, Resources: map[string]int{"disk": 1}})
	b := s.open("/jobs/" + id)
	b.press("Change")
	b.fill("tags", "kept=2"+kb.Enter+"a.b=c=d")
	b.click("summary")
	b.fill("cpus", " ")
	b.fill("memory", "2GiB")
	b.fill("resources", "licence=3")
	expect.NoError(t, s.Client.SetJobs(t.Context(), client.Settings{"priority": 9, "tags.other": "3"}, id))
	b.fill("start", "whenever\r")
	b.sees(".fault", "whenever")
	b.fill("start", "2099-01-31T09:00\r")
	b.sees(".toast", "Changed")
	job := s.job(id)
	expect.Equal(t, fmt.Sprint(job.Tags), "map[a.b:c=d kept:2 other:3]")
	expect.Equal(t, fmt.Sprint(job.Resources), "map[licence:3]")
	expect.Equal(t, [3]int64{int64(job.Priority), int64(job.CPUs), job.Memory}, [3]int64{9, 0, 2 << 30})
	expect.Equal(t, job.NotBefore.Format(time.RFC3339), "2099-01-31T09:00:00Z")

	b = s.open("/jobs/" + s.submit(client.NewJob{Type: "found", Payload: 1, Delay: time.Hour}))
	b.press("Change")
	b.fill("start", "now\r")
	b.sees("h1", "completed")
	expect.Equal(t, b.offers("Change"), false)
}

func TestABulkChangeKeepsToEveryFilter(t *testing.T) {
	s := newSite(t)
	submit := func(id, batch, a, b string, n int) {
		s.submit(client.NewJob{Type: "nobody", ID: id, Batch: batch, Tags: map[string]string{"a": a, "b": b}, Payload: map[string]int{"n": n}})
	}
	submit("wanted", awkward, "1,2", "x", 5)
	submit("batch", "other", "1,2", "x", 5)
	submit("first", awkward, "1", "x", 5)
	submit("second", awkward, "1,2", "y", 5)
	submit("where", awkward, "1,2", "x", 1)

	b := s.open("/jobs")
	b.press("More filters")
	b.fill("batch", awkward+"\r")
	b.rows(4)
	b.fill("tag", "a=1,2\r")
	b.rows(3)
	b.await(`(document.querySelectorAll("[name=tag]")[1].focus(), true)`)
	b.do(chromedp.KeyEvent("b=x\r"))
	b.rows(2)
	b.fill("where", "n>2\r")
	b.sees(".alarm", "is not a condition")
	expect.Equal(t, b.has(".card header button:enabled"), false)
	b.fill("where", "payload.n>2\r")
	b.rows(1)
	b.click(`.chip[data-state="pending"]`)
	b.load(chromedp.Reload())
	b.rows(1)

	b.fill("priority", "-3")
	b.confirm("Set priority of all matching", "in the batch "+awkward+", with the tag a=1,2, with the tag b=x, where payload.n>2 that is pending")
	b.sees(".toast", "Changed 1 job in the queue default.")
	expect.Equal(t, s.job("wanted").Priority, -3)

	// The question is about this filter, wherever the page goes meanwhile.
	b.press("Cancel all matching")
	b.sees("dialog[open]", "where payload.n>2")
	b.await(`(history.go(-4), true)`)
	b.rows(3)
	b.click(`dialog [value="yes"]`)
	b.sees(".toast", "Canceled 1 job in")
	expect.Equal(t, s.job("wanted").State, client.Canceled)
}

func TestABulkRetryKeepsToAnErrorAWorkerAndATime(t *testing.T) {
	s := newSite(t)
	s.ended(s.submit(client.NewJob{Type: "flaky"}))
	expect.NoError(t, s.Client.Cancel(t.Context(), s.submit(client.NewJob{Type: "nobody"})))
	for _, filter := range []string{"error=nothing", "worker=w9", "since=2099-01-01", "until=1h"} {
		b := s.open("/jobs?" + filter)
		b.sees(".empty", "No job matches")
		b.sees(".chip", "failed0")
		b.sees(".chip", "canceled0")
		b.sees("button:disabled", "Retry all matching")
	}
	b := s.open("/jobs?error=ONERROR&worker=w1&since=1h")
	b.confirm("Retry all matching", "whose error has ONERROR")
	b.sees(".toast", "Retried 1 job in")
}

func TestASkippedStepIsNoFailure(t *testing.T) {
	s := newSite(t)
	expect.Must(s.Client.SubmitPipeline(t.Context(), client.NewPipeline{ID: "p", Steps: []client.Step{
		{Name: "build", Type: "found", Payload: 1}, {Name: "alert", Type: "found", Needs: []string{"build"}, When: client.WhenFailed},
	}}))
	b := s.open("/jobs/p.alert")
	b.sees("h1", "skipped")
	b.sees(".graph", "alertskipped")
	b.sees(".facts", "Runs whenafter a failure")
	expect.Equal(t, b.offers("Retry") || b.has(".bad"), false)
	b.press("p")
	b.sees("h1", "completed")
	expect.Equal(t, b.offers("Retry"), false)
	b.press("canceled1")
	b.sees("tbody .badge", "skipped")
	expect.Equal(t, b.has("tbody .bad"), false)
}

func TestAnEditOfAScheduleKeepsItsOptionsAndSteps(t *testing.T) {
	s := newSite(t)
	options := client.Options{
		Tags: map[string]string{"result": markup}, Batch: awkward, Delay: time.Minute, Expire: time.Hour, Prefer: map[string]string{"zone": "a"},
		GPUs: -1, Memory: 1 << 30, ExecutionTimeout: -1, RetryLimit: new(0), Priority: new(2), Tenant: "acme",
	}
	job := &pb.Schedule{Name: "job", Type: "found", Payload: "1", Cron: "@yearly"}
	expect.NoError(t, api.GiveOptions(job, options))
	line := expect.Must(s.Client.SchedulePipeline(t.Context(), &pb.Schedule{Name: "line", Cron: "@yearly"}, client.NewPipeline{
		Tenant: "acme", Options: client.Options{Priority: new(2), Tags: options.Tags},
		Steps: []client.Step{
			{Name: "constructor", Type: "found", Payload: json.RawMessage("12345678901234567890"), Options: options},
			{Name: "tidy", Type: "slow", Needs: []string{"constructor"}, When: client.WhenAlways, Priority: 5},
		},
	}))

	for _, before := range []*pb.Schedule{line, expect.Must(s.Client.AddSchedule(t.Context(), job))} {
		b := s.open("/schedules")
		b.press(before.Name)
		b.sees(".facts", "Tagsresult="+markup)
		b.sees(".facts", "Execution timeoutnone")
		if len(before.Steps) > 0 {
			b.sees(".facts", "SteptidyTypeslowNeedsconstructorRuns whenalwaysPriority5")
		}
		b.press("Edit")
		b.fill("cron", "@monthly\r")
		b.sees(".toast", "Saved")
		schedules := expect.Must(s.Client.Schedules(t.Context()))
		after := schedules[len(schedules)-1]
		expect.Equal(t, after.Cron, "@monthly")
		after.Cron, after.NextTick = before.Cron, before.NextTick
		expect.Equal(t, string(wire.Readable(after)), string(wire.Readable(before)))
		expect.NoError(t, s.Client.RemoveSchedule(t.Context(), before.Name))
	}
}
