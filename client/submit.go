package client

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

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
	// Tenant is whom the job is for. Tenants get fair shares of the workers.
	Tenant string
	// Priority orders a tenant's jobs, higher first.
	Priority int
	// Delay, or At, keeps the job from starting before then.
	Delay time.Duration
	At    time.Time
	// ConcurrencyKey counts the job against its type's key_concurrency.
	ConcurrencyKey string
	// Require has labels that the job's worker must have.
	Require map[string]string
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
	payload, err := encodePayload(j.Payload)
	job := &pb.NewJob{
		Type: j.Type, Id: j.ID, Payload: payload, Tenant: j.Tenant, Priority: int32(j.Priority),
		DedupeKey: j.DedupeKey, ConcurrencyKey: j.ConcurrencyKey, Require: j.Require, Trace: trace,
	}
	// What is out of range stays so.
	if job.Nodes = uint32(min(uint(j.Nodes), math.MaxUint32)); j.GPUs != 0 {
		job.Gpus = new(uint32(min(max(j.GPUs, 0), math.MaxInt32)))
	}
	if j.CPUs != 0 {
		job.Cpus = new(max(j.CPUs, 0))
	}
	if j.Memory != 0 {
		job.Memory = new(uint64(max(j.Memory, 0)))
	}
	var namedErr error
	job.Resources, namedErr = api.NamedToProto(j.Resources)
	if j.Delay != 0 {
		job.Delay = durationpb.New(j.Delay)
	}
	if !j.At.IsZero() {
		job.At = timestamppb.New(j.At)
	}
	if err = cmp.Or(err, namedErr, checkPriority(j.Priority), api.CheckJob(job)); err != nil {
		return submission{}, api.Invalid(err)
	}
	if job.Id == "" {
		job.Id = api.NewID()
	}
	size := 64 + len(j.Type) + len(payload) + len(job.Id) + len(j.Tenant) + len(j.DedupeKey) + len(j.ConcurrencyKey) + limits.Label*(len(j.Require)+len(j.Resources)) + wire.TraceSize(trace)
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
		for size := 0; end < len(jobs) && hasRoom(end-start, size); end++ {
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
