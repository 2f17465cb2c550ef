package settings

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A cronField is the values that one place in a cron line takes.
type cronField struct {
	name        string
	least, most int
	// names stand for least and the numbers that follow it, whole or by their first three letters.
	names []string
	// period is set for the field whose ranges may wrap around, and whose last number is its first again.
	period int
}

var (
	secondField = cronField{name: "second", most: 59}
	minuteField = cronField{name: "minute", most: 59}
	hourField   = cronField{name: "hour", most: 23}
	dayField    = cronField{name: "day", least: 1, most: 31}
	monthField  = cronField{
		name: "month", least: 1, most: 12,
		names: strings.Fields("january february march april may june july august september october november december"),
	}
	weekdayField = cronField{name: "weekday", most: 7, period: 7, names: strings.Fields("sunday monday tuesday wednesday thursday friday saturday")}
)

// An itemReader takes one item of a field's list, in lower case.
type itemReader func(f cronField, item string) error

func (f cronField) readList(list string, read itemReader) error {
	for item := range strings.SplitSeq(list, ",") {
		if item == "" {
			continue
		}
		if err := read(f, strings.ToLower(item)); err != nil {
			return fmt.Errorf("in the %s %.40q, %w", f.name, item, err)
		}
	}
	return nil
}

func (f cronField) value(text string) (int, error) {
	if at := slices.IndexFunc(f.names, func(name string) bool { return text == name || text == name[:3] }); at >= 0 {
		return f.least + at, nil
	}
	if n, err := strconv.Atoi(text); err == nil && n >= f.least && n <= f.most {
		return n, nil
	}
	wanted := fmt.Sprintf("a number from %d to %d", f.least, f.most)
	if f.names != nil {
		wanted += " or a name such as " + f.names[1][:3]
	}
	switch {
	case text == "":
		return 0, fmt.Errorf("%s is missing", wanted)
	case strings.Contains(text, "~") || text == "h" || strings.HasPrefix(text, "h("):
		return 0, fmt.Errorf("a value cannot be left to chance, since every admin must find the same ticks: choose %s", wanted)
	}
	return 0, fmt.Errorf("%.40q is not %s", text, wanted)
}

// bounds reads a star, a value or a range. In one that wraps around, last is past the field's end.
func (f cronField) bounds(span string, hasStep bool) (first, last int, err error) {
	from, to, isRange := strings.Cut(span, "-")
	if isStar(from) {
		return f.least, f.most, nil
	}
	if first, err = f.value(from); err != nil {
		return 0, 0, err
	}
	switch {
	case isRange:
		last, err = f.value(to)
	case hasStep && f.period > 0:
		// The week of "1/2" ends on Saturday.
		last = max(first, f.period-1)
	case hasStep:
		last = f.most
	default:
		last = first
	}
	switch {
	case err != nil || first <= last:
		return first, last, err
	case f.period > 0:
		return first, last + f.period, nil
	}
	return 0, 0, fmt.Errorf("the range runs backwards: to pass the end, write %d-%d,%d-%d", first, f.most, f.least, last)
}

func (r *cronReader) rangeInto(set *numberSet) itemReader {
	return func(f cronField, item string) error {
		span, stepText, hasStep := strings.Cut(item, "/")
		first, last, err := f.bounds(span, hasStep)
		if err != nil {
			return err
		}
		step := 1
		if hasStep {
			if step, err = strconv.Atoi(stepText); err != nil || step < 1 {
				return fmt.Errorf("the step is not a number from 1 to %d", f.most)
			}
		}
		if startsWithStar(span) && !isStar(span) {
			r.warn("the %s %s is read as *, since a range cannot start with a star", f.name, span)
		}
		if step > 1 && step > last-first {
			r.warn("the %s %s means only %d, since a step does not carry past the end of its range; for a steady interval, use @every", f.name, item, first)
		}
		for i := range (last-first)/step + 1 {
			set.add(f.wrapped(first + i*step))
		}
		return nil
	}
}

func (f cronField) wrapped(n int) int {
	if f.period > 0 {
		return n % f.period
	}
	return n
}

func (r *cronReader) readDay(f cronField, item string) error {
	switch {
	case startsWithStar(item) || !strings.ContainsAny(item, "lw"):
		return r.rangeInto(&r.days)(f, item)
	case item == "l":
		r.daysBeforeLast.add(0)
		return nil
	case item == "lw":
		r.lastWorkday = true
		return nil
	}
	if before, found := strings.CutPrefix(item, "l-"); found {
		if n, err := strconv.Atoi(before); err == nil && n >= 0 && n < f.most {
			r.daysBeforeLast.add(n)
			return nil
		}
	}
	if day, err := f.value(strings.TrimSuffix(item, "w")); err == nil {
		r.nearestWorkdays.add(day)
		return nil
	}
	return errors.New("the forms with L and W are L, L-1 to L-30, LW or 1W to 31W, with no range or step")
}

func (r *cronReader) readWeekday(f cronField, item string) error {
	if startsWithStar(item) || !strings.ContainsAny(item, "l#") {
		return r.rangeInto(&r.weekdays)(f, item)
	}
	name, nth, isNth := strings.Cut(item, "#")
	if !isNth {
		name = strings.TrimSuffix(item, "l")
	}
	weekday, err := f.value(name)
	switch n, _ := strconv.Atoi(nth); {
	case err != nil || isNth && (n < 1 || n > len(r.nthWeekdays)):
		return errors.New("both L and # follow one weekday: 5L or friL is the month's last Friday, and 2#1 to 2#5 are its first to fifth Tuesday")
	case isNth:
		r.nthWeekdays[n-1].add(f.wrapped(weekday))
	default:
		r.lastWeekdays.add(f.wrapped(weekday))
	}
	return nil
}
