package scheduler_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// neighbours are two submitters of different tenants.
type neighbours struct {
	*guarded
	tokenA, tokenB string
	a, b           *client.Client
}

func newNeighbours(t *testing.T, config scheduler.Config) *neighbours {
	n := &neighbours{guarded: newGuarded(t, config)}
	n.tokenA = n.create(access.Grant{Name: "a", Role: access.Submitter, Tenant: "acme"})
	n.tokenB = n.create(access.Grant{Name: "b", Role: access.Submitter, Tenant: "globex"})
	n.a, n.b = n.client(n.tokenA), n.client(n.tokenB)
	return n
}

// fill has A submit batches, and then single jobs, until it is refused. It returns how many got in.
func (n *neighbours) fill(queue string, batch int, job func(i int) client.NewJob) (count int) {
	c := expect.Must(n.a.In(queue))
	for _, size := range []int{batch, 1} {
		for {
			jobs := make([]client.NewJob, size)
			for i := range jobs {
				jobs[i] = job(count + i)
			}
			receipts, err := c.SubmitBatch(n.t.Context(), jobs)
			if count += len(receipts); err != nil {
				expect.Error(n.t, err, client.ErrFull)
				break
			}
		}
	}
	return count
}

// flood keeps so many of A's requests open until the test ends, and returns once one has been refused with a text.
func (n *neighbours) flood(subject string, open int, refusal string, request func(i int64) []byte) {
	conn, refused := n.raw(n.tokenA), make(chan struct{}, 1)
	var sent atomic.Int64
	send := func() {
		_ = conn.PublishRequest("muster.default."+subject+".a", "_INBOX.a.flood", request(sent.Add(1)))
	}
	expect.Must(conn.Subscribe("_INBOX.a.flood", func(msg *nats.Msg) {
		if bytes.Contains(msg.Data, []byte(refusal)) {
			wake.Poke(refused)
		} else {
			send()
		}
	}))
	for range open {
		send()
	}
	expect.Receive(n.t, refused)
}

func (n *neighbours) waitingJob() string {
	return expect.Must(n.a.Submit(n.t.Context(), client.NewJob{Type: "idle"})).ID
}

func (n *neighbours) warnings() string {
	return strings.Join(expect.Must(n.client(n.tokens[access.Viewer]).Status(n.t.Context())).Warnings, "\n")
}

// othersGoOn has B, a worker and an operator each need a new queue, type, set of labels, wait, watch and HTTP request.
func (n *neighbours) othersGoOn() {
	t, ctx := n.t, n.t.Context()
	for _, queue := range []string{"default", "theirs"} {
		for _, token := range []string{n.tokenB, n.tokens[access.Operator]} {
			name := access.NameIn(token)
			waiter := expect.Must(n.client(token).In(queue)).NewWaiter(true)
			defer waiter.Close()
			job := client.NewJob{Type: "for-" + name, Payload: strings.Repeat("x", 200_000), Require: map[string]string{"for": name}}
			id := expect.Must(waiter.SubmitBatch(ctx, []client.NewJob{job}))[0].ID

			w := worker.New(worker.Config{
				Server: n.Admin.NATSURL(), Token: n.tokens[access.Worker], Queue: queue, ID: name, Labels: job.Require, Logger: slog.New(slog.DiscardHandler),
			})
			for _, typeName := range []string{job.Type, "found-for-" + name} {
				worker.Handle(w, typeName, func(context.Context, *worker.Job[string]) (int, error) { return 1, nil })
			}
			worker.Detect(w, "found-for-"+name, func(_ context.Context, _ *worker.Detection, propose func(worker.Proposal[string]) error) error {
				return propose(worker.Proposal[string]{Payload: "found"})
			})
			n.Run(w)
			expect.NoError(t, waiter.Wait(ctx))
			expect.Equal(t, waiter.Job(id).State, client.Completed)
			status, reply := n.http(token, "GET", "/api/v1/queues/"+queue+"/jobs/"+id+"?wait=1s", "")
			expect.Equal(t, fmt.Sprint(status, strings.Contains(reply, `"completed"`)), "200 true")
			expect.Eventually(t, "what the detector found has run", func() bool {
				return expect.Must(n.Connect(queue).Type(ctx, "found-for-"+name)).Jobs.Completed > 0
			})
		}
	}
	var metrics string
	// On a starved machine a scrape can time out.
	expect.Eventually(t, "the queue is scraped", func() bool {
		_, metrics = n.http(n.tokens[access.Metrics], "GET", "/metrics", "")
		return strings.Contains(metrics, `muster_queue_up{queue="default"} 1`)
	})
	expect.Contains(t, metrics, `queue="default",state="completed",type="for-b"} 1`)
}

func TestOneSubmitterFillsEachSharedLimitAndTheOthersGoOn(t *testing.T) {
	large := func(int) client.NewJob { return client.NewJob{Type: "idle", Payload: strings.Repeat("x", 256<<10-2)} }
	for name, test := range map[string]struct {
		// fill returns what A got, which must be no less than when it had the limit to itself.
		fill    func(n *neighbours) int
		want    int
		warning string
		heavy   bool
	}{
		"storage": {want: 32, warning: "an eighth of --storage-limit", fill: func(n *neighbours) int {
			count := n.fill("own", 1, large)
			_, err := expect.Must(n.b.In("refused")).SubmitPipeline(n.t.Context(), client.NewPipeline{Steps: []client.Step{
				{Name: "a", Type: "idle", Payload: large(0).Payload}, {Name: "b", Type: "idle", Payload: large(0).Payload}, {Name: "c", Type: "idle", Payload: large(0).Payload},
			}})
			expect.Error(n.t, err, client.ErrFull, "cannot make queue")
			return count
		}},
		"max_backlog": {want: 500, warning: "(max_backlog)", fill: func(n *neighbours) int {
			expect.Must(n.Client.SetQueue(n.t.Context(), client.Settings{"max_backlog": 500}))
			return n.fill("default", 100, func(int) client.NewJob { return client.NewJob{Type: "idle"} })
		}},
		"max_backlog_bytes": {want: 7, warning: "(max_backlog_bytes)", fill: func(n *neighbours) int {
			expect.Must(n.Client.SetQueue(n.t.Context(), client.Settings{"max_backlog_bytes": "2MiB"}))
			return n.fill("default", 1, large)
		}},
		"types": {want: limits.Types, warning: "the job types", fill: func(n *neighbours) int {
			return n.fill("default", 998, func(i int) client.NewJob { return client.NewJob{Type: fmt.Sprint("made-up-", i)} })
		}},
		"sets of labels": {want: limits.Classes, warning: "sets of labels", heavy: true, fill: func(n *neighbours) int {
			return n.fill("default", 1000, func(i int) client.NewJob {
				return client.NewJob{Type: "idle", Require: map[string]string{"n": fmt.Sprint(i)}}
			})
		}},
		"queues": {want: limits.Queues - 1, warning: "the queues", heavy: true, fill: func(n *neighbours) (count int) {
			for ; ; count++ {
				if _, err := expect.Must(n.a.In(fmt.Sprint("q", count))).Submit(n.t.Context(), client.NewJob{Type: "idle"}); err != nil {
					expect.Error(n.t, err, client.ErrFull)
					return count
				}
			}
		}},
		"waits": {warning: "the open waits", heavy: true, fill: func(n *neighbours) int {
			request := fmt.Appendf(nil, `{"id": %q, "await_end": true}`, n.waitingJob())
			n.flood("api.job_show", 20_100, "open waits", func(int64) []byte { return request })
			return 0
		}},
		"watches": {warning: "the watches", heavy: true, fill: func(n *neighbours) int {
			n.flood("api.job_watch", 500, "watches", func(i int64) []byte { return fmt.Appendf(nil, `{"watch": {"id": "%d"}}`, i) })
			return 0
		}},
		"HTTP requests": {warning: "HTTP requests", fill: func(n *neighbours) int {
			request := fmt.Sprintf("GET /api/v1/queues/default/jobs/%s?wait=5m HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n\r\n", n.waitingJob(), n.tokenA)
			for range 1024 {
				conn := expect.Must(new(net.Dialer).DialContext(n.t.Context(), "tcp", strings.TrimPrefix(n.Admin.HTTPURL(), "http://")))
				n.t.Cleanup(func() { _ = conn.Close() })
				expect.Must(io.WriteString(conn, request))
			}
			expect.Eventually(n.t, "all are under way", func() bool { return strings.Contains(n.warnings(), "1,024 for the token a") })
			status, _ := n.http(n.tokenA, "GET", "/api/v1/caller", "")
			expect.Equal(n.t, status, http.StatusServiceUnavailable)
			return 0
		}},
	} {
		t.Run(name, func(t *testing.T) {
			if test.heavy && testing.Short() {
				t.Skip("it takes long under the race detector")
			}
			n := newNeighbours(t, scheduler.Config{StorageLimit: 64 << 20})
			expect.Equal(t, test.fill(n), test.want)
			expect.Eventually(t, "status warns of "+test.warning, func() bool {
				return regexp.MustCompile(regexp.QuoteMeta(test.warning) + `.* for the token a \(tenant "acme"\)`).MatchString(n.warnings())
			})
			n.othersGoOn()
		})
	}
}

func TestAPipelineWhoseResultsOutgrowTheStorageEndsAndStopsNobody(t *testing.T) {
	n, ctx := newNeighbours(t, scheduler.Config{StorageLimit: 64 << 20}), t.Context()
	w := worker.New(worker.Config{Server: n.Admin.NATSURL(), Token: n.tokens[access.Worker], Slots: 2, Logger: slog.New(slog.DiscardHandler)})
	worker.Handle(w, "large", func(context.Context, *worker.Job[struct{}]) (string, error) { return strings.Repeat("x", 200_000), nil })
	n.Run(w)
	steps := []client.Step{{Name: "never", Type: "idle"}}
	for i := range 400 {
		steps = append(steps, client.Step{Name: fmt.Sprint("s", i), Type: "large"})
	}
	expect.Must(n.a.SubmitPipeline(ctx, client.NewPipeline{ID: "p", Steps: steps}))
	expect.Contains(t, expect.Must(n.a.Wait(ctx, "p.never")).Error, "no room for more results", "storage limit of 64 MiB")
	n.othersGoOn()
}

func TestARefusedRequestMakesNoQueue(t *testing.T) {
	n, ctx := newNeighbours(t, scheduler.Config{}), t.Context()
	for _, try := range []struct{ token, subject, body, want string }{
		{n.tokenA, "submit.t.a", `{`, "not JSON"},
		{n.tokenA, "submit.t.a", string(expect.Must(wire.Binary.Encode(&pb.SubmitRequest{Jobs: []*pb.NewJob{{Tenant: "globex"}}}))), "only for the tenant"},
		{n.tokenA, "submit.t.a", string(expect.Must(wire.Binary.Encode(&pb.SubmitRequest{}))), ""},
		{n.tokenA, "api.pipeline_submit.a", `{"steps": [{"name": "s", "type": "t", "needs": ["s"]}]}`, "cycle"},
		{n.tokenA, "api.pipeline_submit.a", `{"tenant": "globex", "steps": [{"name": "s", "type": "t"}]}`, "only for the tenant"},
		{n.tokens[access.Worker], "hello.worker.w", `{}`, "needs an instance"},
		{n.tokens[access.Worker], "heartbeat.worker.w", `{}`, "hello_again"},
		{n.tokens[access.Worker], "progress.t.worker.w", `{}`, "no queue"},
		{n.tokens[access.Operator], "api.queue_set.operator", `{"changes": [{"key": "retention", "value": "\"soon\""}]}`, "retention"},
		{n.tokens[access.Operator], "api.type_set.operator", `{"name": "t", "changes": [{"key": "config.x y", "value": "1"}]}`, "cannot be a config value name"},
		{n.tokens[access.Operator], "api.queue_plan.operator", `{"setup": {"settings": [{"key": "retention", "value": "\"3d\""}]}}`, "settings.retention"},
		{n.tokens[access.Operator], "api.queue_apply.operator", `{"setup": {"settings": [{"key": "retention", "value": "\"soon\""}]}}`, "soon"},
		{n.tokens[access.Operator], "api.schedule_add.operator", `{"name": "s", "type": "t", "cron": "often"}`, "often"},
	} {
		expect.Contains(t, string(expect.Must(n.raw(try.token).RequestWithContext(ctx, "muster.new."+try.subject, []byte(try.body))).Data), try.want)
	}
	status, _ := n.http(n.tokenA, "POST", "/api/v1/queues/new/jobs", `{"type": "t", "tenant": "globex"}`)
	expect.Equal(t, status, http.StatusForbidden)
	expect.Equal(t, len(expect.Must(n.Client.Status(ctx)).Queues), 1)
	expect.Equal(t, len(streamNames(t, n.Muster)), 6)
	_, err := expect.Must(n.a.In("defaulf")).Job(ctx, "j")
	expect.Equal(t, strings.Contains(err.Error(), "default"), false)
}
