package owner

import (
	"context"
	"fmt"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/kv"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

// recover fences the last owner everywhere that it could write, and then loads what it left.
func (o *Owner) recover(ctx context.Context) (err error) {
	if o.streams, err = o.config.Store.OpenQueue(ctx, o.queue); err != nil {
		return err
	}
	behind, head, err := o.claim(ctx)
	if err != nil {
		return err
	}
	now, _ := o.clock.read()
	loader := core.NewLoader(core.Config{
		Queue: o.queue, Admin: o.config.Admin, Epoch: o.epoch, Store: o.config.Store.ID,
		WorkerTimeout: o.config.WorkerTimeout, NewID: api.NewID, Seed: uint64(now.UnixNano()),
	}, behind, now)
	if err := o.streams.Journal.Load(ctx, loader.Commit); err != nil {
		return fmt.Errorf("loading the journal: %w", err)
	}
	for _, shelf := range kv.Shelves {
		err := o.streams.History.Scan(ctx, shelf, func(item kv.ShelfItem) error {
			loader.Shelved(core.Shelved{Place: core.Place{Shelf: shelf, Position: item.Position}, Job: item.Job, Withdrawn: item.Withdrawn})
			return nil
		})
		if err != nil {
			return fmt.Errorf("loading history: %w", err)
		}
	}
	lastCompletion, err := o.streams.Completions.Last(ctx)
	if err != nil {
		return err
	}
	newestCompletion, err := o.streams.Completions.Newest(ctx)
	if err != nil {
		return err
	}

	var backlog core.Backlog
	now, _ = o.clock.read()
	if o.core, backlog, err = loader.Finish(now); err != nil {
		return err
	}
	if lastCompletion < o.core.CompletionsRead() {
		o.log.Warn("the completions stream is behind the journal, so it is read from its start")
		o.core.Complete(0, "", nil)
	}
	o.core.HoldDetection(o.config.HoldDetection != nil)
	o.barrier = barrier{raised: true, known: true, sequence: newestCompletion, asOf: time.Unix(0, 0)}
	o.archiver = newArchiver(o, backlog, head)
	o.viewer = newViewer(o, backlog, behind)
	o.housekeeper = newHousekeeper(o)
	return nil
}

// claim also returns the head of the audit chain.
func (o *Owner) claim(ctx context.Context) (behind core.Behind, head []byte, err error) {
	if o.epoch, err = o.streams.Journal.Claim(ctx, o.config.Admin, o.stalled); err != nil {
		return behind, nil, err
	}
	o.trouble.Store(nil)
	slow := func(err error) { o.log.Debug("history is slow", "error", err) }
	if err = o.streams.History.Claim(ctx, o.config.Admin, o.epoch, slow); err != nil {
		return behind, nil, err
	}
	checkpoint, err := o.streams.View.Claim(ctx, o.config.Admin, o.epoch)
	if err != nil {
		return behind, nil, err
	}
	behind.Viewed, behind.ViewForgot = checkpoint.Commit, &pb.ShelfMarks{Done: checkpoint.ForgottenDone, Failed: checkpoint.ForgottenFailed}
	marks, last, err := o.streams.History.Ends(ctx)
	behind.Archived, behind.Event = marks, last.GetNumber()
	return behind, last.GetHash(), err
}

func (o *Owner) stalled(err error) {
	if o.trouble.Swap(&err) == nil {
		o.log.Warn("cannot commit, and will keep trying", "error", err)
	}
}
