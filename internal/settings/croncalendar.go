package settings

import "time"

// searchedYears covers the rarest date: 29 February on a given weekday can be 40 years away.
const searchedYears = 41

// anyYear is where the search starts that tells whether a date ever comes.
var anyYear = time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)

// A numberSet holds numbers from 0 to 63.
type numberSet uint64

func (s numberSet) has(n int) bool { return s&(1<<n) != 0 }

func (s *numberSet) add(n int) { *s |= 1 << n }

// A calendar is the readings of a wall clock that a cron line names. It knows no zones, and writes them as UTC.
type calendar struct {
	seconds, minutes, hours, days, months, weekdays numberSet
	// daysBeforeLast has 0 for L, and 2 for L-2.
	daysBeforeLast numberSet
	// nearestWorkdays has 15 for 15W, and lastWorkday is LW.
	nearestWorkdays numberSet
	lastWorkday     bool
	// lastWeekdays has 5 for 5L, and nthWeekdays[0] has 2 for 2#1.
	lastWeekdays numberSet
	nthWeekdays  [5]numberSet

	// eitherDay is set if one of the two day fields is enough. By Vixie's rule, that is when neither starts with a star.
	eitherDay bool
	// starHasStep is set if no day field is a bare star.
	starHasStep bool
	// fixedTime is set if neither the minute nor the hour starts with a star, which decides what a clock change does.
	fixedTime bool
}

func (c *calendar) comes() bool { return !c.next(anyYear).IsZero() }

// next returns the first reading after wall, or zero.
func (c *calendar) next(wall time.Time) time.Time {
	if c.seconds == 0 || c.minutes == 0 || c.hours == 0 {
		return time.Time{}
	}
	wall = wall.Truncate(time.Second).Add(time.Second)
	for end := wall.AddDate(searchedYears, 0, 0); wall.Before(end); {
		year, month, day := wall.Date()
		switch {
		case !c.months.has(int(month)):
			wall = time.Date(year, month+1, 1, 0, 0, 0, 0, time.UTC)
		case !c.hasDate(wall):
			wall = time.Date(year, month, day+1, 0, 0, 0, 0, time.UTC)
		case !c.hours.has(wall.Hour()):
			wall = wall.Truncate(time.Hour).Add(time.Hour)
		case !c.minutes.has(wall.Minute()):
			wall = wall.Truncate(time.Minute).Add(time.Minute)
		case !c.seconds.has(wall.Second()):
			wall = wall.Add(time.Second)
		default:
			return wall
		}
	}
	return time.Time{}
}

func (c *calendar) hasDate(date time.Time) bool {
	year, month, day := date.Date()
	weekday, last := date.Weekday(), time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
	byDay := c.days.has(day) || c.daysBeforeLast.has(last-day) || c.hasWorkday(day, last, weekday)
	byWeekday := c.weekdays.has(int(weekday)) || c.nthWeekdays[(day-1)/7].has(int(weekday)) || day+7 > last && c.lastWeekdays.has(int(weekday))
	if c.eitherDay {
		return byDay || byWeekday
	}
	return byDay && byWeekday
}

// hasWorkday reports whether a day is the nearest from Monday to Friday to one that has a W. The search stays in the month.
func (c *calendar) hasWorkday(day, last int, weekday time.Weekday) bool {
	named := func(day int) bool {
		return day >= 1 && day <= last && c.nearestWorkdays.has(day) || day == last && c.lastWorkday
	}
	switch weekday {
	case time.Saturday, time.Sunday:
		return false
	case time.Monday:
		return named(day) || named(day-1) || day == 3 && named(1)
	case time.Friday:
		return named(day) || named(day+1) || day == last-2 && named(last)
	}
	return named(day)
}
