// Package spelling reads and writes text as people do: durations, times, names,
// and files in the encodings that their editors save.
package spelling

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	day = 24 * time.Hour
	// MaxDuration keeps sums of instants and durations inside an int64.
	MaxDuration = 50 * 365 * day
)

var (
	durationPart = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)\s*([a-zµ]+)[\s,]*`)
	units        = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "ms": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": day, "day": day, "w": 7 * day, "week": 7 * day,
	}
	timeLayouts = []string{
		time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05 Z0700",
		"2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05Z07", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly,
	}
)

// Duration reads a length of time such as "90s", "1h30m", "2d" or "5 minutes".
func Duration(text string) (time.Duration, error) {
	rest := strings.TrimSpace(text)
	if rest == "0" {
		return 0, nil
	}
	var total float64
	for {
		part := durationPart.FindStringSubmatch(rest)
		if part == nil {
			return 0, fmt.Errorf("%q is not a duration: write it like 90s, 5m, 1h30m or 2d", text)
		}
		unit, known := units[part[2]]
		if !known && len(part[2]) > 2 {
			unit, known = units[strings.TrimSuffix(part[2], "s")]
		}
		count, err := strconv.ParseFloat(part[1], 64)
		if !known || err != nil {
			return 0, fmt.Errorf("%q is not a duration: the units are ms, s, m, h, d and w", text)
		}
		if total += count * float64(unit); total > float64(MaxDuration) {
			return 0, fmt.Errorf("%q is longer than 50 years", text)
		}
		if rest = rest[len(part[0]):]; rest == "" {
			return time.Duration(math.Round(total)), nil
		}
	}
}

// FormatDuration writes d as briefly as Duration can read it.
func FormatDuration(d time.Duration) string {
	if d > day && d%day == 0 {
		return fmt.Sprintf("%dd", d/day)
	}
	return FormatGoDuration(d)
}

// FormatGoDuration writes d briefly, in units that time.ParseDuration knows.
func FormatGoDuration(d time.Duration) string {
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// Roughly writes d to the precision that a person wants.
func Roughly(d time.Duration) string {
	switch {
	case d >= 2*day:
		return FormatDuration(d.Round(day))
	case d >= time.Hour:
		return FormatDuration(d.Round(time.Minute))
	case d >= 10*time.Second:
		return FormatDuration(d.Round(time.Second))
	case d >= time.Second:
		return FormatDuration(d.Round(100 * time.Millisecond))
	}
	return FormatDuration(d.Round(time.Millisecond))
}

// Time reads a date with an optional time of day. One with no zone is in zone.
func Time(text string, zone *time.Location) (time.Time, error) {
	normal := strings.ToUpper(strings.TrimSpace(text))
	if before, found := strings.CutSuffix(normal, " UTC"); found {
		normal, zone = before, time.UTC
	}
	normal = strings.Replace(normal, " ", "T", 1)
	for _, layout := range timeLayouts {
		if t, err := time.ParseInLocation(layout, normal, zone); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a time: write it like 2027-01-31, \"2027-01-31 18:00\" or 2027-01-31T18:00:00Z", text)
}

// Moment reads a time, in now's zone unless it has one, or a duration before now.
func Moment(text string, now time.Time) (time.Time, error) {
	if ago, err := Duration(strings.TrimSuffix(strings.TrimSpace(text), " ago")); err == nil {
		return now.Add(-ago), nil
	}
	at, err := Time(text, now.Location())
	if err != nil {
		err = fmt.Errorf("%w, or as a duration ago, like 2h", err)
	}
	return at, err
}
