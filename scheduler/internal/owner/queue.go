package owner

import (
	"context"
	"slices"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/ration"
)

const shownProblems = 200

func (c call) metrics(ctx context.Context, _ *pb.Empty) (*pb.Metrics, error) {
	return ask(ctx, c, func(state *core.Core) (*pb.Metrics, error) {
		metrics := state.Metrics()
		metrics.CommitSeconds = c.commits.Message()
		metrics.StorageUsedBytes, metrics.StorageLimitBytes = uint64(c.config.Gauge.Used()), uint64(c.config.Store.Limit())
		return metrics, nil
	})
}

func (c call) showQueue(ctx context.Context, _ *pb.Empty) (*pb.QueueInfo, error) {
	info, err := ask(ctx, c, func(state *core.Core) (*pb.QueueInfo, error) {
		info := state.ShowQueue()
		info.Warnings = append(state.Warnings(), c.loopWarnings()...)
		problems := state.Problems()
		info.Problems, info.ProblemCount = api.FirstProblems(problems, shownProblems), uint32(len(problems))
		return info, nil
	})
	if err == nil {
		info.LastEvent, info.AdminWarnings = c.archiver.newestEvent.Load(), append(c.config.Gauge.warnings(c.config.Admin), c.config.Warnings()...)
	}
	return info, err
}

// loopWarnings names the limits that are near among the owner's own, and who holds them.
func (o *Owner) loopWarnings() []string {
	of, callers := " of queue "+o.queue, o.config.Callers()
	warnings := []string{
		o.inbox.submits.Warning("the submits that wait for the owner" + of), o.inbox.calls.Warning("the requests under way to the owner" + of),
		o.inbox.waits.Warning("the open waits" + of),
		o.watches.count.Warning(ration.Count(maxWatches), callers, "the watches"+of), o.watches.bytes.Warning(ration.Bytes(watchedBytes), callers, "the bytes in watches"+of),
	}
	if limit := o.streams.Limit(); limit < o.config.Store.Limit() {
		warnings = append(warnings, heldIn(o.core).Warning(ration.Bytes(limit/liveShare), callers, "the bytes in live jobs"+of+" (an eighth of its streams' max_bytes)"))
	}
	return slices.DeleteFunc(warnings, func(warning string) bool { return warning == "" })
}

// Seal says what would go with the queue. Unless the request is refused or a dry run, the owner takes nothing
// after that, so that no job is acknowledged and then removed unseen. Its tenure must then be ended.
func (o *Owner) Seal(ctx context.Context, caller string, request *pb.RemoveRequest) (*pb.Removal, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return ask(ctx, call{Owner: o, place: &place{caller: caller}}, func(state *core.Core) (*pb.Removal, error) {
		report, err := state.WeighQueueRemoval(request)
		o.sealed.Store(err == nil && !request.DryRun)
		return report, err
	})
}

// RecordRemoval makes the event of another queue's.
func (o *Owner) RecordRemoval(ctx context.Context, caller, summary string) error {
	return o.do(ctx, func(c *core.Core) { c.NoteRemoval(caller, summary) })
}
