package client

import (
	"context"
	"errors"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// FirstDifferent submits nothing. It returns the index of the first job whose ID is there already
// with another type or payload, and says in words what that job has. The index is -1 if there is none.
func (c *Client) FirstDifferent(ctx context.Context, jobs []NewJob) (index int, difference string, err error) {
	for start := 0; start < len(jobs); start += limits.BatchJobs {
		part := jobs[start:min(start+limits.BatchJobs, len(jobs))]
		// Ids go first, since the payloads of new jobs need not travel twice.
		request := &pb.SubmitRequest{}
		for _, job := range part {
			request.Jobs = append(request.Jobs, &pb.NewJob{Id: job.ID})
		}
		reply, err := call(ctx, c, api.CompareJobs, request)
		switch {
		case errors.Is(err, ErrConflict) || errors.Is(err, ErrInvalid) || errors.Is(err, ErrForbidden):
			index, difference, err = c.compareEach(ctx, part)
		case err == nil:
			index, difference, err = c.compareKept(ctx, part, reply.Duplicates)
		}
		if err != nil {
			return -1, "", err
		}
		if index >= 0 {
			return start + index, difference, nil
		}
	}
	return -1, "", nil
}

func (c *Client) compareKept(ctx context.Context, jobs []NewJob, kept []uint32) (int, string, error) {
	kept = slices.DeleteFunc(kept, func(i uint32) bool { return int(i) >= len(jobs) })
	for len(kept) > 0 {
		request := &pb.SubmitRequest{}
		for size := 0; len(request.Jobs) < len(kept) && hasRoom(len(request.Jobs), size); {
			prepared, err := jobs[kept[len(request.Jobs)]].prepare(nil)
			if err != nil {
				return -1, "", err
			}
			request.Jobs, size = append(request.Jobs, prepared.job), size+prepared.size
		}
		reply, err := call(ctx, c, api.CompareJobs, request)
		if err != nil {
			return -1, "", err
		}
		for i := range request.Jobs {
			if what := reply.Differences[uint32(i)]; what != "" {
				return int(kept[i]), what, nil
			}
		}
		kept = kept[len(request.Jobs):]
	}
	return -1, "", nil
}

// compareEach is for an admin of release 1, and takes a request for each job that is there.
func (c *Client) compareEach(ctx context.Context, jobs []NewJob) (int, string, error) {
	request := &pb.WaitRequest{}
	for _, job := range jobs {
		request.Ids = append(request.Ids, job.ID)
	}
	reply, err := await(ctx, c, api.WaitJobs, request)
	if err != nil {
		return -1, "", err
	}
	for i, state := range reply.States[:min(len(reply.States), len(jobs))] {
		if state == pb.JobState_JOB_STATE_UNSPECIFIED {
			continue
		}
		payload, payloadErr := encodePayload(jobs[i].Payload)
		kept, err := call(ctx, c, api.ShowJob, &pb.ShowJobRequest{Id: jobs[i].ID})
		if errors.Is(err, ErrNotFound) {
			continue
		} else if err = errors.Join(err, payloadErr); err != nil {
			return -1, "", err
		}
		if what := api.Difference(kept.Spec, jobs[i].Type, payload); what != "" {
			return i, what, nil
		}
	}
	return -1, "", nil
}
