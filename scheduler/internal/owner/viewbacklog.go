package owner

import (
	"context"
	"slices"

	"github.com/muster/muster/internal/storage"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// writeBacklog writes what the last owner left unwritten.
func (v *viewer) writeBacklog(ctx context.Context) error {
	if v.untracked {
		v.backlog = jobs.Backlog{}
		return v.insist(ctx, func() error { return v.clear(ctx) })
	}
	if v.backlog.Rebuild {
		v.owner.log.Info("rebuilding the tracked jobs in KV")
		if err := v.insist(ctx, func() error { return v.rebuild(ctx) }); err != nil {
			return err
		}
	}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(v.backlog.Forgotten))) {
		if err := v.track(ctx, id, nil, false); err != nil {
			return err
		}
	}
	for _, job := range v.backlog.Changed {
		if err := v.track(ctx, job.Spec.Id, job, false); err != nil {
			return err
		}
	}
	rebuilt := v.backlog.Rebuild
	v.backlog = jobs.Backlog{}
	if err := v.flush(ctx); err != nil || rebuilt {
		return err
	}
	return v.insist(ctx, func() error { return v.verify(ctx) })
}

func (v *viewer) rebuild(ctx context.Context) error {
	streams, forgotten := v.owner.streams, v.backlog.Counters.GetForgotten()
	if err := v.clear(ctx); err != nil {
		return err
	}
	bounds := map[pb.Shelf][2]uint64{
		pb.Shelf_SHELF_DONE:   {forgotten.GetDone(), v.archived.Done},
		pb.Shelf_SHELF_FAILED: {forgotten.GetFailed(), v.archived.Failed},
	}
	for shelf, bound := range bounds {
		err := streams.History.Scan(ctx, shelf, func(item storage.ShelfItem) error {
			if item.Job == nil || item.Position <= bound[0] || item.Position > bound[1] || v.backlog.Withdrawn[jobs.Place{List: shelf, Position: item.Position}] {
				return nil
			}
			return v.track(ctx, item.Job.Spec.Id, item.Job, false)
		})
		if err != nil {
			return err
		}
	}
	return v.flush(ctx)
}

func (v *viewer) clear(ctx context.Context) error {
	v.window, v.size = nil, 0
	// Should this owner die midway, the next must start afresh too.
	if err := v.owner.streams.View.Invalidate(ctx); err != nil {
		return err
	}
	return v.owner.streams.View.Clear(ctx)
}
