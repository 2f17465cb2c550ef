package client

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

const logPoll = 200 * time.Millisecond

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
