package core

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/hook"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// noteScheduledOutcome follows the end of a job that a schedule has made. A pipeline counts once, as a whole, and a cancel by hand not at all.
func (c *Core) noteScheduledOutcome(s *schedule, ended *entry) {
	id, members := ended.ID, []*entry{ended}
	if p := ended.Pipeline(); p != nil && (p.Counts.Live() > 0 || s.starting) {
		return
	} else if p != nil {
		id, members = p.Name, p.Steps()
	}
	first := func(is func(*entry) bool) *entry {
		if at := slices.IndexFunc(members, is); at >= 0 {
			return members[at]
		}
		return nil
	}
	failed, dropped := first(func(e *entry) bool { return failureKindOf(e) != "" }), first(wasDropped)
	if first(func(e *entry) bool { return !e.Skipped() }) == nil {
		dropped = members[0]
	}
	if failed == nil && dropped == nil && first((*entry).Broken) != nil {
		return
	}
	s.record = proto.CloneOf(s.record)
	old := s.record.Failing
	// What has ended may be a retry of the run that failed last, or of an earlier one.
	lastFailed := c.jobs.ByID(old.GetJob())
	again := slices.Contains(members, lastFailed)
	earlier := !again && lastFailed != nil && lastFailed.Ordinal > ended.Ordinal
	switch {
	case failed == nil && dropped != nil:
		s.record.LastError = errorOfStep(dropped)
		c.tellOfSkip(s.record, id)
	case failed == nil && earlier:
		s.record.LastSuccess = c.step.Stamp
	case failed == nil:
		s.record.LastSuccess, s.record.Failing = c.step.Stamp, nil
	case failed == lastFailed && failed.Record(nil) == nil:
	case again:
		old.Job, old.Error = failed.ID, errorOfStep(failed)
	case !earlier:
		s.record.Failing = &pb.Failing{Times: old.GetTimes() + 1, Since: cmp.Or(old.GetSince(), c.step.Stamp), Job: failed.ID, Error: errorOfStep(failed)}
	}
	c.saveSchedule(s, false)
}

// noteEarlyOutcome is for a pipeline whose steps all ended as they were made.
func (c *Core) noteEarlyOutcome(s *schedule) {
	if p := c.pipeline(s.record.LastJob); p != nil && s.record.LastError == "" {
		c.noteScheduledOutcome(s, p.Steps()[0])
	}
}

// wasDropped reports whether Muster canceled a job of its own accord, as when its batch had passed max_failures.
func wasDropped(e *entry) bool {
	if e.State() != jobs.Canceled || e.Skipped() {
		return false
	}
	status := e.Record(nil).GetStatus()
	return status != nil && !status.Orphaned && !strings.HasPrefix(status.GetError(), canceledBy("", ""))
}

// tellOfSkip follows a new LastError.
func (c *Core) tellOfSkip(record *pb.Schedule, id string) {
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_TICK_SKIPPED, Type: record.Type, Detail: id + ": " + record.LastError})
	c.tell(hook.Failure{Subject: hook.Subject{Kind: hook.TickSkipped, Type: record.Type, Schedule: record.Name}, Tenant: cmp.Or(record.Tenant, api.DefaultTenant), Error: record.LastError})
}

// errorOfStep lacks the cause for a job that only history has, which can be so once its pipeline has been retried.
func errorOfStep(e *entry) string {
	cause := api.CauseLine(e.Record(nil).GetStatus().GetError())
	if e.Pipeline() == nil {
		return cause
	}
	how := howItEnded(e)
	if e.State() == jobs.Canceled {
		how = "did not start"
	}
	return fmt.Sprintf("step %s %s: %s", e.NameInFamily(), how, cause)
}
