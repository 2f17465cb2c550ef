package crontab

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
)

// latestStart is how late a job may start, unless its next tick comes sooner.
const latestStart = time.Hour

// A field is one of the five times as cron reads it. Muster reads more, and some of that differently.
type field struct {
	name        string
	least, most int
	names       []string
}

var (
	fields = []field{
		{name: "minute", most: 59},
		{name: "hour", most: 23},
		{name: "day", least: 1, most: 31},
		{name: "month", least: 1, most: 12, names: strings.Fields("jan feb mar apr may jun jul aug sep oct nov dec")},
		{name: "weekday", most: 7, names: strings.Fields("sun mon tue wed thu fri sat")},
	}
	words = strings.Fields("@hourly @daily @midnight @weekly @monthly @yearly @annually")

	starOrValue = regexp.MustCompile(`^(\*(/\d+)?|\d+|[A-Za-z]{3})$`)
	fixedRange  = regexp.MustCompile(`^(\d+|[A-Za-z]{3})-(\d+|[A-Za-z]{3})(/\d+)?$`)
	randomRange = regexp.MustCompile(`^(\w*)~(\w*)$`)
)

// readTimes settles what is left to chance by the seed, so that each import gives the same.
func (r *reader) readTimes(e *entry, times []string, seed string) error {
	switch {
	case times[0] == "@reboot":
		return errors.New("a queue has no boot: make a program that should always run a service (docs/compute.md), and leave any other to cron or systemd")
	case len(times) == 1 && !slices.Contains(words, times[0]):
		return fmt.Errorf("cron does not know %.40q: use five times, or one of %s", times[0], strings.Join(words, ", "))
	case slices.Contains(times, ""):
		return errors.New("it is too short: write five times (minute hour day month weekday), and then a command")
	}
	for i := 0; i < len(times) && len(times) > 1; i++ {
		items := strings.Split(times[i], ",")
		for j, item := range items {
			var err error
			if items[j], err = r.readItem(fields[i], item, seed); err != nil {
				return fmt.Errorf("in the %s %.40q, %w", fields[i].name, item, err)
			}
		}
		times[i] = strings.Join(items, ",")
	}
	e.cron = strings.Join(times, " ")
	ticks, err := settings.ParseCron(e.cron, e.zone)
	if err = cmp.Or(limits.CheckText("cron expression", e.cron, limits.Key), err); err != nil {
		return fmt.Errorf("%w; mend the times, or remove the line", err)
	}
	if warning := ticks.Warning(); warning != "" {
		r.note("as in cron, %s", warning)
	}
	e.expire = e.delay + min(shortestGap(ticks), latestStart)
	return nil
}

// shortestGap looks at a whole day of ticks, after which the hours and minutes repeat.
func shortestGap(ticks *settings.Cron) time.Duration {
	tick := ticks.Next(time.Date(2024, time.January, 1, 0, 0, 0, 0, time.UTC))
	gap := ticks.Next(tick).Sub(tick)
	for end := tick.Add(24 * time.Hour); tick.Before(end) && gap > time.Minute; {
		next := ticks.Next(tick)
		tick, gap = next, min(gap, next.Sub(tick))
	}
	return gap
}

func (r *reader) readItem(f field, item, seed string) (string, error) {
	if bounds := randomRange.FindStringSubmatch(item); bounds != nil {
		chosen, err := f.choose(bounds[1], bounds[2], seed)
		r.note("Muster leaves no time to chance, so the %s %s is now always %d: change it to suit", f.name, item, chosen)
		return strconv.Itoa(chosen), err
	}
	if bounds := fixedRange.FindStringSubmatch(item); bounds != nil {
		return item, r.checkRange(f, bounds[1], bounds[2], bounds[3] != "")
	}
	if !starOrValue.MatchString(item) {
		return "", errors.New("cron takes only forms such as *, */5, 5, 1-5, 1-30/5 and names of three letters: use those, or `muster schedule add`, which takes more")
	}
	return item, nil
}

func (f field) value(text string) (int, error) {
	if at := slices.Index(f.names, strings.ToLower(text)); at >= 0 {
		return f.least + at, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < f.least || n > f.most {
		return 0, fmt.Errorf("%.40q is out of range: write a number from %d to %d", text, f.least, f.most)
	}
	return n, nil
}

func (f field) bounds(from, to string) (first, last int, err error) {
	first, firstErr := f.value(cmp.Or(from, strconv.Itoa(f.least)))
	last, lastErr := f.value(cmp.Or(to, strconv.Itoa(f.most)))
	return first, last, cmp.Or(firstErr, lastErr)
}

// checkRange refuses one that runs backwards. Muster would read fri-mon as four days, and cron reads it as none.
func (r *reader) checkRange(f field, from, to string, hasStep bool) error {
	first, last, err := f.bounds(from, to)
	switch {
	case err != nil || first <= last:
		return err
	case f.name != "weekday" || last != 0 || hasStep || r.Dialect == Debian:
		return fmt.Errorf("the range runs backwards, so it matches nothing in cron: to pass the end, write %d-%d,%d-%d", first, f.most, f.least, last)
	case r.Dialect == "":
		r.note("%s-%s lasts until Sunday, as in cronie; in Debian's cron it matches no day", from, to)
	}
	return nil
}

func (f field) choose(from, to, seed string) (int, error) {
	const inEveryMonth = 28
	first, last, err := f.bounds(from, to)
	if err != nil || first > last {
		return 0, cmp.Or(err, errors.New("the range runs backwards: put the smaller number first"))
	}
	if f.name == "day" && first <= inEveryMonth {
		last = min(last, inEveryMonth)
	}
	return first + int(crc32.ChecksumIEEE([]byte(f.name+seed))%uint32(last-first+1)), nil
}
