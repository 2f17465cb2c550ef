package client

import (
	"context"
	"iter"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A Filter selects jobs. The zero Filter selects all.
type Filter struct {
	// States selects jobs in any of these.
	States []State
	Type   string
	// Tenant "default" selects the jobs that name none.
	Tenant string
	// SubmittedBy is the name of a token.
	SubmittedBy string
	// Services selects only the jobs of types that are services.
	Services bool
	// Batch selects the jobs of a batch: a named one, or a pipeline, a parent or a run by its id.
	Batch string
	// Tags selects the jobs that have all of these.
	Tags map[string]string
	// Where has conditions on the payload or the result, such as "payload.lr=0.01" or
	// "result.loss<0.2". The operators are =, !=, <, <=, > and >=.
	Where []string
	// Error is text that the job's error has, in any case. For a pending job it is the last attempt's.
	Error string
	// Text is text that the job's id, type, summary, tags, error, payload or result has, in any case.
	Text string
	// Cause selects the failed and stale jobs of one of the groups that [Client.Errors] gives.
	Cause string
	// ByFailure selects only failed and stale jobs, and lists them by when they ended, with the latest first.
	ByFailure bool
	// Worker is the id of one that had an attempt.
	Worker string
	// Since and Until select the jobs that were submitted at or after the one, and before the other.
	Since, Until time.Time
	// Limit is the most jobs to give, or 0 for all.
	Limit int
}

// Check returns the error that a list would give for a filter that is not well formed.
func (f Filter) Check() error { return f.into(&pb.ListJobsRequest{}) }

func (f Filter) into(request *pb.ListJobsRequest) error {
	request.Type, request.Services, request.SubmittedBy = f.Type, f.Services, f.SubmittedBy
	request.Text, request.Cause, request.ByFailure = f.Text, f.Cause, f.ByFailure
	if request.Batch, request.Tags, request.Where, request.Error, request.Worker = f.Batch, f.Tags, f.Where, f.Error, f.Worker; f.Tenant != "" {
		request.Tenant = &f.Tenant
	}
	if !f.Since.IsZero() {
		request.Since = timestamppb.New(f.Since)
	}
	if !f.Until.IsZero() {
		request.Until = timestamppb.New(f.Until)
	}
	for _, state := range f.States {
		if state.wire() == pb.JobState_JOB_STATE_UNSPECIFIED {
			return api.Errorf(api.ErrInvalid, "%q is not a state: the states are %v", state, States())
		}
		request.States = append(request.States, state.wire())
	}
	_, err := api.ParseFilter(request)
	return api.Invalid(err)
}

// List yields jobs, newest first, reading a page at a time. An error ends it.
func (c *Client) List(ctx context.Context, filter Filter) iter.Seq2[Job, error] {
	return c.list(ctx, filter, &pb.ListJobsRequest{})
}

// IDs returns the ids of the jobs that List would give, at a fraction of the cost.
func (c *Client) IDs(ctx context.Context, filter Filter) ([]string, error) {
	var ids []string
	for job, err := range c.list(ctx, filter, &pb.ListJobsRequest{Brief: true}) {
		if err != nil {
			return nil, err
		}
		ids = append(ids, job.ID)
	}
	return ids, nil
}

// Page returns up to filter.Limit jobs, or all, and the cursor for those that follow
// or 0. The first page is at the cursor 0. New jobs do not shift later pages.
func (c *Client) Page(ctx context.Context, filter Filter, cursor uint64) (jobs []Job, next uint64, err error) {
	next, err = c.visit(ctx, filter, &pb.ListJobsRequest{Cursor: cursor}, func(job Job) bool {
		jobs = append(jobs, job)
		return true
	})
	return jobs, next, err
}

func (c *Client) list(ctx context.Context, filter Filter, first *pb.ListJobsRequest) iter.Seq2[Job, error] {
	return func(yield func(Job, error) bool) {
		if _, err := c.visit(ctx, filter, proto.CloneOf(first), func(job Job) bool { return yield(job, nil) }); err != nil {
			yield(Job{}, err)
		}
	}
}

func (c *Client) visit(ctx context.Context, filter Filter, request *pb.ListJobsRequest, visit func(Job) bool) (next uint64, err error) {
	if err := filter.into(request); err != nil {
		return 0, err
	}
	for given := 0; filter.Limit <= 0 || given < filter.Limit; {
		request.Limit = uint32(max(min(filter.Limit-given, 1000), 0))
		page, err := call(ctx, c, api.ListJobs, request)
		if err != nil {
			return 0, err
		}
		for _, record := range page.Jobs {
			if given++; !visit(JobFromProto(c.Queue(), record)) {
				return 0, nil
			}
		}
		if request.Cursor = page.Cursor; page.Cursor == 0 {
			break
		}
	}
	return request.Cursor, nil
}
