package owner

import (
	"context"
	"fmt"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/tally"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// recover fences the last owner everywhere that it could write, and then loads what it left.
func (o *Owner) recover(ctx context.Context) (err error) {
	if o.streams, err = o.config.Store.OpenQueue(ctx, o.queue); err != nil {
		return err
	}
	defer func() {
		// One queue's records must not stop the admin, and with it all the others.
		if cause := recover(); cause != nil {
			err = o.streams.Contradiction(fmt.Sprint(cause))
		}
	}()
	var loader *core.Loader
	o.claim, err = o.streams.Take(ctx, o.config.Admin, storage.Sink{
		Begin: func(claim storage.Claim) error {
			o.trouble.Store(nil)
			loader = o.newLoader(claim)
			return nil
		},
		Commit: func(commit *pb.Commit) error {
			loader.Commit(commit)
			return nil
		},
		Jobs: func(batch *pb.JobBatch) error {
			return storage.EachItem(batch, func(item storage.ShelfItem) error {
				loader.History(jobs.HistoryItem{Place: jobs.Place{List: batch.Shelf, Position: item.Position}, Job: item.Job, Withdrawn: item.Withdrawn})
				return nil
			})
		},
	}, o.stalled, o.complain("cannot write history, and will keep trying"))
	if err != nil {
		return err
	}
	lastCompletion, err := o.streams.Completions.Last(ctx)
	if err != nil {
		return err
	}

	var backlog jobs.Backlog
	now, _ := o.clock.read()
	if o.core, backlog, err = loader.Finish(o.claim.Proof, now); err != nil {
		return err
	}
	if lastCompletion < o.core.CompletionsRead() {
		if err := o.streams.Completions.Report(ctx, "its last messages cannot be found"); err != nil {
			return err
		}
		o.core.Complete(0, "", nil)
	}
	if origin := o.streams.Completions.Origin(); o.core.CompletionsRead() < origin {
		o.core.Complete(origin, "", nil)
	}
	o.core.HoldDetection(o.config.HoldDetection != nil)
	o.barrier = barrier{raised: true, known: true, sequence: lastCompletion, asOf: time.Unix(0, 0)}
	o.proof.Store(o.claim.Proof)
	o.archiver = newArchiver(o, backlog, o.claim.Head)
	o.viewer = newViewer(o, backlog, behindOf(o.claim))
	if o.housekeeper = newHousekeeper(o); o.claim.Rewrite {
		o.housekeeper.facts.wanted = 1
	}
	o.courier = newCourier(o)
	o.payloads, err = newPayloads(ctx, o)
	return err
}

func (o *Owner) coreConfig() core.Config {
	return core.Config{Queue: o.queue, WorkerTimeout: o.config.WorkerTimeout, NewID: api.NewID, Callers: o.config.Callers(), OlderAdmin: o.config.OlderAdmin}
}

func (o *Owner) newLoader(claim storage.Claim) *core.Loader {
	now, _ := o.clock.read()
	config := o.coreConfig()
	config.Admin, config.Epoch, config.Store, config.Seed, config.Room = o.config.Admin, claim.Epoch, o.config.Store.ID(), uint64(now.UnixNano()), o.room
	config.RoomAhead, config.Outgrown, config.BatchBytes = o.roomAhead, o.outgrown, o.streams.Limit()/batchShare
	return core.NewLoader(config, behindOf(claim), now)
}

func behindOf(claim storage.Claim) jobs.Behind {
	if claim.Viewed.Untracked {
		claim.Viewed.Commit = api.RebuildCommit
	}
	return jobs.Behind{
		Archived: &pb.ShelfMarks{Done: claim.Ends[tally.Done], Failed: claim.Ends[tally.Failed]}, Event: claim.Ends[tally.Events],
		Viewed: claim.Viewed.Commit, ViewForgot: &pb.ShelfMarks{Done: claim.Viewed.ForgottenDone, Failed: claim.Viewed.ForgottenFailed},
	}
}

func (o *Owner) stalled(err error) {
	if o.trouble.Swap(&err) == nil {
		o.log.Warn("cannot commit, and will keep trying", "error", err)
	}
}

// complain returns what a helper tells of each failed try. It warns of those that last.
func (o *Owner) complain(message string) func(error) {
	complaint := &wake.Complaint{Log: o.log, Message: message}
	return complaint.Note
}
