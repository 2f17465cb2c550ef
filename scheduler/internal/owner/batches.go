package owner

import (
	"context"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

func (c call) asker() core.Asker {
	return core.Asker{Caller: c.caller, OwnOnly: c.grant.OwnJobsOnly()}
}

func (c call) showBatch(ctx context.Context, request *pb.BatchRequest) (*pb.BatchInfo, error) {
	return hold(ctx, c, func(state *core.Core, _ *pb.Job) (*pb.BatchInfo, *signal, error) {
		info, err := state.ShowBatch(c.asker(), request)
		if err == nil && request.AwaitEnd && !info.State.Final() {
			return info, c.signals.on(info.Name), nil
		}
		return info, nil, err
	})
}

func (c call) listBatches(ctx context.Context, request *pb.ListBatchesRequest) (*pb.BatchList, error) {
	return ask(ctx, c, func(state *core.Core) (*pb.BatchList, error) { return state.ListBatches(c.asker(), request) })
}

func (c call) setBatch(ctx context.Context, request *pb.BatchRequest) (*pb.BatchInfo, error) {
	return ask(ctx, c, func(state *core.Core) (*pb.BatchInfo, error) { return state.SetBatch(c.asker(), request) })
}

// cancelBatch answers once the jobs are canceled. If that takes long, the caller is told to ask again.
func (c call) cancelBatch(ctx context.Context, request *pb.BatchRequest) (*pb.BatchInfo, error) {
	begun, done := false, false
	info, err := hold(ctx, c, func(state *core.Core, _ *pb.Job) (info *pb.BatchInfo, _ *signal, err error) {
		info, done, err = state.CancelBatch(c.asker(), request, begun)
		if begun = true; err != nil || done {
			return info, nil, err
		}
		return info, c.signals.on(info.Name), nil
	})
	if err == nil && !done {
		return nil, api.Errorf(api.ErrUnavailable, "the jobs of the batch %s are still being canceled", request.Name)
	}
	return info, err
}
