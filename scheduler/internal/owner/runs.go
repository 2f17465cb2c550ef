package owner

import (
	"context"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

func (c call) showRun(ctx context.Context, request *pb.ShowRunRequest) (*pb.RunDetail, error) {
	return hold(ctx, c.Owner, func(state *core.Core, _ *pb.Job) (*pb.RunDetail, *signal, error) {
		detail, err := state.ShowRun(request)
		if err == nil && detail.Run.State == request.AwaitChangeFrom && !detail.Run.State.Final() {
			return detail, c.signals.on(request.Id), nil
		}
		return detail, nil, err
	})
}

func (c call) refreshType(ctx context.Context, request *pb.Named) (*pb.TypeInfo, error) {
	question, err := ask(ctx, c.Owner, func(state *core.Core) (core.Describe, error) { return state.Refresh(c.caller, request.Name) })
	if err != nil {
		return nil, err
	}
	descriptors := c.fetchDescriptors(ctx, question)
	if len(descriptors) == 0 {
		return nil, api.Errorf(api.ErrConflict, "worker %s did not answer", question.Worker.ID())
	}
	return ask(ctx, c.Owner, func(state *core.Core) (*pb.TypeInfo, error) {
		state.Described(question, descriptors)
		return state.ShowType(request.Name)
	})
}
