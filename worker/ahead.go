package worker

import (
	"math"
	"slices"
	"time"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	// A completion may wait for the batch before it, and then for its own. So the worker asks for
	// the jobs that it ends in a little over two round trips to the owner, within these bounds.
	tripsAhead                = 2.5
	leastHorizon, mostHorizon = 10 * time.Millisecond, 40 * time.Millisecond
	// gatherTime is how long completions wait for others while jobs are held ahead, so that more share a commit.
	gatherTime = 4 * time.Millisecond
	// fewAhead is enough for a few slots whose jobs take no time at all.
	fewAhead = 512
)

// ahead has the short jobs that wait for a slot, so that no slot waits for the owner. It is under the session's lock.
type ahead struct {
	// waiting also has those that were canceled meanwhile.
	waiting []*task
	// leastPriority is no more than that of any of those.
	leastPriority int32
	overdue       *time.Timer
	// ended counts the short jobs that have completed since askedAt, and lately those before, the fewer the older.
	ended   int
	lately  float64
	asked   int
	askedAt time.Time
	trip    time.Duration
}

// wantedAhead is for a batch of completions. took is how long the last one took to be stored.
func (s *session) wantedAhead(now time.Time, took time.Duration) uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.config.NoAhead || s.draining {
		return 0
	}
	a := &s.ahead
	a.trip += (min(took, mostHorizon) - a.trip) / 4
	horizon := min(max(time.Duration(tripsAhead*float64(a.trip)), leastHorizon), mostHorizon)
	a.lately, a.ended, a.askedAt = a.lately*math.Exp(-float64(now.Sub(a.askedAt))/float64(horizon))+float64(a.ended), 0, now
	a.asked = min(int(math.Round(a.lately)), max(fewAhead, 2*s.config.Slots), limits.Ahead)
	return uint32(a.asked)
}

// gatherAhead waits while over half of what was asked for is still held, and reports whether any is.
func (s *session) gatherAhead() (holds bool) {
	var patience <-chan time.Time
	for {
		s.mu.Lock()
		waiting, enough := len(s.ahead.waiting), s.ahead.asked/2
		gathers := waiting > enough && len(s.finished) < smallBatch && s.ahead.trip < gatherTime
		if s.mu.Unlock(); !gathers {
			return waiting > 0
		}
		if patience == nil {
			patience = time.After(gatherTime)
		}
		select {
		case <-s.completeNow:
		case <-patience:
			return true
		}
	}
}

// holdAhead puts a job before those of its tenant that have a lower priority. It does not pass one that has waited a while, which could else never start.
func (s *session) holdAhead(t *task, now time.Time) {
	a, own := &s.ahead, t.assignment
	t.phase, t.ahead, t.began = pb.Phase_PHASE_AHEAD, true, now
	at := -1
	if len(a.waiting) == 0 || own.Priority <= a.leastPriority {
		a.leastPriority = own.Priority
	} else {
		at = slices.IndexFunc(a.waiting, func(other *task) bool {
			return other.assignment.Priority < own.Priority && other.assignment.Tenant == own.Tenant && now.Sub(other.began) < mostHorizon
		})
	}
	if at < 0 {
		at = len(a.waiting)
	}
	if a.waiting = slices.Insert(a.waiting, at, t); a.overdue == nil {
		a.overdue = time.AfterFunc(limits.AheadTime, s.returnOverdue)
	}
}

// nextAhead begins the job that gets a slot which has come free, if any does.
func (s *session) nextAhead(now time.Time) *task {
	for a := &s.ahead; len(a.waiting) > 0 && s.running-s.serving < s.config.Slots; {
		t := a.waiting[0]
		switch a.waiting[0], a.waiting = nil, a.waiting[1:]; {
		case t.phase != pb.Phase_PHASE_AHEAD:
		case now.Sub(t.began) >= limits.AheadTime || s.offered.types[t.kind.name] != t.kind || t.kind.trouble.told != nil || !s.hasRoom(t.kind, t.assignment):
			s.finish(t, &pb.Completion{Outcome: pb.Outcome_OUTCOME_HANDED_BACK})
		default:
			s.begin(t, now)
			return t
		}
	}
	return nil
}

// returnOverdue hands all back once any has waited too long, since the jobs before them have turned out to be long. Other workers may be idle.
func (s *session) returnOverdue() {
	s.mu.Lock()
	defer s.mu.Unlock()
	a, left := &s.ahead, limits.AheadTime
	for _, t := range a.waiting {
		if t.phase == pb.Phase_PHASE_AHEAD {
			left = min(left, limits.AheadTime-time.Since(t.began))
		}
	}
	if left <= 0 || left == limits.AheadTime {
		s.returnAhead()
	} else if a.overdue != nil {
		a.overdue.Reset(left)
	}
}

// returnAhead needs the lock.
func (s *session) returnAhead() {
	a := &s.ahead
	for _, t := range a.waiting {
		if t.phase == pb.Phase_PHASE_AHEAD {
			s.finish(t, &pb.Completion{Outcome: pb.Outcome_OUTCOME_HANDED_BACK})
			a.ended, a.lately = 0, 0
		}
	}
	if a.waiting = nil; a.overdue != nil {
		a.overdue.Stop()
		a.overdue = nil
	}
}
