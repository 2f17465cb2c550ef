package owner

import (
	"cmp"
	"context"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

func (c call) submitPipeline(ctx context.Context, request *pb.NewPipeline) (reply *pb.SubmitReply, err error) {
	if request.Tenant, err = c.grant.TenantFor(cmp.Or(request.Tenant, request.Options.GetTenant())); err != nil {
		return nil, err
	}
	for _, step := range request.Steps {
		if _, err := c.grant.TenantFor(step.Options.GetTenant()); err != nil {
			return nil, err
		}
	}
	// Checking a large pipeline takes a while, so it is kept out of the loop.
	if request.Id == "" {
		request.Id = api.NewID()
	}
	if request.Steps, err = api.OrderSteps(request); err != nil {
		return nil, api.Invalid(err)
	}
	var kept []core.Found
	reply, err = ask(ctx, c, func(state *core.Core) (*pb.SubmitReply, error) {
		kept = state.StepRecords(request.Id)
		return state.SubmitPipeline(c.caller, request)
	})
	if err != nil || kept == nil {
		return reply, err
	}
	what, err := c.pipelineDifference(ctx, request, kept)
	noteDifference(reply, 0, what)
	return reply, err
}

func (c call) showPipeline(ctx context.Context, request *pb.Named) (*pb.PipelineJobs, error) {
	return ask(ctx, c, func(state *core.Core) (*pb.PipelineJobs, error) {
		if err := c.hiddenPipeline(state, request.Name); err != nil {
			return nil, err
		}
		return state.ShowPipeline(request.Name)
	})
}

func (c call) cancelPipeline(ctx context.Context, request *pb.Named) (*pb.Empty, error) {
	return ask(ctx, c, func(state *core.Core) (*pb.Empty, error) {
		if err := c.hiddenPipeline(state, request.Name); err != nil {
			return nil, err
		}
		return &pb.Empty{}, state.CancelPipeline(c.caller, request.Name)
	})
}
