package owner

import (
	"context"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

func (c call) showRun(ctx context.Context, request *pb.ShowRunRequest) (*pb.RunDetail, error) {
	return hold(ctx, c, func(state *core.Core, _ *pb.Job) (*pb.RunDetail, *signal, error) {
		detail, err := state.ShowRun(request)
		if err == nil && detail.Run.State == request.AwaitChangeFrom && !detail.Run.State.Final() {
			return detail, c.signals.on(request.Id), nil
		}
		return detail, nil, err
	})
}
