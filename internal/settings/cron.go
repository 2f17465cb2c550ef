package settings

import (
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // Every admin must know every zone, whatever its host has.

	robfig "github.com/robfig/cron/v3"

	"github.com/muster/muster/internal/spelling"
)

var cronParser = robfig.NewParser(robfig.SecondOptional | robfig.Minute | robfig.Hour | robfig.Dom | robfig.Month | robfig.Dow | robfig.Descriptor)

// A Cron finds the instants that a cron expression names in a time zone.
type Cron struct {
	every time.Duration
	// wall knows only what a clock on the wall shows, written as UTC.
	wall robfig.Schedule
	zone *time.Location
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
	if strings.Contains(text, "=") {
		return nil, fmt.Errorf("%q names more than one time zone", expression)
	}
	wall, err := cronParser.Parse("TZ=UTC " + sundayAsZero(text))
	if err != nil {
		return nil, fmt.Errorf("%q is not a cron expression (minute hour day month weekday): %w", expression, err)
	}
	schedule := &Cron{wall: wall, zone: zone}
	if schedule.nextWall(time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)).IsZero() {
		return nil, fmt.Errorf("%q names a date that never comes", expression)
	}
	return schedule, nil
}

// sundayAsZero rewrites the weekday 7, which crontab allows and the parser does not.
func sundayAsZero(text string) string {
	cut := strings.LastIndexByte(text, ' ') + 1
	days := strings.Split(text[cut:], ",")
	for i, day := range days {
		if day == "7" || day == "7-7" {
			days[i] = "0"
		} else if from, found := strings.CutSuffix(day, "-7"); found {
			days[i] = from + "-6,0"
		}
	}
	return text[:cut] + strings.Join(days, ",")
}

// Next returns the first instant after t. A local time that a clock change skips
// comes once, as the gap ends, and one that it repeats comes the first time only.
func (s *Cron) Next(t time.Time) time.Time {
	if s.every > 0 {
		return t.Truncate(time.Second).Add(s.every).In(s.zone)
	}
	_, offset := t.In(s.zone).Zone()
	wall := t.UTC().Add(time.Duration(offset) * time.Second)
	for {
		if wall = s.nextWall(wall); wall.IsZero() {
			return t.Add(spelling.MaxDuration)
		}
		if instant := s.firstShowing(wall); instant.After(t) {
			return instant
		}
	}
}

// nextWall looks twice, since the parser's search ends after five years and
// 29 February can be eight away.
func (s *Cron) nextWall(wall time.Time) time.Time {
	if next := s.wall.Next(wall); !next.IsZero() {
		return next
	}
	return s.wall.Next(wall.AddDate(4, 0, 0))
}

// firstShowing is the first instant at which the zone's clocks show wall or later.
func (s *Cron) firstShowing(wall time.Time) time.Time {
	at := wall.Add(-24 * time.Hour).In(s.zone)
	for {
		_, offset := at.Zone()
		_, end := at.ZoneBounds()
		if !end.IsZero() && !end.After(at) {
			// ZoneBounds can stand still at the end of a leap year.
			end = at.Add(time.Hour)
		}
		instant := wall.Add(-time.Duration(offset) * time.Second).In(s.zone)
		switch {
		case instant.Before(at):
			return at
		case end.IsZero() || instant.Before(end):
			return instant
		}
		at = end
	}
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

// Zone is the time zone that the expression is read in.
func (s *Cron) Zone() *time.Location { return s.zone }
