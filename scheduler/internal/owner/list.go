package owner

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// A search takes a few jobs from the loop at first, in case they will do, and then up to mostCandidates at a time.
const firstCandidates, mostCandidates = 128, 4096

// A listing is the making of one page. History is read, and records are compared, outside the loop.
type listing struct {
	call
	request *pb.ListJobsRequest
	// filter is nil if the core can tell all that the request asks.
	filter  *api.Filter
	records *reader
	began   time.Time
	list    *pb.JobList
	size    int
}

func (c call) newListing(request *pb.ListJobsRequest) (*listing, error) {
	filter, err := api.ParseFilter(request)
	if err != nil {
		return nil, api.Invalid(err)
	}
	if c.grant.OwnJobsOnly() {
		request.SubmittedBy = c.caller
	}
	l := &listing{call: c, request: request, list: &pb.JobList{}}
	if api.NeedsRecords(request) {
		l.filter = filter
	}
	return l, nil
}

func (c call) listJobs(ctx context.Context, request *pb.ListJobsRequest) (*pb.JobList, error) {
	l, err := c.newListing(request)
	if err != nil {
		return nil, err
	}
	for window := firstCandidates; ; window = min(4*window, mostCandidates) {
		page, err := ask(ctx, c, func(state *core.Core) ([]core.Found, error) { return l.next(state, window) })
		if err != nil {
			return nil, err
		}
		if l.records == nil {
			l.records, l.began = c.reader(), time.Now()
		}
		if err := l.take(ctx, page); err != nil {
			return nil, err
		}
		if request.Cursor = l.list.Cursor; l.filter == nil || request.Cursor == 0 || l.full() {
			return l.list, l.explain(ctx)
		}
	}
}

// findBatch gives the request's batch its kind. It reports false for one that has no job.
func (l *listing) findBatch(state *core.Core) (hasJobs bool, _ error) {
	if r := l.request; r.Batch != "" {
		batch, err := state.ShowBatch(l.asker(), &pb.BatchRequest{Name: r.Batch, Kind: r.BatchKind})
		if err != nil || batch.Total == 0 {
			return false, err
		}
		r.Batch, r.BatchKind = batch.Name, batch.Kind
	}
	return true, nil
}

func (l *listing) next(state *core.Core, window int) (page []core.Found, _ error) {
	l.list.Cursor = 0
	if hasJobs, err := l.findBatch(state); !hasJobs {
		return nil, err
	}
	if l.filter == nil {
		page, l.list.Cursor = state.ListJobs(l.request, l.grant.OwnJobsOnly())
	} else {
		page, l.list.Cursor = state.Candidates(l.request, window)
	}
	return page, nil
}

func (l *listing) full() bool {
	n := len(l.list.Jobs)
	return n > 0 && n == int(l.request.Limit) || n == limits.BatchJobs || l.size >= limits.Batch || time.Since(l.began) > pageTime
}

func (l *listing) take(ctx context.Context, page []core.Found) error {
	for _, found := range page {
		if l.full() {
			l.list.Cursor = core.CursorAt(l.request, found)
			break
		}
		job, err := l.records.fetch(ctx, found)
		if err != nil {
			return err
		}
		if job == nil || l.filter != nil && !l.filter.Matches(job) {
			continue
		}
		if l.request.Brief && l.filter != nil {
			job = &pb.Job{Spec: &pb.JobSpec{Id: job.Spec.Id}, Status: &pb.JobStatus{State: max(job.Status.GetState(), jobs.Pending), CanceledFor: job.Status.GetCanceledFor()}}
		}
		l.list.Jobs, l.size = append(l.list.Jobs, job), l.size+proto.Size(job)
	}
	return nil
}

// explain gives the live jobs that a search has found their waiting reasons and their progress.
func (l *listing) explain(ctx context.Context) error {
	if l.filter == nil || l.request.Brief || l.request.ByFailure {
		return nil
	}
	for at, size := 0, 0; at < len(l.list.Jobs); {
		found := l.list.Jobs[at:]
		done, err := ask(ctx, l.call, func(state *core.Core) (int, error) { return state.Explain(found, l.grant.OwnJobsOnly()), nil })
		if err != nil {
			return err
		}
		for _, job := range found[:done] {
			if size >= 2*limits.Batch {
				l.list.Jobs, l.list.Cursor = l.list.Jobs[:at], core.CursorAt(l.request, core.Found{Ordinal: job.Spec.Ordinal})
				break
			}
			at, size = at+1, size+proto.Size(job)
		}
	}
	return nil
}
