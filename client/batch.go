package client

import (
	"context"
	"iter"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Batch returns a batch's state and counts. The counts are of every job that it has had, whatever retention has let go.
//
// A batch is the jobs that were submitted with its name. The steps of a pipeline, the children of
// a job and the jobs of a run are batches too, whose name is that one's id. A name is tried in that order,
// unless it starts with the kind: "named:", "pipeline:", "children:" or "run:".
func (c *Client) Batch(ctx context.Context, name string) (*pb.BatchInfo, error) {
	return call(ctx, c, api.ShowBatch, &pb.BatchRequest{Name: name})
}

// WaitBatch returns a batch once it has ended. One that failed is not an error: see its State.
func (c *Client) WaitBatch(ctx context.Context, name string) (*pb.BatchInfo, error) {
	for {
		if info, err := await(ctx, c, api.ShowBatch, &pb.BatchRequest{Name: name, AwaitEnd: true}); err != nil || info.State.Final() {
			return info, err
		}
	}
}

// Batches returns up to limit batches of a kind, newest first, and the cursor for those that follow
// or "". A limit of 0 is all of them, and so is the unspecified kind. The first page is at the cursor "".
func (c *Client) Batches(ctx context.Context, kind pb.BatchKind, limit int, cursor string) (batches []*pb.BatchInfo, next string, err error) {
	for {
		page, err := call(ctx, c, api.ListBatches, &pb.ListBatchesRequest{Kind: kind, Cursor: cursor, Limit: uint32(max(min(limit-len(batches), 1000), 0))})
		if err != nil {
			return nil, "", err
		}
		if batches, cursor = append(batches, page.Batches...), page.Cursor; cursor == "" || limit > 0 && len(batches) >= limit {
			return batches, cursor, nil
		}
	}
}

// OpenBatch makes a named batch, unless it is there, with settings as for SetBatch. Call it before a submit, so that they hold from
// the first job on. Until CloseBatch, or until no job has joined for a minute, the batch does not end even if it has no live job.
//
// expected is how many jobs it must have to complete, or 0. A submit that is cut short then leaves a failed batch.
func (c *Client) OpenBatch(ctx context.Context, name string, expected int, settings Settings) (*pb.BatchInfo, error) {
	return c.changeBatch(ctx, api.OpenBatch, &pb.BatchRequest{Name: name, Filling: true, Expected: uint32(max(expected, 0))}, settings)
}

// CloseBatch says that all of a batch's jobs have been submitted. More may still join it later.
func (c *Client) CloseBatch(ctx context.Context, name string) (*pb.BatchInfo, error) {
	return c.changeBatch(ctx, api.OpenBatch, &pb.BatchRequest{Name: name}, nil)
}

// SetBatch saves max_running, which is how many of its jobs run at once, and max_failures, which is
// how many may end failed or stale before those that wait are canceled. They apply at once.
func (c *Client) SetBatch(ctx context.Context, name string, settings Settings) (*pb.BatchInfo, error) {
	return c.changeBatch(ctx, api.SetBatch, &pb.BatchRequest{Name: name}, settings)
}

func (c *Client) changeBatch(ctx context.Context, method api.Method[*pb.BatchRequest, *pb.BatchInfo], request *pb.BatchRequest, settings Settings) (*pb.BatchInfo, error) {
	set, err := settings.request("")
	if err != nil {
		return nil, err
	}
	request.Changes = set.Changes
	return call(ctx, c, method, request)
}

// CancelBatch cancels a batch's live jobs, and the parent or the run that they belong to. The reason may be "".
func (c *Client) CancelBatch(ctx context.Context, name, reason string) (*pb.BatchInfo, error) {
	info := &pb.BatchInfo{}
	_, err := c.request(ctx, c.subjectOf(api.CancelBatch.Name), &pb.BatchRequest{Name: name, Reason: reason}, info, api.Hold+askTimeout)
	return info, err
}

// RetryBatch retries a batch's failed and stale jobs, and those that its max_failures canceled. It returns their ids.
// Its error is a [*RefusedError] if some were left as they were, and [ErrNotFound] if retention has let some go.
func (c *Client) RetryBatch(ctx context.Context, name string) (ids []string, err error) {
	// A caller that may not retry hears so even if nothing has failed.
	if _, err := call(ctx, c, api.RetryJobs, &pb.ChangeJobsRequest{}); err != nil {
		return nil, err
	}
	info, err := c.Batch(ctx, name)
	if err != nil {
		return nil, err
	}
	gone := int(info.Jobs.GetFailed() + info.Jobs.GetStale())
	stopped := info.MaxFailures != nil && info.Stopped != ""
	if stopped {
		gone += int(info.Jobs.GetCanceled() - info.Skipped)
	}
	for job, err := range c.list(ctx, Filter{Batch: name, States: []State{Failed, Stale, Canceled}}, &pb.ListJobsRequest{Brief: true, OldestFirst: true}) {
		switch {
		case err != nil:
			return nil, err
		case job.State != Canceled:
			ids, gone = append(ids, job.ID), gone-1
		case job.CanceledFor == pb.CanceledFor_CANCELED_FOR_MAX_FAILURES.Word():
			ids = append(ids, job.ID)
		}
		if stopped && job.State == Canceled && !job.Succeeded() {
			gone--
		}
	}
	if err = c.Retry(ctx, ids...); err == nil && gone > 0 && info.Forgotten > 0 {
		err = api.Errorf(api.ErrNotFound, "%s of the batch %s ended too long ago to be retried: submit those again", spelling.Count(gone, "job"), name)
	}
	return ids, err
}

// BatchResults yields a batch's jobs in the order of submission, whether they have ended or not.
// If retention has let some go, or some never joined, it ends with [ErrNotFound] after the rest.
func (c *Client) BatchResults(ctx context.Context, name string) iter.Seq2[Job, error] {
	return func(yield func(Job, error) bool) {
		info, err := c.Batch(ctx, name)
		if err != nil {
			yield(Job{}, err)
			return
		}
		given := 0
		for job, err := range c.list(ctx, Filter{Batch: name}, &pb.ListJobsRequest{OldestFirst: true}) {
			if given++; !yield(job, err) || err != nil {
				return
			}
		}
		if gone := max(int(info.Total)-given, int(info.Forgotten)); gone > 0 {
			yield(Job{}, api.Errorf(api.ErrNotFound, "%d of the %s of the batch %s are missing, since the queue's retention or max_finished has let them go",
				gone, spelling.Count(info.Total, "job"), name))
		} else if info.Missing > 0 && info.State.Final() {
			yield(Job{}, api.Errorf(api.ErrNotFound, "%s of the file never joined the batch %s", spelling.Count(info.Missing, "job"), name))
		}
	}
}
