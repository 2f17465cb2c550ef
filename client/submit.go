package client

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// A NewJob is a job to submit. Only Type is needed.
type NewJob struct {
	Type string
	// Payload is encoded as JSON, of at most 256 KiB. A [json.RawMessage] is
	// kept as it is. The default is {}.
	Payload any
	// ID makes a repeat of the submit harmless, for as long as the job is kept.
	// By default the job gets a new one.
	ID string
	// DedupeKey drops the job if a live one of its type has the same key.
	DedupeKey string
	// OnDuplicate can have that live job get this one's payload and time, or have this one run after it.
	OnDuplicate OnDuplicate
	// Batch is the name of a batch for the job to join, which is made if need be. See [Client.Batch].
	Batch string
	// Tags are for finding the job again, with a [Filter]. Its children get them too.
	Tags map[string]string
	// Tenant is whom the job is for. Tenants get fair shares of the workers.
	Tenant string
	// Priority orders a tenant's jobs, higher first.
	Priority int
	// Delay, or At, keeps the job from starting before then.
	Delay time.Duration
	At    time.Time
	// Expire cancels the job if it has not started this long after the submit.
	Expire time.Duration
	// ConcurrencyKey counts the job against its type's key_concurrency.
	ConcurrencyKey string
	// Require has labels that the job's worker must have.
	Require map[string]string
	// Prefer has labels that are wished for. The job does not wait for a worker that has them.
	Prefer map[string]string
	// Nodes makes the job a gang, which runs on that many workers at once.
	Nodes int
	// GPUs is how many it needs on each worker. With 0, here or in Nodes, the type's
	// policy decides. A negative number asks for none.
	GPUs int
	// CPUs, to a thousandth, and Memory, in bytes, are set aside for the job on each worker.
	// They decide where and when it starts, and are no limit on what it uses. With 0 the
	// type's policy decides, and a negative number asks for none.
	CPUs   float64
	Memory int64
	// Resources are amounts of what workers offer by name, such as {"licence": 1}. Each
	// replaces the type's default for that name, and 0 asks for none of it.
	Resources map[string]int
	// ExecutionTimeout replaces the type's execution_timeout, unless it is 0. A negative one is none.
	ExecutionTimeout time.Duration
	// RetryLimit replaces the type's retry_limit, unless it is nil.
	RetryLimit *int
}

// Options are the fields of a [NewJob] other than Type, Payload and ID, for the steps of a pipeline.
// They mean the same, but Priority is a *int, so that nil can leave it to the pipeline.
type Options = api.Options

// OnDuplicate says what a new job does when a live one has its DedupeKey.
type OnDuplicate = api.OnDuplicate

// The choices of OnDuplicate.
const (
	// Drop makes no job. It is the default.
	Drop OnDuplicate = "drop"
	// Replace gives a job that still waits the new Payload, Delay, At and Expire. A running one is left alone.
	Replace OnDuplicate = "replace"
	// Follow is like Replace, but keeps one job behind one that is running.
	Follow OnDuplicate = "follow"
)

// With returns the job with other options.
func (j NewJob) With(o Options) NewJob {
	job := NewJob{
		Type: j.Type, Payload: j.Payload, ID: j.ID,
		Tenant: o.Tenant, Tags: o.Tags, Batch: o.Batch, DedupeKey: o.DedupeKey, OnDuplicate: o.OnDuplicate, Delay: o.Delay, At: o.At, Expire: o.Expire,
		ConcurrencyKey: o.ConcurrencyKey, Require: o.Require, Prefer: o.Prefer, Nodes: o.Nodes, GPUs: o.GPUs, CPUs: o.CPUs, Memory: o.Memory,
		Resources: o.Resources, ExecutionTimeout: o.ExecutionTimeout, RetryLimit: o.RetryLimit,
	}
	if o.Priority != nil {
		job.Priority = *o.Priority
	}
	return job
}

func (j *NewJob) options() Options {
	return Options{
		Priority: &j.Priority,
		Tenant:   j.Tenant, Tags: j.Tags, Batch: j.Batch, DedupeKey: j.DedupeKey, OnDuplicate: j.OnDuplicate, Delay: j.Delay, At: j.At, Expire: j.Expire,
		ConcurrencyKey: j.ConcurrencyKey, Require: j.Require, Prefer: j.Prefer, Nodes: j.Nodes, GPUs: j.GPUs, CPUs: j.CPUs, Memory: j.Memory,
		Resources: j.Resources, ExecutionTimeout: j.ExecutionTimeout, RetryLimit: j.RetryLimit,
	}
}

// A Receipt says that a job is on disk.
type Receipt struct {
	// ID is the job's, or for a duplicate that of the job that was there.
	ID string `json:"id"`
	// Duplicate is set if the id or the dedupe key was there already. It can be set
	// for a new job with an ID of its own, if the request had to be repeated.
	Duplicate bool `json:"duplicate,omitempty"`
	// Differs is set for a duplicate whose id was there with another type or payload, so
	// what was asked for will not run. An admin of release 1 never sets it.
	Differs bool `json:"differs,omitempty"`
	// Replaced is set for a duplicate whose payload and time the waiting job now has.
	Replaced bool `json:"replaced,omitempty"`
	// Warning says what differs. It is also set if no worker offers the type, or if the
	// admin is too old to heed the job's CPUs, Memory and Resources.
	Warning string `json:"warning,omitempty"`
}

// Check returns the error that Submit would give for a job that is not well formed.
func (j NewJob) Check() error {
	_, err := j.prepare(nil)
	return err
}

// A submission is a job as it is sent.
type submission struct {
	job *pb.NewJob
	// named is set if the caller chose the id.
	named bool
	size  int
}

func (j NewJob) prepare(trace *pb.Trace) (submission, error) {
	payload, payloadErr := encodePayload(j.Payload)
	options := j.options()
	job, err := api.JobOf(&options)
	if err = cmp.Or(payloadErr, err); err == nil {
		job.Type, job.Id, job.Payload, job.Trace = j.Type, j.ID, payload, trace
		err = api.CheckJob(job)
	}
	if err != nil {
		return submission{}, api.Invalid(err)
	}
	if job.Id == "" {
		job.Id = api.NewID()
	}
	size := 96 + len(j.Type) + len(payload) + len(job.Id) + len(j.Tenant) + len(j.Batch) + len(j.DedupeKey) + len(j.ConcurrencyKey) + wire.TraceSize(trace) +
		limits.Label*(len(j.Require)+len(j.Prefer)+len(j.Resources))
	for name, value := range j.Tags {
		size += 8 + len(name) + len(value)
	}
	return submission{job, j.ID != "", size}, nil
}

func checkPriority(priority int) error {
	if priority < math.MinInt32 || priority > math.MaxInt32 {
		return fmt.Errorf("the priority %d does not fit in 32 bits", priority)
	}
	return nil
}

func encodePayload(payload any) (string, error) {
	if text, isRaw := payload.(json.RawMessage); isRaw || payload == nil {
		return string(text), nil
	}
	encoded, err := wire.MarshalExactly(payload)
	if err != nil {
		return "", fmt.Errorf("the payload cannot be JSON: %w", err)
	}
	return string(encoded), nil
}

// Submit returns once the job is on disk. Concurrent submits share requests.
// If ctx has an OpenTelemetry span, the job's handler runs in its trace.
func (c *Client) Submit(ctx context.Context, job NewJob) (Receipt, error) {
	prepared, err := job.prepare(wire.TraceOf(ctx))
	if err != nil {
		return Receipt{}, err
	}
	return c.submitShared(ctx, prepared)
}

// SubmitBatch submits jobs in order, and returns a receipt for each. If any is
// not well formed, none is submitted. A large batch takes several requests:
// after an error, the receipts are for the jobs that got in.
func (c *Client) SubmitBatch(ctx context.Context, jobs []NewJob) ([]Receipt, error) {
	return c.submitBatch(ctx, jobs, nil)
}

func (c *Client) submitBatch(ctx context.Context, jobs []NewJob, watch *pb.Watch) ([]Receipt, error) {
	prepared, trace := make([]submission, len(jobs)), wire.TraceOf(ctx)
	for i, job := range jobs {
		var err error
		if prepared[i], err = job.prepare(trace); err != nil {
			return nil, fmt.Errorf("job %d of the batch: %w", i+1, err)
		}
	}
	receipts := make([]Receipt, 0, len(jobs))
	for start := 0; start < len(jobs); start = len(receipts) {
		end := start
		for size := 0; end < len(jobs) && (hasRoom(end-start, size) || end-start < fewJobs && size+prepared[end].size <= largeRequest); end++ {
			size += prepared[end].size
		}
		more, err := c.send(ctx, prepared[start:end], watch)
		if err != nil {
			return receipts, err
		}
		receipts = append(receipts, more...)
	}
	return receipts, nil
}

// Each request costs syncs, so one with large payloads is filled further. Sizes are estimates, which few jobs keep close.
const largeRequest, fewJobs = 896 << 10, 1000

func hasRoom(jobs, size int) bool { return jobs < limits.BatchJobs && size < 2*limits.Batch }

func (c *Client) send(ctx context.Context, batch []submission, watch *pb.Watch) ([]Receipt, error) {
	request, reply := &pb.SubmitRequest{Jobs: make([]*pb.NewJob, len(batch)), Watch: watch}, &pb.SubmitReply{}
	for i, item := range batch {
		request.Jobs[i] = item.job
	}
	if _, err := c.request(ctx, c.link.Queue.Request(subjects.Submit, batch[0].job.Type, c.link.Caller), request, reply, askTimeout); err != nil {
		return nil, err
	}
	if len(reply.Ids) != len(batch) {
		return nil, fmt.Errorf("the admin answered for %d jobs of %d", len(reply.Ids), len(batch))
	}
	receipts := make([]Receipt, len(batch))
	for i, id := range reply.Ids {
		receipts[i] = Receipt{ID: id, Warning: warningFor(batch[i].job, reply)}
	}
	for _, i := range reply.Duplicates {
		// An id that was made here can only be there from an earlier try at this request.
		if int(i) < len(batch) {
			receipts[i].Duplicate = batch[i].named || receipts[i].ID != batch[i].job.Id
			receipts[i].noteDifference("job", reply.Differences[i])
		}
	}
	for _, i := range reply.Replaced {
		if int(i) < len(batch) {
			receipts[i].Replaced = true
		}
	}
	return receipts, nil
}

func (r *Receipt) noteDifference(kind, difference string) {
	if difference != "" {
		r.Differs, r.Warning = true, api.Differs(kind, r.ID, difference)
	}
}

const requestIgnored = "the admin is of release 1, and will run the job without the CPUs, memory and named resources that it asks for: upgrade every admin"

func warningFor(job *pb.NewJob, reply *pb.SubmitReply) string {
	warning := reply.Warnings[job.Type]
	if reply.KnowsResources || !asksForResources(job) {
		return warning
	}
	return strings.TrimSuffix(requestIgnored+"; "+warning, "; ")
}

func asksForResources(job *pb.NewJob) bool {
	for _, n := range job.Resources {
		if n > 0 {
			return true
		}
	}
	return job.GetCpus() > 0 || job.GetMemory() > 0
}
