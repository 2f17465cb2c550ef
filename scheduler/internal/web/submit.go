package web

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
)

// work is what a job, a step and a schedule have in common.
type work struct {
	Type    string          `json:"type" required:"true"`
	Payload json.RawMessage `json:"payload" doc:"Any JSON, of at most 256 KiB; {} by default"`
	options
}

type newJob struct {
	work
	ID string `json:"id" doc:"Makes a repeat of the request harmless"`
}

func (j newJob) convert() (client.NewJob, error) {
	if j.Type == "" {
		return client.NewJob{}, badField("type", errors.New("a job needs one"))
	}
	given, err := j.read()
	return client.NewJob{Type: j.Type, Payload: j.Payload, ID: j.ID}.With(given), err
}

func submitJob(ctx context.Context, c *call, body newJob) (client.Receipt, error) {
	job, err := body.convert()
	if err != nil {
		return client.Receipt{}, err
	}
	receipt, err := c.Submit(ctx, job)
	return receipt, c.created("jobs", receipt, err)
}

// created says where a job or a pipeline now is, unless there is an error, which it returns.
func (c *call) created(collection string, receipt client.Receipt, err error) error {
	if err == nil {
		c.w.Header().Set("Location", fmt.Sprintf("%s/queues/%s/%s/%s", apiRoot, c.Queue(), collection, url.PathEscape(receipt.ID)))
	}
	if !receipt.Duplicate {
		c.status = http.StatusCreated
	}
	return err
}

type newJobs struct {
	Jobs  []newJob `json:"jobs" required:"true" doc:"At most 5,000. If any is not well formed, none is submitted"`
	Batch string   `json:"batch" doc:"The batch for each job that names none"`
	batchLimits
}

func submitJobs(ctx context.Context, c *call, body newJobs) (receipts page[client.Receipt], err error) {
	if n := len(body.Jobs); n == 0 || n > limits.BatchJobs {
		return receipts, badField("jobs", fmt.Errorf("a batch has from 1 to %d, and this has %d", limits.BatchJobs, n))
	}
	jobs := make([]client.NewJob, len(body.Jobs))
	for i, job := range body.Jobs {
		job.Batch = cmp.Or(job.Batch, body.Batch)
		if jobs[i], err = job.convert(); err == nil {
			err = jobs[i].Check()
		}
		if err != nil {
			return receipts, api.Errorf(api.ErrInvalid, "job %d of the batch: %v", i+1, err)
		}
	}
	if changes := body.settings(); body.Batch != "" {
		if _, err := c.OpenBatch(ctx, body.Batch, 0, changes); err != nil {
			return receipts, err
		}
		defer c.CloseBatch(ctx, body.Batch) //nolint:errcheck // It closes by itself in a minute.
	} else if len(changes) > 0 {
		return receipts, badField("batch", errors.New("max_running and max_failures need one"))
	}
	if receipts.Items, err = c.SubmitBatch(ctx, jobs); err != nil && len(receipts.Items) > 0 {
		err = fmt.Errorf("the first %d jobs got in, and then: %w", len(receipts.Items), err)
	}
	return receipts, err
}
