package client

import (
	"context"
	"slices"
	"strings"

	"github.com/nats-io/nuid"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// changesPerRequest keeps a retry of large jobs from making one huge commit.
const changesPerRequest = 250

// A RefusedError says which jobs of a cancel, a retry or a change were left as they were.
// The others were changed. It matches the error of any of them.
type RefusedError struct {
	// IDs are in the order given, and Errors has the reason for each.
	IDs    []string
	Errors []error
}

func (e *RefusedError) Error() string {
	lines := make([]string, len(e.Errors))
	for i, err := range e.Errors {
		lines[i] = err.Error()
	}
	return strings.Join(lines, "\n")
}

func (e *RefusedError) Unwrap() []error { return e.Errors }

// Cancel stops live jobs, or runs with their detections. A canceled job is not
// retried. Its handler may take a while to return.
func (c *Client) Cancel(ctx context.Context, ids ...string) error {
	return c.CancelWithReason(ctx, "", ids...)
}

// CancelWithReason is Cancel with a reason, which is kept with each job.
func (c *Client) CancelWithReason(ctx context.Context, reason string, ids ...string) error {
	return c.change(ctx, api.CancelJobs, &pb.ChangeJobsRequest{Ids: ids, Reason: reason})
}

// Retry makes failed, canceled or stale jobs pending again, with all their retries. For a parent,
// it retries the children that did not complete. For a child, it revives the parent too.
func (c *Client) Retry(ctx context.Context, ids ...string) error {
	return c.change(ctx, api.RetryJobs, &pb.ChangeJobsRequest{Ids: ids})
}

// SetJobs changes pending jobs in place. The keys are priority, at, delay, expire, tags, require, prefer, nodes, gpus, cpus,
// memory, resources, execution_timeout and retry_limit. A map adds to the job's own, and a key such as "tags.team" is one name in it.
func (c *Client) SetJobs(ctx context.Context, changes Settings, ids ...string) error {
	set, err := changes.request("")
	if err != nil {
		return err
	}
	if _, err := api.ParseJobChange(set.Changes); err != nil {
		return api.Invalid(err)
	}
	return c.change(ctx, api.SetJobs, &pb.ChangeJobsRequest{Ids: ids, Changes: set.Changes})
}

func (c *Client) change(ctx context.Context, method api.Method[*pb.ChangeJobsRequest, *pb.ChangeJobsReply], whole *pb.ChangeJobsRequest) error {
	refused, request := &RefusedError{}, nuid.Next()
	for part := range slices.Chunk(whole.Ids, changesPerRequest) {
		reply, err := call(ctx, c, method, &pb.ChangeJobsRequest{Ids: part, Reason: whole.Reason, Changes: whole.Changes, Request: request})
		if err != nil {
			return err
		}
		for _, id := range part {
			if why := reply.Refused[id]; why != nil {
				refused.IDs, refused.Errors = append(refused.IDs, id), append(refused.Errors, why)
			}
		}
	}
	if len(refused.IDs) > 0 {
		return refused
	}
	return nil
}
