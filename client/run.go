package client

import (
	"context"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// noProposals is an offset past all that a run can have.
const noProposals = 1<<32 - 1

// Preview runs a type's detector, also for a paused type, and returns the
// proposals that would become jobs. It makes none. If the detector failed, the
// run says so.
func (c *Client) Preview(ctx context.Context, jobType string) (*pb.RunDetail, error) {
	return c.detect(ctx, jobType, false)
}

// Detect starts a run, and returns once its detection has ended, with the
// proposals that became jobs.
func (c *Client) Detect(ctx context.Context, jobType string) (*pb.RunDetail, error) {
	return c.detect(ctx, jobType, true)
}

func (c *Client) detect(ctx context.Context, jobType string, execute bool) (*pb.RunDetail, error) {
	detail, err := call(ctx, c, api.Detect, &pb.DetectRequest{Type: jobType, Run: api.NewID(), Execute: execute})
	for told := ""; err == nil && detail.Run.GetState() < pb.RunState_RUN_STATE_EXECUTING; {
		before := detail.Run.GetState()
		detail, err = await(ctx, c, api.ShowRun, &pb.ShowRunRequest{Id: detail.Run.GetId(), AwaitChangeFrom: before})
		if reason := detail.WaitingReason; reason != "" && detail.Run.GetState() == before && told == "" {
			told = reason
			c.log.Warn("waiting: " + reason)
		}
	}
	for err == nil && len(detail.Proposals) < int(detail.Run.GetJobs()) {
		var more *pb.RunDetail
		more, err = call(ctx, c, api.ShowRun, &pb.ShowRunRequest{Id: detail.Run.Id, Offset: uint32(len(detail.Proposals))})
		if len(more.Proposals) == 0 {
			break
		}
		detail.Proposals = append(detail.Proposals, more.Proposals...)
	}
	return detail, err
}

// RunInfo returns a run as it is now.
func (c *Client) RunInfo(ctx context.Context, id string) (*pb.Run, error) {
	detail, err := call(ctx, c, api.ShowRun, &pb.ShowRunRequest{Id: id, Offset: noProposals})
	return detail.Run, err
}

// WaitRun returns a run once it and all its jobs have ended.
func (c *Client) WaitRun(ctx context.Context, id string) (*pb.Run, error) {
	for state := pb.RunState_RUN_STATE_UNSPECIFIED; ; {
		detail, err := await(ctx, c, api.ShowRun, &pb.ShowRunRequest{Id: id, Offset: noProposals, AwaitChangeFrom: state})
		if state = detail.Run.GetState(); err != nil || state.Final() {
			return detail.Run, err
		}
	}
}

// Runs returns a type's active runs, and its last ten good and ten failed ones, newest first.
func (c *Client) Runs(ctx context.Context, jobType string) (*pb.RunList, error) {
	return call(ctx, c, api.ListRuns, &pb.Named{Name: jobType})
}
