package scheduler_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

var roles = []access.Role{access.Operator, access.Submitter, access.Worker, access.Viewer, access.Metrics}

// A guarded Muster has a token for each role, named as the role is.
type guarded struct {
	*mustertest.Muster
	t      *testing.T
	file   string
	tokens map[access.Role]string
}

func newGuarded(t *testing.T, config scheduler.Config) *guarded {
	t.Parallel()
	g := &guarded{t: t, file: filepath.Join(t.TempDir(), "auth.json"), tokens: map[access.Role]string{}}
	for _, role := range roles {
		g.tokens[role] = g.create(access.Grant{Name: string(role), Role: role})
	}
	config.InMemory, config.AuthFile, config.HTTPListen = true, g.file, "127.0.0.1:0"
	if config.NATSURL == "" {
		config.NATSListen = "127.0.0.1:0"
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	g.Muster = mustertest.StartWith(t, config)
	return g
}

func (g *guarded) create(grant access.Grant) string { return expect.Must(access.Create(g.file, grant)) }

func (g *guarded) client(token string) *client.Client {
	c := expect.Must(client.Connect(client.Config{Server: g.Admin.NATSURL(), Token: token}))
	g.t.Cleanup(c.Close)
	return c
}

func (g *guarded) raw(token string) *nats.Conn {
	conn := expect.Must(nats.Connect(g.Admin.NATSURL(), nats.Token(token), nats.CustomInboxPrefix("_INBOX."+access.NameIn(token)), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})))
	g.t.Cleanup(conn.Close)
	return conn
}

// echo runs a worker of its own connection, whose jobs log and return their payloads.
func (g *guarded) echo(config worker.Config) {
	config.Server, config.Logger = cmp.Or(config.Server, g.Admin.NATSURL()), slog.New(slog.DiscardHandler)
	w := worker.New(config)
	worker.Handle(w, "echo", func(_ context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
		_, err := job.Log().Write(job.Payload)
		return job.Payload, err
	})
	g.Run(w)
}

func (g *guarded) http(token, method, path, body string) (status int, reply string) {
	request := expect.Must(http.NewRequestWithContext(g.t.Context(), method, g.Admin.HTTPURL()+path, strings.NewReader(body)))
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	expect.NoError(g.t, err)
	defer response.Body.Close()
	if response.Header.Get("Content-Type") == "text/event-stream" {
		return response.StatusCode, ""
	}
	return response.StatusCode, string(expect.Must(io.ReadAll(response.Body)))
}

// A right is the first letters of the roles that have it.
type right string

func (r right) has(role access.Role) bool { return strings.Contains(string(r), string(role[:1])) }

var methodRights = map[right]string{
	"osv": "job_show job_list job_tally job_wait job_watch job_logs pipeline_show batch_list batch_show",
	"os":  "job_cancel job_compare pipeline_submit pipeline_cancel job_set batch_open batch_set batch_cancel",
	"ovm": "metrics",
	"ov":  "type_list type_show run_list run_show queue_show queue_overview worker_list tenant_show tenant_list schedule_list audit_list type_overview queue_export",
	"o": "job_retry type_set type_refresh type_detect queue_set queue_repair worker_drain worker_mode tenant_set schedule_add schedule_remove type_remove tenant_remove queue_remove " +
		"queue_plan queue_apply worker_forget schedule_run schedule_pause schedule_resume",
}

// subjectRights has what may be published and what heard. ME stands for the caller's name.
func subjectRights(t *testing.T) (publish, subscribe map[string]right) {
	publish = map[string]right{
		"muster.q.submit.t.ME": "os", "muster.q.submit.t": "o", "muster.q.submit.t.other": "", "muster.q.submit.t.anonymous": "",
		"muster.q.api.job_show": "o", "muster.q.api.job_cancel": "", "muster.q.owner": "", "_INBOX.other.x": "",
		"muster_admin.status.ME": "ov", "muster_admin.stop.ME": "o", "muster_admin.start.ME": "o", "muster_admin.stop.other": "", "muster_admin.departures": "",
		"muster.q.complete.t.ME.w": "ow", "muster.q.complete.t.other.w": "o", "muster.q.log.t.ME.w.j": "ow", "muster.q.log.t.other.w.j": "o",
		"muster_relayed.q.complete.t.ME.w": "", "muster_store.q.journal": "o", "$KV.muster-q.job.j": "o", "$JS.API.STREAM.LIST": "o", "$SRV.PING": "o",
	}
	subscribe = map[string]right{"_INBOX.ME.x": "oswvm", "muster.q.owner": "oswvm"}
	for _, subject := range []string{">", "_INBOX.other.x", "_INBOX.>", "muster.q.submit.>", "muster.q.complete.>", "muster_relay.>", "muster_store.>", "$KV.>"} {
		subscribe[subject] = "o"
	}
	for _, verb := range []string{"hello", "heartbeat", "proposals.t", "progress.t", "parent.t"} {
		publish["muster.q."+verb+".ME.w"], publish["muster.q."+verb+".other.w"] = "ow", ""
	}
	for _, verb := range []string{"describe", "detect", "execute", "cancel", "prewarm"} {
		subscribe["muster.q."+verb+".t.ME.w"], subscribe["muster.q."+verb+".t.other.w"], publish["muster.q."+verb+".t.other.w"] = "ow", "o", ""
	}
	for who, methods := range methodRights {
		for method := range strings.FieldsSeq(methods) {
			publish["muster.q.api."+method+".ME"], publish["muster.q.api."+method+".other"] = who, ""
		}
	}
	for method := range api.Audiences {
		if publish["muster.q.api."+method+".ME"]+publish["muster_admin."+method+".ME"] == "" {
			t.Errorf("the table lacks the method %s", method)
		}
	}
	return publish, subscribe
}

func TestEveryRoleAgainstEverySubject(t *testing.T) {
	g := newGuarded(t, scheduler.Config{})
	publish, subscribe := subjectRights(t)
	for _, role := range roles {
		conn := g.raw(g.tokens[role])
		try := func(verb string, rights map[string]right, act func(subject string) error) {
			for subject, who := range rights {
				before := conn.LastError()
				expect.NoError(t, errors.Join(act(strings.ReplaceAll(subject, "ME", string(role))), conn.Flush()))
				if allowed := errors.Is(conn.LastError(), before); allowed != who.has(role) {
					t.Errorf("may the %s %s %s? got %t", role, verb, subject, allowed)
				}
			}
		}
		try("publish to", publish, func(subject string) error { return conn.Publish(subject, nil) })
		try("subscribe to", subscribe, func(subject string) error {
			_, err := conn.SubscribeSync(subject)
			return err
		})
	}
	for _, token := range []string{"", "operator", g.tokens[access.Operator] + "A", "operator" + strings.TrimPrefix(g.tokens[access.Viewer], "viewer")} {
		_, err := client.Connect(client.Config{Server: g.Admin.NATSURL(), Token: token})
		expect.Error(t, err, client.ErrForbidden, "MUSTER_TOKEN")
	}
}

var routeRights = map[right]string{
	"oswvm": "showOpenAPI showCaller previewSchedule showPolicyForm showQueueForm showTenantForm",
	"osv":   "listJobs waitJobs showJob showPayload showResult showLogs showPipeline listBatches showBatch showBatchResults showBatchTable countJobs listErrors",
	"os":    "submitJob submitJobs cancelJobs cancelJob submitPipeline cancelPipeline setJobs setJob setBatch cancelBatch openBatch closeBatch",
	"ovm":   "showMetrics",
	"ov":    "showStatus listAdmins listQueues showQueue showOverview listWorkers listTenants showTenant listTypes showType listRuns showRun listSchedules listEvents streamEvents showTypeOverview exportSetup",
	"o": "stopAdmin startAdmin setQueue repairQueue drainWorker setWorkerMode setTenant retryJobs retryJob retryBatch setType pauseType resumeType refreshType detect cancelRun " +
		"saveSchedule removeSchedule removeType removeTenant removeQueue applySetup forgetWorker runSchedule pauseSchedule resumeSchedule",
}

// routeBodies are good enough to reach the question of rights.
var routeBodies = map[string]string{
	"submitJob": `{"type": "t"}`, "submitJobs": `{"jobs": [{"type": "t"}]}`, "cancelJobs": `{"ids": ["x"]}`, "retryJobs": `{"ids": ["x"]}`,
	"waitJobs": `{"ids": ["x"], "wait": "1s"}`, "submitPipeline": `{"steps": {"a": {"type": "t"}}}`, "setWorkerMode": `{"mode": "both"}`,
	"saveSchedule": `{"type": "t", "cron": "@daily"}`, "setJobs": `{"ids": ["x"], "set": {"priority": 1}}`, "setJob": `{"priority": 1}`,
}

func TestEveryRoleAgainstEveryRoute(t *testing.T) {
	g := newGuarded(t, scheduler.Config{Name: "one"})
	expect.Must(g.Client.SetType(t.Context(), "t", client.Settings{"retry_limit": 1}))
	rights := map[string]right{}
	for who, ids := range routeRights {
		for id := range strings.FieldsSeq(ids) {
			rights[id] = who
		}
	}
	var trials sync.WaitGroup
	// What the operator removes goes last, so that the other trials find it.
	var removals []func()
	try := func(method, path, body string, who right) {
		for _, role := range roles {
			// A viewer may look first, and so learn that there is nothing to change.
			looksFirst := role == access.Viewer && strings.HasSuffix(path, "/runs/x/cancel")
			if role == access.Operator && strings.Contains(path, "stop") || looksFirst {
				continue
			}
			trial := func() {
				if status, reply := g.http(g.tokens[role], method, path, body); (status != http.StatusForbidden) != who.has(role) || status >= 500 {
					t.Errorf("%s %s as the %s gave %d: %.200s", method, path, role, status, reply)
				}
			}
			if role == access.Operator && method == http.MethodDelete {
				removals = append(removals, trial)
			} else {
				trials.Go(trial)
			}
		}
		for _, token := range []string{"", g.tokens[access.Operator] + "A"} {
			if status, _ := g.http(token, method, path, body); status != http.StatusUnauthorized && !strings.HasSuffix(path, "openapi.json") {
				t.Errorf("%s %s with no good token gave %d", method, path, status)
			}
		}
	}
	var document struct {
		Paths map[string]map[string]struct{ OperationID string }
	}
	_, text := g.http("", "GET", "/api/v1/openapi.json", "")
	expect.NoError(t, json.Unmarshal([]byte(text), &document))
	fill := strings.NewReplacer("{queue}", "default", "{type}", "t", "{name}", "one", "{id}", "x", "{tenant}", "acme")
	for path, operations := range document.Paths {
		for method, operation := range operations {
			try(strings.ToUpper(method), fill.Replace(path), routeBodies[operation.OperationID], rights[operation.OperationID])
		}
	}
	try("GET", "/metrics", "", "ovm")
	try("POST", "/admin/startManager", "", "o")
	try("POST", "/admin/stopManager", "", "o")
	trials.Wait()
	for _, remove := range removals {
		remove()
	}
	for _, path := range []string{"/healthz", "/readyz", "/plugin"} {
		status, _ := g.http("", "GET", path, "")
		expect.Equal(t, status, http.StatusOK)
	}
	for _, path := range []string{"/api/v1/admins/one/stop", "/admin/stopManager"} {
		status, _ := g.http(g.tokens[access.Operator], "POST", path, "")
		expect.Equal(t, status/100, 2)
	}
}
