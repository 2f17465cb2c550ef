package client

import (
	"context"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

const logPoll = 200 * time.Millisecond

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

// WaitAll waits for jobs to end, and returns the state of each. That of a job
// that is not known, or is no longer kept, is "".
func (c *Client) WaitAll(ctx context.Context, ids []string) ([]State, error) {
	ended := make([]State, 0, len(ids))
	for part := range slices.Chunk(ids, limits.BatchJobs) {
		reply, err := c.awaitDone(ctx, part)
		if err != nil {
			return nil, err
		}
		found := make([]State, len(part))
		for i, state := range reply.States[:min(len(reply.States), len(part))] {
			found[i] = stateOf(state)
		}
		ended = append(ended, found...)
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

// Logs writes what a job has logged so far. A line marks the start of each
// attempt after the first, and each change from one member of a gang to another.
func (c *Client) Logs(ctx context.Context, id string, to io.Writer) error {
	return c.copyLogs(ctx, id, to, false)
}

// FollowLogs is Logs that goes on until the job ends.
func (c *Client) FollowLogs(ctx context.Context, id string, to io.Writer) error {
	return c.copyLogs(ctx, id, to, true)
}

func (c *Client) copyLogs(ctx context.Context, id string, to io.Writer, follow bool) error {
	ask, out := call[*pb.LogsRequest, *pb.LogPage], logWriter{to: to}
	if follow {
		ask = await
	}
	for cursor := uint64(0); ; {
		page, err := ask(ctx, c, api.JobLogs, &pb.LogsRequest{Id: id, Cursor: cursor})
		if err != nil {
			return err
		}
		for _, chunk := range page.Chunks {
			if err := out.write(chunk); err != nil {
				return err
			}
		}
		switch cursor = page.Cursor; {
		case page.More:
		case page.Ended || !follow:
			return nil
		case !wake.After(ctx, logPoll):
			return context.Cause(ctx)
		}
	}
}

type logWriter struct {
	to      io.Writer
	token   uint64
	midLine bool
}

func (w *logWriter) write(chunk *pb.LogChunk) error {
	text := chunk.Text
	if chunk.Token != w.token && (w.token != 0 || chunk.Attempt > 1 || chunk.Rank != nil) {
		heading := fmt.Appendf(nil, "\n--- attempt %d ---\n", chunk.Attempt)
		if chunk.Rank != nil {
			heading = fmt.Appendf(nil, "\n--- attempt %d, rank %d ---\n", chunk.Attempt, *chunk.Rank)
		}
		if !w.midLine {
			heading = heading[1:]
		}
		text = append(heading, text...)
	}
	if w.token = chunk.Token; len(text) > 0 {
		w.midLine = text[len(text)-1] != '\n'
	}
	_, err := w.to.Write(text)
	return err
}
