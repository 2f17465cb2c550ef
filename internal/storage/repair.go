package storage

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A Repair is a request for one.
type Repair struct {
	Admin, Caller string
	Damage        *Damage
	// Tracked turns a value of the view into a job, or into nil if it has too little of one.
	Tracked func([]byte) *pb.Job
}

// Repair appends one commit that holds all that can be read of a damaged queue, and
// records what is lost. It removes nothing, so it can be run again if it is cut short.
func (q *Queue) Repair(ctx context.Context, request Repair) (*pb.Repair, error) {
	reached, err := q.reached(ctx)
	if err != nil {
		return nil, err
	}
	state, err := q.Journal.log.stream.state(ctx)
	endLost := state.LastSeq < reached
	if err == nil && endLost {
		// The claim below takes a sequence, and must not hide the loss.
		reached++
		err = q.store().Leases.tellReached(ctx, q.name, reached)
	}
	if err == nil {
		_, err = q.Journal.Claim(ctx, request.Admin, 0, nil)
	}
	if err != nil {
		return nil, err
	}
	r, salvage, err := q.salvage(ctx, request.Tracked)
	if err != nil {
		return nil, err
	}
	found := cmp.Or(r.damage, request.Damage)
	occasion := tally.Occasion{
		Now: time.Now(), Caller: request.Caller, Damage: request.Damage.Finding(),
		JournalDamaged: found.journal || request.Damage.journal, EndLost: endLost || found.endLost,
	}
	if viewed := r.standing.Viewed.Commit; viewed != math.MaxInt64 {
		occasion.Commit = viewed
	}
	commit, report := salvage.Finish(occasion)
	report.Queue = q.name
	if r.tally.Counters == nil && q.Journal.log.last < reached {
		// There is nothing to keep, and a purge moves the sequence on at once.
		if err := q.Journal.log.stream.purge(ctx, "", reached+1); err != nil {
			return nil, err
		}
		q.Journal.log.last = reached
	}
	if occasion.JournalDamaged {
		if err := q.Journal.log.leaveBlock(ctx, q.Journal.subject, 0); err != nil {
			return nil, err
		}
	}
	if _, err := q.Journal.Append(ctx, commit); err != nil {
		return nil, err
	}
	// Epochs are sequences, and workers heed only one that is higher than the last.
	for err == nil && q.Journal.log.last <= reached {
		var marker []byte
		if marker, err = claimMarker(request.Admin, 0); err == nil {
			err = q.Journal.log.append(ctx, q.Journal.subject, nil, marker)
		}
	}
	return report, err
}

func (q *Queue) salvage(ctx context.Context, tracked func([]byte) *pb.Job) (*reading, *tally.Salvage, error) {
	shed, err := q.History.shed(ctx)
	salvage := tally.NewSalvage(shed)
	r := &reading{Queue: q, thorough: true, lenient: true, sink: Sink{
		Commit: func(commit *pb.Commit) error {
			salvage.Commit(commit)
			return nil
		},
		Jobs: func(batch *pb.JobBatch) error {
			return EachItem(batch, func(item ShelfItem) error {
				salvage.Shelved(shelfOf(batch), item.Position, item.Job, item.Withdrawn)
				return nil
			})
		},
		Events: func(batch *pb.EventBatch) error {
			salvage.Events(batch.Events)
			return nil
		},
	}}
	if err = errors.Join(err, r.run(ctx)); err != nil {
		return nil, nil, err
	}
	jobs := map[string]*pb.Job{}
	err = q.View.Jobs(ctx, func(entry Entry) {
		if jobs[entry.Key] = tracked(entry.Value); jobs[entry.Key] == nil || !salvage.Wants(jobs[entry.Key]) {
			delete(jobs, entry.Key)
		}
	})
	for _, job := range jobs {
		salvage.Tracked(job)
	}
	return r, salvage, err
}
