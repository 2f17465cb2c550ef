package web

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
)

// work is what a job, a step and a schedule have in common.
type work struct {
	Type     string          `json:"type" required:"true"`
	Payload  json.RawMessage `json:"payload" doc:"Any JSON, of at most 256 KiB; {} by default"`
	Priority int32           `json:"priority" doc:"A tenant's jobs with a higher one go first"`
}

type newJob struct {
	work
	ID             string            `json:"id" doc:"Makes a repeat of the request harmless"`
	Tenant         string            `json:"tenant"`
	DedupeKey      string            `json:"dedupe_key" doc:"No job is made if a live one of the type has this key"`
	Delay          string            `json:"delay" doc:"Such as 90s or 2d"`
	At             string            `json:"at" doc:"A time; one with no zone is in UTC"`
	ConcurrencyKey string            `json:"concurrency_key"`
	Require        map[string]string `json:"require" doc:"Labels that the worker must have"`
	Nodes          uint16            `json:"nodes" doc:"Run as a gang on this many workers. By default the type's policy decides"`
	GPUs           *uint16           `json:"gpus" doc:"On each worker. By default the type's policy decides"`
	CPUs           *float64          `json:"cpus" doc:"On each worker, such as 2.5. By default the type's policy decides, and 0 asks for none"`
	Memory         size              `json:"memory" doc:"On each worker: a number of bytes, or a string such as 16GiB. By default the type's policy decides, and 0 asks for none"`
	Resources      map[string]uint32 `json:"resources" doc:"Amounts by name, on each worker. Each replaces the type's default for that name"`
}

func (j newJob) convert() (job client.NewJob, err error) {
	job = client.NewJob{
		Type: j.Type, Payload: j.Payload, ID: j.ID, DedupeKey: j.DedupeKey, Tenant: j.Tenant, Priority: int(j.Priority),
		ConcurrencyKey: j.ConcurrencyKey, Require: j.Require, Nodes: int(j.Nodes),
	}
	if j.GPUs != nil {
		job.GPUs = cmp.Or(int(*j.GPUs), -1)
	}
	if j.Type == "" {
		return job, badField("type", errors.New("a job needs one"))
	}
	if err := j.addRequest(&job); err != nil {
		return job, err
	}
	if job.Delay, err = spelling.Duration(cmp.Or(j.Delay, "0")); err != nil {
		return job, badField("delay", err)
	}
	if j.At != "" {
		if job.At, err = spelling.Time(j.At, time.UTC); err != nil {
			return job, badField("at", err)
		}
	}
	return job, nil
}

func (j newJob) addRequest(job *client.NewJob) error {
	if j.CPUs != nil {
		if err := spelling.CheckCPUs(*j.CPUs); err != nil {
			return badField("cpus", err)
		}
		job.CPUs = cmp.Or(*j.CPUs, -1)
	}
	if j.Memory.given() {
		bytes, err := j.Memory.bytes()
		if err != nil {
			return badField("memory", err)
		}
		job.Memory = cmp.Or(int64(bytes), -1)
	}
	if err := spelling.CheckResources(j.Resources); err != nil {
		return badField("resources", err)
	}
	job.Resources = api.NamedFromProto(j.Resources)
	return nil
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
	Jobs []newJob `json:"jobs" required:"true" doc:"At most 5,000. If any is not well formed, none is submitted"`
}

func submitJobs(ctx context.Context, c *call, body newJobs) (receipts page[client.Receipt], err error) {
	if n := len(body.Jobs); n == 0 || n > limits.BatchJobs {
		return receipts, badField("jobs", fmt.Errorf("a batch has from 1 to %d, and this has %d", limits.BatchJobs, n))
	}
	jobs := make([]client.NewJob, len(body.Jobs))
	for i, job := range body.Jobs {
		if jobs[i], err = job.convert(); err != nil {
			return receipts, api.Errorf(api.ErrInvalid, "job %d of the batch: %v", i+1, err)
		}
	}
	if receipts.Items, err = c.SubmitBatch(ctx, jobs); err != nil && len(receipts.Items) > 0 {
		err = fmt.Errorf("the first %d jobs got in, and then: %w", len(receipts.Items), err)
	}
	return receipts, err
}
