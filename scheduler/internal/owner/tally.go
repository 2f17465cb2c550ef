package owner

import (
	"context"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

// tallyJobs counts for as long as a page may take.
func (c call) tallyJobs(ctx context.Context, request *pb.ListJobsRequest) (*pb.Tally, error) {
	l, err := c.newListing(request)
	if err != nil {
		return nil, err
	}
	count, tally := l.countEntries, &core.Tally{}
	if l.began = time.Now(); l.filter != nil {
		count = l.countRecords
	}
	for {
		if request.Cursor, err = count(ctx, tally); err != nil {
			return nil, err
		}
		if request.Cursor == 0 || tally.Full() || l.full() {
			return tally.Message(request.Cursor), nil
		}
	}
}

func (l *listing) countEntries(ctx context.Context, tally *core.Tally) (cursor uint64, _ error) {
	return ask(ctx, l.call, func(state *core.Core) (uint64, error) {
		if hasJobs, err := l.findBatch(state); !hasJobs {
			return 0, err
		}
		return state.Count(l.request, tally), nil
	})
}

func (l *listing) countRecords(ctx context.Context, tally *core.Tally) (cursor uint64, _ error) {
	page, err := ask(ctx, l.call, func(state *core.Core) ([]core.Found, error) { return l.next(state, mostCandidates) })
	if err != nil {
		return 0, err
	}
	if l.records == nil {
		l.records, l.began = l.reader(), time.Now()
	}
	for _, found := range page {
		if tally.Full() || l.full() {
			return core.CursorAt(l.request, found), nil
		}
		job, err := l.records.fetch(ctx, found)
		if err != nil {
			return 0, err
		}
		if job != nil && l.filter.Matches(job) {
			tally.Add(job, found.Failure)
		}
	}
	return l.list.Cursor, nil
}
