// Package step is what all parts of the core share during one step: the time, the commit
// that is being built, and the work that has been put off to keep the step short.
package step

import (
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
)

// Slice is how many jobs, or things of a like cost, each kind of bulk work takes on in one step.
const Slice = 1024

// A Step is the present one. Instants are nanoseconds since 1970.
type Step struct {
	// Number counts the steps from 1.
	Number uint64
	Now    int64
	Stamp  *timestamppb.Timestamp
	// LastEvent is the number of the newest event.
	LastEvent uint64

	open   bool
	commit *pb.Commit
	wakeAt int64
	later  []Work
}

// Work is done a slice at a time. It lowers the budget by what it does, stops once that
// is spent, and reports whether it has finished.
type Work func(budget *int) (done bool)

// Begin starts the next step, or moves the time on in one that has not ended. Time never runs backwards.
func (s *Step) Begin(now time.Time) {
	if !s.open {
		s.Number, s.wakeAt, s.open = s.Number+1, ordered.Never, true
	}
	s.Now = max(s.Now, now.UnixNano())
	s.Stamp = Timestamp(s.Now)
}

// After returns an instant that is d from now.
func (s *Step) After(d time.Duration) int64 { return s.Now + int64(d) }

// Since returns how long ago an instant was.
func (s *Step) Since(at int64) time.Duration { return time.Duration(s.Now - at) }

// WakeBy asks for another step at an instant, or earlier. It holds until the next step begins.
func (s *Step) WakeBy(at int64) { s.wakeAt = min(s.wakeAt, at) }

// WakeAt is the earliest that has been asked for.
func (s *Step) WakeAt() int64 { return s.wakeAt }

// Commit returns the step's commit. A step that never calls it stores nothing.
func (s *Step) Commit() *pb.Commit {
	if s.commit == nil {
		s.commit = &pb.Commit{}
	}
	return s.commit
}

// TakeCommit ends the step. The commit is nil if nothing must be stored.
func (s *Step) TakeCommit() *pb.Commit {
	commit := s.commit
	s.commit, s.open = nil, false
	return commit
}

// Emit numbers an event, and adds it to the commit.
func (s *Step) Emit(event *pb.Event) {
	s.LastEvent++
	event.Number, event.Time = s.LastEvent, s.Stamp
	commit := s.Commit()
	commit.Events = append(commit.Events, event)
}

// Defer adds to the work that Continue does. It is not stored, so a new owner must be
// able to tell from the records that it is left.
func (s *Step) Defer(work Work) { s.later = append(s.later, work) }

// Continue does a slice of the deferred work. What does not finish goes behind the rest.
func (s *Step) Continue() {
	for budget := Slice; budget > 0 && len(s.later) > 0; budget-- {
		work := s.later[0]
		if s.later[0], s.later = nil, s.later[1:]; !work(&budget) {
			s.Defer(work)
		}
	}
}

// Behind reports whether any deferred work is left.
func (s *Step) Behind() bool { return len(s.later) > 0 }

// Timestamp is nil for 0 and for never.
func Timestamp(at int64) *timestamppb.Timestamp {
	if at == 0 || at == ordered.Never {
		return nil
	}
	return timestamppb.New(time.Unix(0, at))
}

// Instant is 0 for nil.
func Instant(t *timestamppb.Timestamp) int64 {
	if t == nil {
		return 0
	}
	return t.AsTime().UnixNano()
}

// Deadline is never for something that has not begun, or has no limit.
func Deadline(from int64, limit time.Duration) int64 {
	if from == 0 || limit == 0 {
		return ordered.Never
	}
	return from + int64(limit)
}

// Doubled is a wait after some failures in a row.
func Doubled(d time.Duration, times uint32, ceiling time.Duration) time.Duration {
	for ; times > 0 && d < ceiling; times-- {
		d *= 2
	}
	return min(d, ceiling)
}
