package core

import (
	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// talliedCauses keeps a page within a message.
const talliedCauses = 2000

// A Tally counts jobs by state and by cause. It is filled in the loop or outside it, by one goroutine at a time.
type Tally struct {
	counts  jobs.Counts
	skipped uint64
	causes  []*talliedCause
	byID    map[api.CauseID]*talliedCause
}

type talliedCause struct {
	last          jobs.Failure
	firstAt       int64
	typeName, job string
	jobs          uint32
	varies        bool
}

// Add counts a job that Candidates has found.
func (t *Tally) Add(record *pb.Job, failure jobs.Failure) {
	skipped := record.Status.GetCanceledFor() == pb.CanceledFor_CANCELED_FOR_SKIPPED
	t.add(record.Spec.Id, record.Spec.Type, max(record.Status.GetState(), jobs.Pending), skipped, failure)
}

// add takes failures with the latest first.
func (t *Tally) add(id, typeName string, state pb.JobState, skipped bool, failure jobs.Failure) {
	if t.counts[state]++; skipped {
		t.skipped++
	}
	if failure.At == 0 {
		return
	}
	cause := t.byID[failure.Cause]
	if cause == nil {
		if cause = (&talliedCause{last: failure, typeName: typeName, job: id}); t.byID == nil {
			t.byID = map[api.CauseID]*talliedCause{}
		}
		t.byID[failure.Cause], t.causes = cause, append(t.causes, cause)
	}
	cause.jobs, cause.firstAt, cause.varies = cause.jobs+1, failure.At, cause.varies || failure.Wording != cause.last.Wording
}

// Full reports whether the page must end.
func (t *Tally) Full() bool { return len(t.causes) >= talliedCauses }

// Message is the page so far.
func (t *Tally) Message(cursor uint64) *pb.Tally {
	page := &pb.Tally{Jobs: t.counts.Message(), Skipped: t.skipped, Cursor: cursor}
	for _, c := range t.causes {
		page.Causes = append(page.Causes, &pb.Cause{
			Cause: c.last.Cause.String(), Type: c.typeName, Jobs: c.jobs, FirstSeen: step.Timestamp(c.firstAt), LastSeen: step.Timestamp(c.last.At),
			LastJob: c.job, Varies: c.varies,
		})
	}
	return page
}

// Count adds some of the jobs that ListJobs would give to a tally, and returns the cursor for the rest or 0.
func (c *Core) Count(request *pb.ListJobsRequest, tally *Tally) (cursor uint64) {
	if api.SelectsAllJobs(request) {
		tally.counts, tally.skipped = c.jobs.Counts, uint64(c.jobs.Skipped)
		return 0
	}
	return c.visit(request, tally.Full, func(e *entry) { tally.add(e.ID, e.Type.Name, e.State(), e.Skipped(), c.failureFor(request, e)) })
}
