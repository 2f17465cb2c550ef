package web_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/muster/muster/internal/expect"
)

func TestMetricsCountWhatHappened(t *testing.T) {
	s := newSite(t)
	s.call("POST "+queue+"/submit", `{"jobs": [{"type": "echo", "id": "a"}, {"type": "echo", "id": "b"}, {"type": "fail", "id": "f"}, {"type": "hang"}, {"type": "nobody"}]}`, 200)
	s.call("POST "+queue+"/wait", `{"ids": ["a", "b", "f"], "wait": "1m"}`, 200)
	s.call("POST "+queue+"/types/find/detect", `{"execute": true}`, 200)
	s.call("PUT "+queue+"/schedules/yearly", `{"type": "echo", "cron": "@yearly"}`, 200)
	scrape := s.send(s.request("GET /metrics", "")).body
	expect.Contains(t, scrape,
		`muster_problems{kind="stalled",queue="default"} 0`, `muster_problems{kind="no_worker",queue="default"} 2`, `muster_jobs_ready_or_running{queue="default",type="hang"} 1`,
		`muster_schedule_last_success_timestamp_seconds{queue="default",schedule="yearly"} 0`,
		"muster_admin_ready 1\n", `muster_workers{queue="default"} 1`, `muster_worker_slots{queue="default"} 4`, `muster_worker_slots_used{queue="default"} 1`,
		`muster_jobs{queue="default",state="pending",type="nobody"} 1`, `muster_takeovers_total{queue="default"} 0`,
		`muster_jobs_finished_total{outcome="completed",queue="default",type="echo"} 2`, `muster_jobs_finished_total{outcome="failed",queue="default",type="fail"} 1`,
		`muster_job_wait_seconds_count{queue="default",type="echo"} 2`, `muster_job_run_seconds_bucket{queue="default",type="echo",le="+Inf"} 2`,
		`muster_detections_total{outcome="good",queue="default",type="find"} 1`, `muster_oldest_wait_seconds{queue="default",type="echo"} 0`+"\n")
	for _, series := range []string{`muster_oldest_wait_seconds{queue="default",type="nobody"}`, `muster_commit_duration_seconds_count{queue="default"}`} {
		expect.Contains(t, scrape, series)
		expect.Equal(t, strings.Contains(scrape, series+" 0\n"), false)
	}
	expect.Equal(t, fmt.Sprint(expect.Must(promlint.New(strings.NewReader(scrape)).Lint())), "[]")

	rules := string(expect.Must(os.ReadFile("../../../examples/prometheus/alerts.yaml")))
	expect.Contains(t, scrape, regexp.MustCompile(`muster_\w+`).FindAllString(rules, -1)...)
}

func TestTypesPastAHundredShareTheirSeriesAndTenantsHaveNone(t *testing.T) {
	s := newSite(t)
	var jobs []string
	for i := range 150 {
		jobs = append(jobs, fmt.Sprintf(`{"type": "t%d", "tenant": "tenant%[1]d"}`, i))
	}
	s.call("POST /api/v1/queues/wide/submit", `{"jobs": [`+strings.Join(jobs, ",")+`]}`, 200)
	scrape := s.send(s.request("GET /metrics", "")).body
	expect.Equal(t, strings.Count(scrape, `muster_jobs_submitted_total{queue="wide"`), 101)
	expect.Contains(t, scrape, `muster_jobs_submitted_total{queue="wide",type="(other)"} 50`)
	expect.Equal(t, strings.Contains(scrape, "tenant"), false)
}
