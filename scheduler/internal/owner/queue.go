package owner

import (
	"context"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

func (c call) metrics(ctx context.Context, _ *pb.Empty) (*pb.Metrics, error) {
	return ask(ctx, c.Owner, func(state *core.Core) (*pb.Metrics, error) {
		metrics := state.Metrics()
		metrics.CommitSeconds = c.commits.Message()
		metrics.StorageUsedBytes, metrics.StorageLimitBytes = uint64(c.config.Gauge.Used()), uint64(c.config.Store.Limit())
		return metrics, nil
	})
}

func (c call) showQueue(ctx context.Context, _ *pb.Empty) (*pb.QueueInfo, error) {
	info, err := ask(ctx, c.Owner, func(state *core.Core) (*pb.QueueInfo, error) { return state.ShowQueue(), nil })
	if err == nil {
		info.LastEvent = c.archiver.newestEvent.Load()
	}
	return info, err
}
