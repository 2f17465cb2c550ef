package web

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"iter"
	"mime"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

func batchRoutes() []route {
	return []route{
		endpoint("GET /queues/{queue}/batches", "listBatches", "List batches, newest first", listBatches),
		endpoint("GET /queues/{queue}/batches/{id}", "showBatch", "Show a batch: a named one, or a pipeline, a parent or a run by its id",
			awaited((*client.Client).WaitBatch, (*client.Client).Batch)),
		endpoint("PATCH /queues/{queue}/batches/{id}", "setBatch", "Change a batch's limits", func(ctx context.Context, c *call, body batchSettings) (*pb.BatchInfo, error) {
			return c.SetBatch(ctx, c.path("id"), body.Settings.settings())
		}),
		endpoint("POST /queues/{queue}/batches/{id}/open", "openBatch", "Make a named batch if need be, and keep it from ending while its jobs are being submitted",
			func(ctx context.Context, c *call, body batchOpening) (*pb.BatchInfo, error) {
				return c.OpenBatch(ctx, c.path("id"), int(body.Expected), body.settings())
			}),
		endpoint("POST /queues/{queue}/batches/{id}/close", "closeBatch", "Say that all of an open batch's jobs have been submitted. A minute with no submit does the same",
			func(ctx context.Context, c *call, _ none) (*pb.BatchInfo, error) {
				return c.CloseBatch(ctx, c.path("id"))
			}),
		endpoint("POST /queues/{queue}/batches/{id}/cancel", "cancelBatch", "Cancel a batch's live jobs", func(ctx context.Context, c *call, body cancellation) (*pb.BatchInfo, error) {
			return c.CancelBatch(ctx, c.path("id"), body.Reason)
		}),
		endpoint("POST /queues/{queue}/batches/{id}/retry", "retryBatch", "Run a batch's failed and stale jobs again, and those that its max_failures canceled",
			func(ctx context.Context, c *call, _ none) (changeReply, error) {
				return replyTo(c.RetryBatch(ctx, c.path("id")))
			}),
		stream("GET /queues/{queue}/batches/{id}/results", "showBatchResults", "Give a batch's jobs as JSON Lines, in the order of submission", jsonLines, showBatchResults),
		stream("GET /queues/{queue}/batches/{id}/results.csv", "showBatchTable", "Give them as a table with the columns id, state, error, payload.KEY and result.KEY", "text/csv", showBatchTable),
	}
}

const jsonLines = "application/x-ndjson"

type batchLimits struct {
	MaxRunning  count `json:"max_running" doc:"The batch's jobs at once. 0 is no limit"`
	MaxFailures count `json:"max_failures" doc:"Jobs that may end failed or stale before those that wait are canceled, or unlimited"`
}

type batchOpening struct {
	Expected uint32 `json:"expected" doc:"How many jobs it must have. With fewer it ends failed, so that a submit that is cut short does not pass for a success"`
	batchLimits
}

type batchSettings struct {
	Settings batchLimits `json:"settings" required:"true" doc:"null goes back to the default"`
}

func (l batchLimits) settings() client.Settings {
	changes := client.Settings{}
	for key, value := range map[string]count{"max_running": l.MaxRunning, "max_failures": l.MaxFailures} {
		if value != "" {
			changes[key] = json.RawMessage(value)
		}
	}
	return changes
}

type batchQuery struct {
	Kind string `json:"kind" doc:"named, pipeline, children or run"`
	paging
}

func listBatches(ctx context.Context, c *call, query batchQuery) (found page[*pb.BatchInfo], err error) {
	kind, err := api.ParseBatchKind(query.Kind)
	limit, limitErr := query.limit(mostItems)
	if err = cmp.Or(err, limitErr); err != nil {
		return found, err
	}
	found.Items, found.NextCursor, err = c.Batches(ctx, kind, limit, query.Cursor)
	return found, err
}

type resultsQuery struct {
	Partial bool `json:"partial" doc:"Give the jobs that are kept even if others are gone, or never joined"`
}

func (q resultsQuery) jobs(ctx context.Context, c *call) (iter.Seq2[client.Job, error], error) {
	info, err := c.Batch(ctx, c.path("id"))
	if err == nil && info.Forgotten > 0 && !q.Partial {
		err = api.Errorf(api.ErrConflict, "retention has let %d of the batch's %s go: add partial=true for the rest", info.Forgotten, spelling.Count(info.Total, "job"))
	} else if err == nil && info.Missing > 0 && info.State.Final() && !q.Partial {
		err = api.Errorf(api.ErrConflict, "%s of its file never joined the batch: add partial=true for the rest", spelling.Count(info.Missing, "job"))
	}
	return func(yield func(client.Job, error) bool) {
		c.BatchResults(ctx, c.path("id"))(func(job client.Job, err error) bool {
			return q.Partial && errors.Is(err, client.ErrNotFound) || yield(job, err)
		})
	}, err
}

func showBatchTable(ctx context.Context, c *call, query resultsQuery) error {
	jobs, err := query.jobs(ctx, c)
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": c.path("id") + ".csv"}))
	return client.WriteCSV(c.open("text/csv; charset=utf-8"), jobs)
}

func showBatchResults(ctx context.Context, c *call, query resultsQuery) error {
	jobs, err := query.jobs(ctx, c)
	if err != nil {
		return err
	}
	out := bufio.NewWriterSize(c.open(jsonLines), 64<<10)
	for job, err := range jobs {
		line, encodeErr := wire.Marshal(job)
		if err = cmp.Or(err, encodeErr); err == nil {
			_, err = out.Write(append(line, '\n'))
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}
