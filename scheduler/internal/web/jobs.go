package web

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"strconv"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
)

const plainText = "text/plain; charset=utf-8"

func jobRoutes() []route {
	return []route{
		endpoint("GET /queues/{queue}/jobs", "listJobs", "List jobs, newest first", listJobs),
		endpoint("POST /queues/{queue}/jobs", "submitJob", "Submit a job", submitJob).creating(),
		endpoint("POST /queues/{queue}/submit", "submitJobs", "Submit many jobs", submitJobs),
		endpoint("POST /queues/{queue}/cancel", "cancelJobs", "Cancel jobs, by id or by filter", cancelJobs),
		endpoint("POST /queues/{queue}/retry", "retryJobs", "Run failed, canceled or stale jobs again, by id or by filter", retryJobs),
		endpoint("POST /queues/{queue}/set", "setJobs", "Change pending jobs in place, by id or by filter", setJobs),
		endpoint("POST /queues/{queue}/wait", "waitJobs", "Wait for some jobs to end, or for the queue to have no live job", waitJobs),
		endpoint("GET /queues/{queue}/jobs/{id}", "showJob", "Show a job, and why it waits", awaited((*client.Client).Wait, (*client.Client).Job)),
		endpoint("PATCH /queues/{queue}/jobs/{id}", "setJob", "Change a pending job in place, as in {\"priority\": 5}", func(ctx context.Context, c *call, body jobChanges) (client.Job, error) {
			return c.jobAfter(ctx, c.SetJobs(ctx, body.settings(), c.path("id")))
		}),
		stream("GET /queues/{queue}/jobs/{id}/payload", "showPayload", "Give a job's payload, byte for byte", jsonType,
			jobText("payload", func(job client.Job) json.RawMessage { return job.Payload })),
		stream("GET /queues/{queue}/jobs/{id}/result", "showResult", "Give a job's result, byte for byte", jsonType,
			jobText("result", func(job client.Job) json.RawMessage { return job.Result })),
		stream("GET /queues/{queue}/jobs/{id}/logs", "showLogs", "Give a job's log", "text/plain", showLogs),
		endpoint("POST /queues/{queue}/jobs/{id}/cancel", "cancelJob", "Cancel a job", func(ctx context.Context, c *call, body cancellation) (client.Job, error) {
			return c.jobAfter(ctx, c.CancelWithReason(ctx, body.Reason, c.path("id")))
		}),
		endpoint("POST /queues/{queue}/jobs/{id}/retry", "retryJob", "Run a failed, canceled or stale job again", func(ctx context.Context, c *call, _ none) (client.Job, error) {
			return c.jobAfter(ctx, c.Retry(ctx, c.path("id")))
		}),
	}
}

func (c *call) jobAfter(ctx context.Context, change error) (client.Job, error) {
	if change != nil {
		return client.Job{}, change
	}
	return c.Job(ctx, c.path("id"))
}

type jobFilter struct {
	State       []string  `json:"state" doc:"Any of pending, assigned, running, completed, failed, canceled and stale"`
	Type        string    `json:"type"`
	Tenant      string    `json:"tenant" doc:"default selects the jobs that name none"`
	SubmittedBy string    `json:"submitted_by" doc:"The name of a token"`
	Services    bool      `json:"services" doc:"Only those of types that are services"`
	Batch       criterion `json:"batch" doc:"The name of a batch, or the id of a pipeline, a parent or a run"`
	Tag         phrases   `json:"tag" doc:"NAME=VALUE. Repeat it for more"`
	Where       phrases   `json:"where" doc:"A condition, such as payload.lr=0.01 or result.loss<0.2. Repeat it for more"`
	Error       criterion `json:"error" doc:"Text that the error has, in any case"`
	Cause       criterion `json:"cause" doc:"The id of a cause, as the list of errors gives it"`
	Text        criterion `json:"text" doc:"Text that the id, type, summary, tags, error, payload or result has, in any case"`
	Worker      criterion `json:"worker" doc:"The id of one that had an attempt"`
	Since       criterion `json:"since" doc:"Submitted at or after this time, or this long ago. A time with no zone is in UTC"`
	Until       criterion `json:"until" doc:"Submitted before this"`
}

// A criterion cannot be empty in a body, where a script's unset variable would else select every job.
type criterion string

func (c *criterion) UnmarshalText(text []byte) error {
	if *c = criterion(text); len(text) == 0 {
		return errors.New("a value of the filter is empty: leave it out to select all")
	}
	return nil
}

func (f jobFilter) convert() (filter client.Filter, err error) {
	filter = client.Filter{
		Type: f.Type, Tenant: f.Tenant, Services: f.Services, SubmittedBy: f.SubmittedBy, Where: f.Where,
		Batch: string(f.Batch), Error: string(f.Error), Cause: string(f.Cause), Text: string(f.Text), Worker: string(f.Worker),
		Tags: map[string]string{},
	}
	for _, state := range f.State {
		filter.States = append(filter.States, client.State(state))
	}
	for _, text := range f.Tag {
		pair, err := api.ParsePairs(text)
		if maps.Copy(filter.Tags, pair); err != nil {
			return filter, badField("tag", err)
		}
	}
	if filter.Since, err = momentOf("since", string(f.Since)); err == nil {
		filter.Until, err = momentOf("until", string(f.Until))
	}
	return filter, err
}

func momentOf(field, text string) (at time.Time, err error) {
	if text == "" {
		return at, nil
	}
	if at, err = spelling.Moment(text, time.Now().UTC()); err != nil {
		return at, badField(field, err)
	}
	return at, nil
}

type jobQuery struct {
	jobFilter
	paging
	ByFailure bool `json:"by_failure" doc:"Only failed and stale jobs, by when they ended, with the latest first"`
}

func listJobs(ctx context.Context, c *call, query jobQuery) (found page[client.Job], err error) {
	filter, err := query.convert()
	if err != nil {
		return found, err
	}
	filter.ByFailure = query.ByFailure
	if filter.Limit, err = query.limit(mostItems); err != nil {
		return found, err
	}
	cursor, err := query.position()
	if err != nil {
		return found, err
	}
	if found.Items, cursor, err = c.Page(ctx, filter, cursor); cursor != 0 {
		found.NextCursor = strconv.FormatUint(cursor, 10)
	}
	return found, err
}

func jobText(what string, text func(client.Job) json.RawMessage) func(context.Context, *call, none) error {
	return func(ctx context.Context, c *call, _ none) error {
		job, err := c.Job(ctx, c.path("id"))
		if err != nil {
			return err
		}
		if len(text(job)) == 0 {
			return api.Errorf(api.ErrNotFound, "job %s is %s, and has no %s", job.ID, job.State, what)
		}
		_, err = c.open(jsonType).Write(text(job))
		return err
	}
}

type logQuery struct {
	Follow bool `json:"follow" doc:"Go on until the job ends"`
}

func showLogs(ctx context.Context, c *call, query logQuery) error {
	if _, err := c.Job(ctx, c.path("id")); err != nil {
		return err
	}
	if query.Follow {
		return c.FollowLogs(ctx, c.path("id"), c.open(plainText))
	}
	return c.Logs(ctx, c.path("id"), c.open(plainText))
}

type waitRequest struct {
	waiting
	IDs    []string   `json:"ids" doc:"With none and no filter, it waits until the queue has no live job"`
	Filter *jobFilter `json:"filter" doc:"In place of ids: the jobs that it selects now"`
}

type waitReply struct {
	Done   bool           `json:"done" required:"true" doc:"False if the time ran out"`
	States []client.State `json:"states,omitempty" doc:"Once done, one for each id; empty for a job that is not kept"`
	IDs    []string       `json:"ids,omitempty" doc:"Those that a filter selected, oldest first"`
}

func waitJobs(ctx context.Context, c *call, body waitRequest) (reply waitReply, err error) {
	if body.Wait == 0 {
		return reply, badField("wait", errors.New("say for how long, such as 30s"))
	}
	if body.Filter != nil {
		if reply.IDs, err = (selection{body.IDs, body.Filter}).resolve(ctx, c, client.States()); err != nil {
			return reply, err
		}
		body.IDs = reply.IDs
	}
	err = body.hold(ctx, func(ctx context.Context) (err error) {
		if len(body.IDs) == 0 && body.Filter == nil {
			err = c.WaitIdle(ctx)
		} else {
			reply.States, err = c.WaitAll(ctx, body.IDs)
		}
		reply.Done = err == nil
		return err
	})
	return reply, err
}
