package core

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// ListJobs returns a page of jobs, and the cursor for the next or 0. ownOnly is as for FindJob.
// It does not select by what only a record has: see Candidates.
func (c *Core) ListJobs(request *pb.ListJobsRequest, ownOnly bool) (found []Found, cursor uint64) {
	return c.gather(request, min(cmp.Or(int(request.Limit), pageSize), pageSize), func(e *entry) Found {
		if request.Brief {
			return Found{Job: &pb.Job{Spec: &pb.JobSpec{Id: e.ID}, Status: &pb.JobStatus{State: e.State(), CanceledFor: e.CanceledFor()}}, Ordinal: e.Ordinal}
		}
		return c.found(e, ownOnly)
	})
}

// Candidates is ListJobs for a search that goes on outside the loop, through so many records.
func (c *Core) Candidates(request *pb.ListJobsRequest, limit int) (found []Found, cursor uint64) {
	return c.gather(request, limit, recordOf)
}

// Explain adds to some of the records that Candidates gave what ListJobs has of a live job, and returns to how many.
func (c *Core) Explain(records []*pb.Job, ownOnly bool) int {
	looks := c.fleet.Looks
	for i, record := range records {
		if i == pageSize || c.fleet.Looks-looks > listLooks {
			return i
		}
		// One that has moved on since is left as it was found.
		if e := c.jobs.ByOrdinal(record.Spec.Ordinal); e != nil && !e.State().Final() && e.State() == max(record.Status.GetState(), jobs.Pending) {
			// The record's own spec has the payload, even one that is stored apart.
			found := c.found(e, ownOnly).Job
			found.Spec, found.Problem, records[i] = record.Spec, cmp.Or(found.Problem, record.Problem), found
		}
	}
	return len(records)
}

// CursorAt has a list go on with a job.
func CursorAt(request *pb.ListJobsRequest, found Found) uint64 {
	switch {
	case request.ByFailure:
		return uint64(found.Failure.At)
	case request.OldestFirst:
		return found.Ordinal
	}
	return found.Ordinal + 1
}

// failureFor is zero unless the request goes by that.
func (c *Core) failureFor(request *pb.ListJobsRequest, e *entry) (failure jobs.Failure) {
	if request.ByFailure {
		return c.jobs.FailureOf(e)
	}
	return failure
}

func (c *Core) gather(request *pb.ListJobsRequest, limit int, show func(*entry) Found) (found []Found, cursor uint64) {
	looks := c.fleet.Looks
	cursor = c.visit(request, func() bool { return len(found) == limit || c.fleet.Looks-looks > listLooks }, func(e *entry) {
		found = append(found, show(e))
		found[len(found)-1].Failure = c.failureFor(request, e)
	})
	return found, cursor
}

// visit takes the jobs that a request selects, as far as their entries tell, until it has enough. It returns the cursor for the rest, or 0.
func (c *Core) visit(request *pb.ListJobsRequest, enough func() bool, take func(*entry)) (cursor uint64) {
	visits, since := 0, int64(math.MinInt64)
	if request.Since.GetSeconds() > 0 {
		since = min(request.Since.Seconds, math.MaxInt64/int64(time.Second)) * int64(time.Second)
	}
	cause, _ := api.ParseCauseID(request.Cause) // The filter has been checked.
	b := c.jobs.Batch(request.BatchKind, request.Batch)
	for e := range c.listed(request) {
		if visits++; enough() || visits > listVisits {
			return CursorAt(request, Found{Ordinal: e.Ordinal, Failure: c.failureFor(request, e)})
		}
		switch {
		case request.Type != "" && e.Type.Name != request.Type:
		case request.Services && (c.types[e.Type.Name] == nil || !c.types[e.Type.Name].Service):
		case request.SubmittedBy != "" && e.Caller() != request.SubmittedBy:
		case len(request.States) > 0 && !slices.Contains(request.States, e.State()):
		case request.Tenant != nil && e.Tenant() != cmp.Or(*request.Tenant, api.DefaultTenant):
		case request.Error != "" && e.State() == jobs.Completed, e.LatestSubmit() < since:
		case request.Cause != "" && (!jobs.IsFailure(e.State()) || c.jobs.FailureOf(e).Cause != cause):
		case request.ByFailure && request.Batch != "" && !isIn(e, b):
		default:
			take(e)
		}
	}
	return 0
}

func isIn(e *entry, wanted *batch) bool {
	for b := range e.Batches {
		if b == wanted {
			return true
		}
	}
	return false
}

// listed yields the jobs from a list's cursor on. It may leave out stretches that have none of those wanted.
func (c *Core) listed(request *pb.ListJobsRequest) iter.Seq[*entry] {
	wantedState := func(n *jobs.Counts) bool {
		if request.Cause != "" && n[jobs.Failed]+n[jobs.Stale] == 0 {
			return false
		}
		return len(request.States) == 0 || slices.ContainsFunc(request.States, func(s pb.JobState) bool { return s >= 0 && s <= jobs.Stale && n[s] > 0 })
	}
	below, b := cmp.Or(request.Cursor, math.MaxUint64), c.jobs.Batch(request.BatchKind, request.Batch)
	switch n := c.jobs.CountsOf(request.Type); {
	case request.Type != "" && (*n == jobs.Counts{} || !wantedState(n)):
	case request.Services && !slices.ContainsFunc(c.typeOrder, func(t *jobType) bool { return t.Service && wantedState(c.jobs.CountsOf(t.Name)) }):
	case request.Batch != "" && (b == nil || !wantedState(&b.Counts)):
	case request.ByFailure:
		return c.jobs.FailedBy(int64(min(below, math.MaxInt64)))
	case request.Batch == "":
		return c.jobs.Before(below, wantedState)
	case request.OldestFirst:
		return b.From(request.Cursor)
	default:
		return b.Before(below)
	}
	return func(func(*entry) bool) {}
}
