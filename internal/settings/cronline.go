package settings

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/muster/muster/internal/spelling"
)

var cronWords = map[string]string{
	"@yearly": "0 0 1 1 *", "@annually": "0 0 1 1 *", "@monthly": "0 0 1 * *", "@weekly": "0 0 * * 0",
	"@daily": "0 0 * * *", "@midnight": "0 0 * * *", "@hourly": "0 * * * *",
}

// numberedWeekday finds a number that is neither a step nor follows #.
var numberedWeekday = regexp.MustCompile(`(^|[,-])\d`)

// A cronReader makes a calendar of a cron line.
type cronReader struct {
	calendar
	warnings []string
}

func (r *cronReader) warn(format string, args ...any) {
	if warning := fmt.Sprintf(format, args...); !slices.Contains(r.warnings, warning) {
		r.warnings = append(r.warnings, warning)
	}
}

func (r *cronReader) readLine(line string) error {
	fields := strings.Fields(cmp.Or(cronWords[strings.ToLower(line)], line))
	switch {
	case line == "@reboot":
		return errors.New("a queue has no boot; for a program that should always run, use a service")
	case len(fields) > 0 && fields[0][0] == '@':
		return fmt.Errorf("the words are %s, each alone, and @every with a duration", strings.Join(slices.Sorted(maps.Keys(cronWords)), ", "))
	case strings.HasPrefix(line, "cron(") || strings.HasPrefix(line, "rate("):
		return errors.New("that is how AWS writes one; here, write five fields (minute hour day month weekday), or @every and a duration")
	case len(fields) == 5:
		return r.readFields(append([]string{"0"}, fields...))
	case len(fields) == 6:
		return r.readSixFields(fields)
	}
	return fmt.Errorf("it has %s, and needs five (minute hour day month weekday), or six with the second first; it takes no year and no command",
		spelling.Count(len(fields), "field"))
}

// readSixFields also looks for a line of AWS or Quartz, which both need a ? in one of their day fields.
func (r *cronReader) readSixFields(fields []string) error {
	const order = "six fields start with the second"
	fromAWS := fields[2] == "?" || fields[4] == "?"
	fromQuartz := fields[3] == "?" && numberedWeekday.MatchString(fields[5])
	switch err := r.readFields(fields); {
	case err != nil && fromAWS:
		return fmt.Errorf("%s here, and not with the minute as at AWS: %s", order, adviceForAWS(fields))
	case err != nil:
		return fmt.Errorf("%w (%s)", err, order)
	case fromAWS:
		r.warn("%s here, so %s is the minute and %s the hour; AWS starts with the minute and ends with the year: for that meaning, %s",
			order, fields[1], fields[2], adviceForAWS(fields))
	case fromQuartz:
		r.warn("in the weekday %s, 1 is Monday, as in a crontab; Quartz has 1 for Sunday, and names such as mon mean the same in both", fields[5])
	}
	return nil
}

func adviceForAWS(fields []string) string {
	if numberedWeekday.MatchString(fields[4]) {
		return "leave out the year, and write weekdays as names, since AWS has 1 for Sunday and a crontab for Monday"
	}
	return fmt.Sprintf("leave out the year, as in %q", strings.ReplaceAll(strings.Join(fields[:5], " "), "?", "*"))
}

func (r *cronReader) readFields(fields []string) error {
	second, minute, hour, day, month, weekday := fields[0], fields[1], fields[2], fields[3], fields[4], fields[5]
	r.fixedTime = !startsWithStar(minute) && !startsWithStar(hour)
	r.eitherDay = !startsWithStar(day) && !startsWithStar(weekday)
	r.starHasStep = !isStar(day) && !isStar(weekday)
	return cmp.Or(
		secondField.readList(second, r.rangeInto(&r.seconds)),
		minuteField.readList(minute, r.rangeInto(&r.minutes)),
		hourField.readList(hour, r.rangeInto(&r.hours)),
		dayField.readList(day, r.readDay),
		monthField.readList(month, r.rangeInto(&r.months)),
		weekdayField.readList(weekday, r.readWeekday),
	)
}

func isStar(text string) bool { return text == "*" || text == "?" }

func startsWithStar(field string) bool { return isStar(field[:1]) }
