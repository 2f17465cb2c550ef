package settings

import (
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // Every admin must know every zone, whatever its host has.

	"github.com/muster/muster/internal/spelling"
)

// A Cron finds the instants that a cron expression names in a time zone.
type Cron struct {
	// Either every or calendar is set.
	every    time.Duration
	calendar *calendar
	zone     *time.Location
	warnings []string
}

// TimeZone finds a time zone by its IANA name. The empty name is UTC.
func TimeZone(name string) (*time.Location, error) {
	zone, err := time.LoadLocation(name)
	// "Local" would differ from one admin to the next.
	if err != nil || name == "Local" {
		return nil, fmt.Errorf("%q is not a time zone: use a name such as Europe/Berlin or UTC", name)
	}
	return zone, nil
}

// ParseCron reads five fields, six with seconds first, a word such as @daily, or
// "@every" and a duration. A prefix "CRON_TZ=zone " overrides zoneName.
func ParseCron(expression, zoneName string) (*Cron, error) {
	s, err := readCron(expression, zoneName)
	switch {
	case err != nil:
		return nil, err
	case s.every > 0:
	case !s.calendar.comes():
		return nil, neverComes(expression)
	case s.find(anyYear).IsZero():
		return nil, fmt.Errorf("%q names only times that the clocks skip in %s", expression, s.zone)
	}
	return s, nil
}

// ParseStoredCron is ParseCron for an expression that release 1 may have accepted. That release let either
// day field match in "0 0 30 2 */2". Such a line keeps that meaning, with a warning, where it would else never fire.
func ParseStoredCron(expression, zoneName string) (*Cron, error) {
	s, err := readCron(expression, zoneName)
	if err != nil || s.every > 0 || s.calendar.comes() {
		return s, err
	}
	if s.calendar.eitherDay = s.calendar.starHasStep; !s.calendar.comes() {
		return nil, neverComes(expression)
	}
	s.warnings = append(s.warnings, "no date matches both day fields, so a crontab would never run it; here it fires when either matches")
	return s, nil
}

func neverComes(expression string) error {
	return fmt.Errorf("%q names a date that never comes", expression)
}

func readCron(expression, zoneName string) (*Cron, error) {
	text := strings.Join(strings.Fields(expression), " ")
	if strings.HasPrefix(text, "CRON_TZ=") || strings.HasPrefix(text, "TZ=") {
		_, text, _ = strings.Cut(text, "=")
		zoneName, text, _ = strings.Cut(text, " ")
	}
	zone, err := TimeZone(zoneName)
	if err != nil {
		return nil, err
	}
	if period, found := strings.CutPrefix(text, "@every "); found {
		every, err := spelling.Duration(period)
		if err != nil {
			return nil, err
		}
		if every < time.Second || every%time.Second != 0 {
			return nil, fmt.Errorf("%q needs a whole number of seconds, at least 1s", expression)
		}
		return &Cron{every: every, zone: zone}, nil
	}
	if strings.Contains(text, "TZ=") {
		return nil, fmt.Errorf("%q may name one time zone, at its start", expression)
	}
	var r cronReader
	if err := r.readLine(text); err != nil {
		return nil, fmt.Errorf("%q is not a cron expression: %w", expression, err)
	}
	return &Cron{calendar: &r.calendar, zone: zone, warnings: r.warnings}, nil
}

// Warning says where the expression is unlikely to mean what its writer did, or is empty.
func (s *Cron) Warning() string { return strings.Join(s.warnings, "; ") }

// DetectionWarning is the warning for a value of detection_schedule, if it has one.
func DetectionWarning(expression string) string {
	if none(expression) {
		return ""
	}
	if s, err := ParseStoredCron(expression, ""); err == nil && s.Warning() != "" {
		return "detection_schedule: " + s.Warning()
	}
	return ""
}

// Next returns the first instant after t.
func (s *Cron) Next(t time.Time) time.Time {
	if s.every > 0 {
		return t.Truncate(time.Second).Add(s.every).In(s.zone)
	}
	if next := s.find(t); !next.IsZero() {
		return next
	}
	return t.Add(spelling.MaxDuration)
}

// Latest returns the last instant at or before now, given that tick is one.
func (s *Cron) Latest(tick, now time.Time) time.Time {
	if s.every > 0 {
		return tick.Add(now.Sub(tick) / s.every * s.every)
	}
	// Halving finds it quickly however long the admins were away.
	for end := now; end.Sub(tick) >= time.Second; {
		middle := tick.Add(end.Sub(tick) / 2)
		if next := s.Next(middle); next.After(now) {
			end = middle
		} else {
			tick = next
		}
	}
	return tick
}

// Replan returns the tick to wait for in place of planned, which other rules for days or zones may have
// given. That is planned itself, if it is a tick and none lies between now and it.
func (s *Cron) Replan(planned, now time.Time) time.Time {
	switch {
	case s.every > 0:
		return planned
	case planned.After(now):
		return s.Next(now)
	}
	return s.Next(planned.Add(-time.Second))
}

// Zone is the time zone that the expression is read in.
func (s *Cron) Zone() *time.Location { return s.zone }
