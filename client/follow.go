package client

import (
	"context"
	"iter"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Job returns a job as it is now.
func (c *Client) Job(ctx context.Context, id string) (Job, error) {
	record, err := call(ctx, c, api.ShowJob, &pb.ShowJobRequest{Id: id})
	if err != nil {
		return Job{}, err
	}
	return JobFromProto(c.Queue(), record), nil
}

// Wait returns a job once it has ended. A job that failed is not an error: see its State.
func (c *Client) Wait(ctx context.Context, id string) (Job, error) {
	for {
		record, err := await(ctx, c, api.ShowJob, &pb.ShowJobRequest{Id: id, AwaitEnd: true})
		if err != nil {
			return Job{}, err
		}
		if record.Status.GetState().Final() {
			return JobFromProto(c.Queue(), record), nil
		}
	}
}

// WaitAll waits for jobs to end, and returns the state of each. That of a job that is not
// known, or was no longer kept when the wait began, is "". See also [Waiter].
func (c *Client) WaitAll(ctx context.Context, ids []string) ([]State, error) {
	waiter := c.NewWaiter(false)
	defer waiter.Close()
	waiter.Add(ids...)
	if err := waiter.Wait(ctx); err != nil {
		return nil, err
	}
	ended := make([]State, len(ids))
	for i, id := range ids {
		ended[i] = waiter.Job(id).State
	}
	return ended, nil
}

// WaitIdle waits until the queue has no live job.
func (c *Client) WaitIdle(ctx context.Context) error {
	_, err := c.awaitDone(ctx, nil)
	return err
}

func (c *Client) awaitDone(ctx context.Context, ids []string) (*pb.WaitReply, error) {
	for {
		if reply, err := await(ctx, c, api.WaitJobs, &pb.WaitRequest{Ids: ids}); err != nil || reply.Done {
			return reply, err
		}
	}
}

// Watch yields a job now, and whenever its state, progress or endpoint changes, until it
// ends. Changes that come in quick succession may be seen as one.
func (c *Client) Watch(ctx context.Context, id string) iter.Seq2[Job, error] {
	return func(yield func(Job, error) bool) {
		for revision := ""; ; {
			record, err := await(ctx, c, api.ShowJob, &pb.ShowJobRequest{Id: id, AwaitChangeFrom: revision})
			if err != nil {
				yield(Job{}, err)
				return
			}
			ended := record.Status.GetState().Final()
			if (ended || record.Revision != revision) && !yield(JobFromProto(c.Queue(), record), nil) || ended {
				return
			}
			revision = record.Revision
		}
	}
}
