package client

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Count returns how many of the jobs that a filter selects are in each state. It passes over the filter's Limit.
func (c *Client) Count(ctx context.Context, filter Filter) (*pb.Tally, error) {
	whole, err := c.tally(ctx, filter)
	if err != nil {
		return nil, err
	}
	whole.Causes = nil
	return whole, nil
}

// Errors groups the failed and stale jobs that a filter selects by cause, with the commonest first. It gives
// up to filter.Limit causes, or all. Filter.Cause selects the jobs of one.
func (c *Client) Errors(ctx context.Context, filter Filter) (*pb.CauseList, error) {
	filter.ByFailure = true
	whole, err := c.tally(ctx, filter)
	if err != nil {
		return nil, err
	}
	list := &pb.CauseList{Causes: uint32(len(whole.Causes)), Jobs: whole.Jobs.Finished()}
	slices.SortStableFunc(whole.Causes, func(a, b *pb.Cause) int { return cmp.Compare(b.Jobs, a.Jobs) })
	for _, cause := range whole.Causes {
		if filter.Limit > 0 && len(list.Items) == filter.Limit {
			break
		}
		// All its jobs may have been retried or forgotten meanwhile.
		if err := c.describeCause(ctx, cause); err != nil {
			return nil, err
		} else if cause.LastJob != "" {
			list.Items = append(list.Items, cause)
		}
	}
	return list, nil
}

func (c *Client) describeCause(ctx context.Context, cause *pb.Cause) error {
	job, err := c.Job(ctx, cause.LastJob)
	if errors.Is(err, ErrNotFound) || err == nil && api.CauseOf(job.Type, api.CauseLine(job.Error)).String() != cause.Cause {
		var others []Job
		if others, _, err = c.Page(ctx, Filter{Cause: cause.Cause, ByFailure: true, Limit: 1}, 0); len(others) == 0 {
			cause.LastJob = ""
			return err
		}
		job = others[0]
	}
	if cause.LastJob, cause.LastError, cause.Error = job.ID, job.Error, api.CauseLine(job.Error); cause.Varies {
		cause.Error = api.CausePattern(cause.Error)
	}
	return err
}

// tally adds up the pages.
func (c *Client) tally(ctx context.Context, filter Filter) (*pb.Tally, error) {
	request, whole, byID := &pb.ListJobsRequest{}, &pb.Tally{Jobs: &pb.JobCounts{}}, map[string]*pb.Cause{}
	if err := filter.into(request); err != nil {
		return nil, err
	}
	for {
		page, err := call(ctx, c, api.TallyJobs, request)
		if err != nil {
			return nil, err
		}
		sum, n := whole.Jobs, cmp.Or(page.Jobs, &pb.JobCounts{})
		sum.Pending, sum.Assigned, sum.Running = sum.Pending+n.Pending, sum.Assigned+n.Assigned, sum.Running+n.Running
		sum.Completed, sum.Failed, sum.Canceled, sum.Stale = sum.Completed+n.Completed, sum.Failed+n.Failed, sum.Canceled+n.Canceled, sum.Stale+n.Stale
		whole.Skipped += page.Skipped
		for _, more := range page.Causes {
			if cause := byID[more.Cause]; cause != nil {
				// Pages do not say whether their errors differ from each other's.
				cause.Jobs, cause.FirstSeen, cause.Varies = cause.Jobs+more.Jobs, more.FirstSeen, true
			} else {
				byID[more.Cause], whole.Causes = more, append(whole.Causes, more)
			}
		}
		if request.Cursor = page.Cursor; page.Cursor == 0 {
			return whole, nil
		}
	}
}
