package settings

import (
	"time"

	"github.com/muster/muster/internal/spelling"
)

// find returns the first instant after t that the calendar names, or zero.
func (s *Cron) find(t time.Time) time.Time {
	if s.calendar.fixedTime {
		return s.findOnce(t)
	}
	return s.findWheneverShown(t)
}

// findWheneverShown follows the clocks: a time that they skip does not come, and one that they repeat comes twice.
func (s *Cron) findWheneverShown(t time.Time) time.Time {
	for at := t.Truncate(time.Second).Add(time.Second); at.Sub(t) < spelling.MaxDuration; {
		offset, end := s.offsetAt(at)
		wall := s.calendar.next(at.UTC().Add(offset - time.Second))
		if wall.IsZero() {
			break
		}
		if instant := wall.Add(-offset); end.IsZero() || instant.Before(end) {
			return instant.In(s.zone)
		}
		at = end
	}
	return time.Time{}
}

// findOnce has a time that the clocks skip come as the gap ends, and one that they repeat come the first time only.
func (s *Cron) findOnce(t time.Time) time.Time {
	offset, _ := s.offsetAt(t)
	for wall := s.calendar.next(t.UTC().Add(offset)); !wall.IsZero(); wall = s.calendar.next(wall) {
		if instant := s.firstShowing(wall); instant.After(t) {
			return instant.In(s.zone)
		}
	}
	return time.Time{}
}

// firstShowing is the first instant at which the zone's clocks show wall or later.
func (s *Cron) firstShowing(wall time.Time) time.Time {
	for at := wall.Add(-24 * time.Hour); ; {
		offset, end := s.offsetAt(at)
		switch instant := wall.Add(-offset); {
		case instant.Before(at):
			return at
		case end.IsZero() || instant.Before(end):
			return instant
		}
		at = end
	}
}

// offsetAt says how far the zone's clocks are ahead of UTC, and when that may next change: zero for never.
func (s *Cron) offsetAt(t time.Time) (offset time.Duration, end time.Time) {
	t = t.In(s.zone)
	_, seconds := t.Zone()
	if _, end = t.ZoneBounds(); !end.IsZero() && !end.After(t) {
		// ZoneBounds can stand still at the end of a leap year.
		end = t.Add(time.Hour)
	}
	return time.Duration(seconds) * time.Second, end
}
