package web_test

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3filter"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
)

func TestEveryDocumentedRouteWorksAsDocumented(t *testing.T) {
	s := newSite(t)
	s.call("GET /api/v1/openapi.json", "", 200, `"openapi"`)
	s.tourJobs()
	s.tourBatches()
	s.tourTypes()
	s.tourPlans()
	s.tourSetup()
	s.tourRemoval()
	s.tourFleet()
	// The stream has no end to validate, and so a test of its own.
	s.worked["streamEvents"] = true
	for path, item := range s.document.Paths.Map() {
		for method, operation := range item.Operations() {
			if !s.worked[operation.OperationID] {
				t.Errorf("%s %s has not been seen to give a documented success", method, path)
			}
		}
	}
}

func (s *site) tourJobs() {
	job := `{"type": "echo", "id": "a", "tenant": "acme", "payload": {"n": 1}}`
	expect.Equal(s.t, s.call("POST "+queue+"/jobs", job, 201, `"id":"a"`).header.Get("Location"), queue+"/jobs/a")
	s.call("POST "+queue+"/jobs", job, 200, `"duplicate":true`)
	s.call("GET "+queue+"/jobs/a?wait=1m", "", 200, `"state":"completed"`, `"worker":"w1"`)
	for _, part := range []string{"payload", "result", "logs", "logs?follow=true"} {
		expect.Equal(s.t, s.call("GET "+queue+"/jobs/a/"+part, "", 200).body, `{"n": 1}`)
	}
	s.call("POST "+queue+"/submit", `{"jobs": [{"type": "hang", "id": "h"}, {"type": "fail", "id": "f"}, {"type": "echo", "id": "late", "delay": "2d"}]}`, 200, `"id":"late"`)
	s.call("POST "+queue+"/wait", `{"ids": ["f", "a"], "wait": "1m"}`, 200, `"states":["failed","completed"]`)
	s.call("POST "+queue+"/wait", `{"wait": "10ms"}`, 200, `"done":false`)
	s.call("GET "+queue+"/jobs?state=pending", "", 200, `"waiting_reason":"it is delayed`)
	s.call("POST "+queue+"/jobs/h/cancel", `{"reason": "enough"}`, 200, `"state":"canceled"`, "enough")
	s.call("POST "+queue+"/jobs/h/retry", "", 200, `"id":"h"`)
	s.call("POST "+queue+"/cancel", `{"ids": ["h", "late", "a"]}`, 200, `"changed":2`, `"refused":1`, `"code":"conflict"`)
	s.call("POST "+queue+"/retry", `{"filter": {"type": "hang"}}`, 200, `"changed":1`)
	s.call("GET "+queue+"/counts?type=fail&text=BROKE", "", 200, `"completed":0,"failed":1`)
	cause := decode[struct{ Items []struct{ Cause string } }](s.call("GET "+queue+"/errors", "", 200, `"last_job":"f","error":"it broke"`)).Items[0].Cause
	s.call("GET "+queue+"/jobs?by_failure=true&cause="+cause, "", 200, `"id":"f"`)
	s.call("GET "+queue+"/errors?state=pending", "", 400)
	s.call("GET "+queue+"/events?kind=job_failed,job_stale&tenant=default&worker=w1", "", 200, `{"items":[{`, `"job":"f"`)
	s.call("GET "+queue+"/events/stream?kind=job_fail", "", 400, "job_failed")
	s.call("GET "+queue+"/types/echo/overview", "", 200, `"samples":[{`)
	s.call("GET "+queue+"/events?job=a", "", 200, `"kind":"job_completed"`)
}

func (s *site) tourBatches() {
	openapi3filter.RegisterBodyDecoder("application/x-ndjson", openapi3filter.PlainBodyDecoder)
	const sweep = queue + "/batches/sweep"
	s.call("POST "+queue+"/submit", `{"batch": "sweep", "max_running": 1, "max_failures": "unlimited", "jobs": [
		{"type": "echo", "id": "s1", "payload": {"lr": 0.01, "note": "=1+1"}, "tags": {"team": "a,b"}},
		{"type": "fail", "id": "s2", "retry_limit": 0, "execution_timeout": "1m", "prefer": {"zone": "x"}},
		{"type": "echo", "id": "s3", "delay": "1h", "expire": "2h", "dedupe_key": "k", "on_duplicate": "follow"}]}`, 200)
	s.call("POST "+queue+"/wait", `{"filter": {"batch": "sweep", "until": "2200-01-01", "type": "fail"}, "wait": "1m"}`, 200, `"states":["failed"],"ids":["s2"]`)
	s.call("POST "+queue+"/jobs", `{"type": "echo", "dedupe_key": "k", "on_duplicate": "replace", "delay": "1h", "payload": 2}`, 200, `"id":"s3"`, `"replaced":true`)
	s.call("PATCH "+queue+"/jobs/s3", `{"priority": 5, "tags.team": "c"}`, 200, `"priority":5`, `"tags":{"team":"c"}`, `"payload":2`)
	s.call("POST "+queue+"/set", `{"filter": {"tag": ["team=c"]}, "set": {"delay": "2h", "tags": null}}`, 200, `"changed":1`)
	s.call("POST "+queue+"/cancel", `{"filter": {"batch": ""}}`, 400, "is empty")
	s.call("GET "+queue+"/jobs?tag=team=a,b&where=payload.lr=0.01&where=result.lr<1&worker=w1&since=1h", "", 200, `"id":"s1"`)
	s.call("GET "+queue+"/jobs?where=lr", "", 400, "payload.lr=0.01")
	s.call("PATCH "+sweep, `{"settings": {"max_running": 2}}`, 200, `"max_running":2`)
	s.call("POST "+sweep+"/cancel", `{"reason": "enough"}`, 200, `"canceled":1`)
	s.call("POST "+sweep+"/retry", "", 200, `"changed":1`)
	s.call("GET "+sweep+"?wait=1m", "", 200, `"state":"failed"`, `"completed":1,"failed":1,"canceled":1`, `"jobs":1}]`)
	s.call("GET "+queue+"/batches?kind=named", "", 200, `"name":"sweep"`)
	s.call("GET "+sweep+"/results", "", 200, `{"id":"s1"`, "\n"+`{"id":"s3"`)
	s.call("GET "+sweep+"/results.csv", "", 200, "id,state,error,payload.lr,payload.note,payload,result.lr,result.note\ns1,completed,,0.01,'=1+1,,0.01,'=1+1\n")
	s.call("GET "+queue+"/batches/none", "", 404)
	s.call("POST "+queue+"/batches/cut/open", `{"expected": 2, "max_running": 3}`, 200, `"state":"pending"`, `"max_running":3`)
	s.call("POST "+queue+"/batches/cut/close", "", 200, `"state":"failed"`, `"missing":2`)
}

func (s *site) tourTypes() {
	s.call("GET "+queue+"/types", "", 200, `"name":"echo"`)
	s.call("PATCH "+queue+"/types/echo", `{"settings": {"config.depth": 3, "retry_limit": "2"}}`, 200, `"key":"config.depth","value":3`)
	s.call("GET "+queue+"/types/echo", "", 200, `"key":"retry_limit","value":2`)
	s.call("POST "+queue+"/types/echo/pause", "", 200, `"paused":true`)
	s.call("POST "+queue+"/types/echo/resume", "", 200, `"paused":false`)
	s.call("POST "+queue+"/types/echo/refresh", "", 200, `"name":"depth"`)
	s.call("POST "+queue+"/types/find/detect", "{}", 200, `"dedupe_key":"one"`)
	run := decode[struct{ Run struct{ ID string } }](s.call("POST "+queue+"/types/find/detect", `{"execute": true}`, 200)).Run.ID
	s.call("GET "+queue+"/types/find/runs", "", 200, run)
	s.call("POST "+queue+"/runs/"+run+"/cancel", "{}", 204)
	s.call("GET "+queue+"/runs/"+run+"?wait=1m", "", 200, `"state":"canceled"`)
}

func (s *site) tourPlans() {
	s.call("PUT "+queue+"/schedules/nightly", `{"type": "echo", "cron": "0 3 * * *", "time_zone": "Europe/Berlin"}`, 200, `"name":"nightly"`)
	s.call("GET "+queue+"/schedules", "", 200, "Europe/Berlin")
	s.call("PUT "+queue+"/schedules/nightly", `{"cron": "@yearly", "tags": {"a": "b"}, "steps": {"z": {"type": "echo"}, "tidy": {"type": "echo", "needs": ["z"], "when": "always"}}}`,
		200, `"options":{"tags":{"a":"b"}}`, `"when":"always"`)
	s.call("DELETE "+queue+"/schedules/nightly", "", 204)
	s.call("GET /api/v1/ticks?cron=*/90+*+*+*+*", "", 200, `"warning":"the minute */90`)
	s.call("GET /api/v1/ticks?cron=@daily&from=2027-01-01&count=1", "", 200, `["2027-01-02T00:00:00Z"]`)
	s.call("POST "+queue+"/pipelines", `{"id": "p", "steps": {"one": {"type": "hang"}, "two": {"type": "echo", "needs": ["one"]}}}`, 201)
	s.call("POST "+queue+"/pipelines/p/cancel", "", 204)
	s.call("GET "+queue+"/pipelines/p?wait=1m", "", 200, `"state":"canceled"`, `"id":"p.two"`)
}

func (s *site) tourSetup() {
	const kept, setup = "/api/v1/queues/kept", `"tenants": {"acme": {"weight": 3}}, "schedules": {"s": {"type": "t", "cron": "@yearly", "paused": true}}}`
	s.call("POST "+kept+"/apply", `{"check": true, `+setup, 200, `"path":"tenants.acme.weight","action":"add"`)
	s.call("POST "+kept+"/apply", `{"settings": {"retention": "soon"}}`, 400, `"fields":{"settings.retention"`)
	s.call("POST "+kept+"/apply", "{"+setup, 200, "schedules.s")
	s.call("POST "+kept+"/apply", `{"prune": true, `+setup, 200, `"differences":[]`)
	s.call("GET "+kept+"/setup", "", 200, `"paused":true`)
	s.call("POST "+kept+"/schedules/s/run", "", 200, `"last_job":"s@`)
	s.call("POST "+kept+"/schedules/s/run", "", 409, "still pending")
	s.call("POST "+kept+"/schedules/s/resume", "", 200, `"state":"no_worker"`)
	s.call("POST "+kept+"/schedules/s/pause", "", 200, `"state":"paused"`)
	s.call("GET /api/v1/status", "", 200, `"kind":"no_worker","queue":"kept"`)
	// A worker is lost only after its timeout, which the script apply.txtar waits for.
	s.call("POST "+queue+"/workers/w1/forget", "", 409, "is not lost")
	s.worked["forgetWorker"] = true
}

func (s *site) tourRemoval() {
	const spare = "/api/v1/queues/spare"
	s.call("POST "+spare+"/submit", `{"jobs": [{"type": "old", "tenant": "gone"}, {"type": "new", "tenant": "gone"}, {"type": "new"}]}`, 200)
	s.call("DELETE "+spare+"/types/old", "", 409, "1 live job")
	s.call("DELETE "+spare+"/types/old?dry_run=true&force=true", "", 200, `"live_jobs":1`)
	s.call("DELETE "+spare+"/types/old?force=true", "", 200, `"live_jobs":1`)
	s.call("DELETE "+spare+"/tenants/gone", `{"force": true}`, 200, `"live_jobs":1`)
	s.call("DELETE "+spare+"?force=true", "", 200, `"live_jobs":1`)
	s.call("DELETE "+spare, "", 404)
}

func (s *site) tourFleet() {
	s.call("PATCH "+queue, `{"settings": {"retention": "3d", "context.site": "north"}}`, 200, `"value":"north"`)
	s.call("GET "+queue, "", 200, `"owner":"one"`)
	s.call("PATCH "+queue+"/tenants/acme", `{"settings": {"weight": 3}}`, 200, `"weight":3`)
	s.call("GET "+queue+"/tenants", "", 200, `"name":"acme"`)
	s.call("POST "+queue+"/repair", "", 200, `"queue":"default"`)
	s.call("GET "+queue+"/overview", "", 200, `"samples"`)
	s.call("GET "+queue+"/metrics", "", 200, `"wait_seconds"`)
	for form, key := range map[string]string{"policy": "retry_limit", "queue": "retention", "tenant": "weight"} {
		s.call("GET /api/v1/forms/"+form, "", 200, key)
	}
	s.call("GET "+queue+"/workers", "", 200, `"id":"w1"`)
	s.call("GET "+queue+"/tenants/acme", "", 200, `"key":"max_gpus","value":"unlimited"`)
	s.call("POST "+queue+"/jobs", `{"type": "echo", "id": "gang", "nodes": 2, "gpus": 1}`, 201)
	s.call("GET "+queue+"/jobs/gang", "", 200, `"nodes":2,"gpus":1`, "can never fit")
	s.call("GET "+queue+"/jobs?services=true", "", 200, `"items":[]`)
	s.call("POST "+queue+"/workers/w1/mode", `{"mode": "service"}`, 204)
	s.call("POST "+queue+"/workers/w1/drain", "", 204)
	s.call("GET /api/v1/caller", "", 200, `{"name":"anonymous","role":"operator"}`)
	s.call("GET /api/v1/status", "", 200, `"owner":"one"`)
	s.call("GET /api/v1/queues", "", 200, `"name":"default"`)
	s.call("POST /api/v1/admins/one/stop", "", 204)
	expect.Eventually(s.t, "it has stopped", func() bool { return strings.Contains(s.call("GET /api/v1/admins", "", 200).body, "stopped") })
	s.call("POST /api/v1/admins/one/start", "", 204)
}

func TestARefusalHasItsStatusAndNamesItsCause(t *testing.T) {
	s := newSite(t)
	s.call("POST "+queue+"/jobs", `{"type": "nobody", "id": "waits"}`, 201, "no worker offers")
	s.call("PATCH "+queue, `{"settings": {"max_backlog": 1}}`, 200)
	for _, test := range []struct {
		line, body string
		status     int
		says       string
	}{
		{"POST /jobs", `{"type": "echo"}`, 429, "max_backlog"},
		{"POST /jobs", `{"type": "echo"`, 400, "not JSON"},
		{"POST /jobs", "{\"type\": \"\xff\"}", 400, "not UTF-8"},
		{"POST /jobs", `{"type": "echo"} {}`, 400, "not JSON"},
		{"POST /jobs", `[]`, 400, "takes a JSON object"},
		{"POST /jobs", `{"type": "echo", "prio": 1}`, 400, `unknown field \"prio\"`},
		{"POST /jobs", `{"type": "echo", "priority": "high"}`, 400, `"fields":{"priority":`},
		{"POST /jobs", `{"type": "echo", "delay": "soon"}`, 400, `"fields":{"delay":`},
		{"POST /jobs", `{"type": "a.b"}`, 400, "job type"},
		{"POST /jobs", `{}`, 400, `"fields":{"type":`},
		{"POST /jobs", `{"type": "echo", "payload": "` + strings.Repeat("x", 300<<10) + `"}`, 400, "256 KiB"},
		{"POST /jobs", strings.Repeat(" ", 4<<20+1), 413, "4 MiB"},
		{"GET /jobs?stat=failed", "", 400, `did you mean \"state\"`},
		{"GET /jobs?state=lost", "", 400, "not a state"},
		{"GET /jobs?limit=5000", "", 400, "at most 1000"},
		{"GET /jobs?cursor=x", "", 400, `"fields":{"cursor":`},
		{"GET /jobs/nothing", "", 404, "no job"},
		{"GET /jobs/waits/result", "", 404, "has no result"},
		{"POST /jobs/waits/retry", "", 409, "pending"},
		{"POST /cancel", "{}", 400, "ids or a filter"},
		{"POST /runs/waits/cancel", "", 404, "no run"},
		{"POST /types/eco/pause", "", 404, `did you mean \"echo\"`},
		{"PATCH /types/echo", `{"settings": {"config.depth": 10, "retry_limit": -1}}`, 400, `"fields":{"config.depth":`},
		{"PUT /schedules/s", `{"type": "echo", "cron": "often"}`, 400, `"fields":{"cron":`},
	} {
		s.call(strings.Replace(test.line, " ", " "+queue, 1), test.body, test.status, test.says)
	}
	s.call("GET /api/v1/queues/a*b/jobs", "", 400, "queue")
	expect.Contains(t, s.send(s.request("GET /api/v1/nothing", "")).body, `{"error":{"code":"not_found"`)
	wrong := s.send(s.request("DELETE "+queue+"/jobs", ""))
	expect.Equal(t, fmt.Sprint(wrong.status, wrong.header["Allow"]), "405 [GET, POST]")
}

func TestTheSecondOfTwoSavesGetsAConflictAndNoSecretComesBack(t *testing.T) {
	s := newSite(t)
	saved := s.call("PATCH "+queue+"/types/echo", `{"revision": 0, "settings": {"config.password": "hunter2"}}`, 200, `"revision":1`)
	s.call("PATCH "+queue+"/types/echo", `{"revision": 0, "settings": {"config.depth": 5}}`, 409, "someone else")
	s.call("PATCH "+queue+"/types/echo", `{"revision": 0, "settings": {"config.password": "hunter2"}}`, 409)
	shown := s.call("GET "+queue+"/types/echo", "", 200, `"key":"config.depth","value":2`)
	expect.Equal(t, strings.Contains(saved.body+shown.body+s.call("GET "+queue+"/events", "", 200).body, "hunter2"), false)

	change := `{"revision": 0, "settings": {"retention": "1h"}}`
	s.call("PATCH "+queue, change, 200)
	s.call("PATCH "+queue, change, 200)
	s.call("PATCH "+queue, `{"revision": 0, "settings": {"retention": "2h"}}`, 409)
}

func TestCursorsGiveEachItemOnceWhileMoreArrive(t *testing.T) {
	s := newSite(t)
	for i := range 7 {
		s.call("POST /api/v1/queues/other/jobs", fmt.Sprintf(`{"type": "t%d", "id": "t%[1]d"}`, i), 201)
	}
	for _, list := range [][2]string{{"types", "t0t1t2t3t4t5t6"}, {"jobs", "t6t5t4t3t2t1t0"}} {
		got := ""
		for cursor := ""; cursor != "" || got == ""; {
			page := decode[struct {
				Items []struct{ ID, Name string }
				Next  string `json:"next_cursor"`
			}](s.call("GET /api/v1/queues/other/"+list[0]+"?limit=3&cursor="+cursor, "", 200))
			for _, item := range page.Items {
				got += item.ID + item.Name
			}
			if cursor = page.Next; list[0] == "jobs" {
				s.call("POST /api/v1/queues/other/jobs", `{"type": "t0"}`, 201)
			}
		}
		expect.Equal(t, got, list[1])
	}
}

func TestAnIDOfAnyShapeHasARouteOfItsOwn(t *testing.T) {
	s := newSite(t)
	for _, id := range []string{"a/b", "a?b#c", "100%", "é", ".", ".."} {
		created := s.send(s.request("POST "+queue+"/jobs", fmt.Sprintf(`{"type": "echo", "id": %q}`, id)))
		if strings.Trim(id, ".") == "" {
			expect.Equal(t, created.status, 400)
			continue
		}
		expect.Equal(t, decode[client.Job](s.send(s.request("GET "+created.header.Get("Location"), ""))).ID, id)
	}
}

func TestTheEventStreamStartsNowOrWhereItLeftOff(t *testing.T) {
	s := newSite(t)
	open := func(lastID, filter string) (next func() (id, data string)) {
		request := s.request("GET "+queue+"/events/stream"+filter, "")
		request.Header.Set("Last-Event-ID", lastID)
		response := expect.Must(http.DefaultClient.Do(request)) //nolint:bodyclose // Cleanup closes it.
		t.Cleanup(func() { _ = response.Body.Close() })
		expect.Equal(t, response.Header.Get("Content-Type"), "text/event-stream")
		lines := bufio.NewReader(response.Body)
		return func() (id, data string) {
			id, data = expect.Must(lines.ReadString('\n')), expect.Must(lines.ReadString('\n'))
			expect.Equal(t, expect.Must(lines.ReadString('\n')), "\n")
			return strings.TrimSpace(strings.TrimPrefix(id, "id:")), data
		}
	}
	next := open("", "")
	s.call("POST "+queue+"/jobs", `{"type": "echo", "id": "a", "tenant": "two\n\nlines"}`, 201)
	id, data := next()
	expect.Contains(t, data, `"kind":"job_submitted"`, `two\n\nlines`)
	_, data = open(id, "")()
	expect.Contains(t, data, `"kind":"job_assigned"`)
	s.call("POST "+queue+"/jobs", `{"type": "fail", "id": "f"}`, 201)
	_, data = open(id, "?kind=job_completed,job_failed&tenant=default")()
	expect.Contains(t, data, `"kind":"job_failed"`, `"job":"f"`)
}
