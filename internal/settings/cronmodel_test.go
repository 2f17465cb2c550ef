package settings

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// A madeField is generated together with what it means, so the model shares no parser with the product.
type madeField struct {
	text   string
	values []int
	dates  []func(time.Time) bool
}

func (f madeField) starred() bool { return f.text[0] == '*' }

func (f madeField) matches(value int, date time.Time) bool {
	return slices.Contains(f.values, value) || slices.ContainsFunc(f.dates, func(is func(time.Time) bool) bool { return is(date) })
}

func (f *madeField) addDates(text string, is func(time.Time) bool) {
	f.text, f.dates = f.text+","+text, append(f.dates, is)
}

func makeField(random *rand.Rand, least, most int, names string) (f madeField) {
	spell := func(n int) string {
		if names != "" && random.IntN(2) == 0 {
			return strings.Fields(names)[n-least]
		}
		return strconv.Itoa(n)
	}
	var items []string
	for range oneOf(random, 1, 1, 1, 2, 3) {
		first, step := least+random.IntN(most-least+1), 1
		last := first + random.IntN(most-first+1)
		item := spell(first) + "-" + spell(last)
		// As a name, Sunday starts a range at 0.
		if most == 7 && last == 7 && first%7 == 0 {
			item = strconv.Itoa(first) + "-7"
		}
		switch random.IntN(4) {
		case 0:
			item, first, last = "*", least, most
		case 1:
			item, last = spell(first), first
		}
		if first < last && random.IntN(2) == 0 {
			step = 1 + random.IntN(oneOf(random, 3, most+5))
			item += "/" + strconv.Itoa(step)
		}
		for items = append(items, item); first <= last; first += step {
			f.values = append(f.values, first)
		}
	}
	f.text = strings.Join(items, ",")
	return f
}

type madeLine struct{ minute, hour, day, month, weekday madeField }

func makeLine(random *rand.Rand) madeLine {
	l := madeLine{
		makeField(random, 0, 59, ""), makeField(random, 0, 23, ""), makeField(random, 1, 31, ""),
		makeField(random, 1, 12, "jan feb mar apr may jun jul aug sep oct nov dec"), makeField(random, 0, 7, "sun mon tue wed thu fri sat SUN"),
	}
	if slices.Contains(l.weekday.values, 7) {
		l.weekday.values = append(l.weekday.values, 0)
	}
	stays := func(date time.Time, days int) bool { return date.AddDate(0, 0, days).Month() == date.Month() }
	switch weekday, n := time.Weekday(random.IntN(7)), 1+random.IntN(5); random.IntN(8) {
	case 0:
		l.day.addDates("L", func(date time.Time) bool { return !stays(date, 1) })
	case 1:
		l.weekday.addDates(fmt.Sprintf("%dL", weekday), func(date time.Time) bool { return date.Weekday() == weekday && !stays(date, 7) })
	case 2:
		l.weekday.addDates(fmt.Sprintf("%d#%d", weekday, n), func(date time.Time) bool {
			return date.Weekday() == weekday && stays(date, -7*(n-1)) && !stays(date, -7*n)
		})
	}
	return l
}

func (l madeLine) String() string {
	return strings.Join([]string{l.minute.text, l.hour.text, l.day.text, l.month.text, l.weekday.text}, " ")
}

func (l madeLine) onDate(wall time.Time) bool {
	day, weekday := l.day.matches(wall.Day(), wall), l.weekday.matches(int(wall.Weekday()), wall)
	return l.month.matches(int(wall.Month()), wall) && (day && weekday || (day || weekday) && !l.day.starred() && !l.weekday.starred())
}

func (l madeLine) at(wall time.Time) bool {
	return l.minute.matches(wall.Minute(), wall) && l.hour.matches(wall.Hour(), wall) && l.onDate(wall)
}

// daemonTicks wakes every minute, as a cron daemon does. A fixed time is run for each reading that the clock has newly passed.
func (l madeLine) daemonTicks(from, to time.Time) (ticks []time.Time) {
	reading := func(t time.Time) time.Time {
		_, offset := t.Zone()
		return t.UTC().Add(time.Duration(offset) * time.Second)
	}
	for now, passed := from.Add(time.Minute), reading(from); now.Before(to); now = now.Add(time.Minute) {
		due := false
		for ; passed.Before(reading(now)); due = due || l.at(passed) {
			passed = passed.Add(time.Minute)
		}
		if l.minute.starred() || l.hour.starred() {
			due = l.at(reading(now))
		}
		if due {
			ticks = append(ticks, now)
		}
	}
	return ticks
}

func TestGeneratedLinesNameTheDaysThatAModelDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 3000 {
		line, from := makeLine(random), time.Date(2027, time.Month(1+random.IntN(1000)), 1, 0, 0, 0, 0, time.UTC)
		line.minute.text, line.hour.text = "0", "0"
		schedule, err := ParseCron(line.String(), "")
		next := from.AddDate(2, 0, 0)
		if err == nil {
			next = schedule.Next(from.Add(-time.Second))
		} else {
			expect.Error(t, err, nil, "never comes")
		}
		for date := from; date.Sub(from) < 100*24*time.Hour; date = date.Add(24 * time.Hour) {
			if line.onDate(date) != date.Equal(next) {
				t.Fatalf("%q: on %s the model says %t", line, date, line.onDate(date))
			}
			if date.Equal(next) {
				next = schedule.Next(date)
			}
		}
	}
}

func TestGeneratedLinesTickThroughClockChangesAsADaemonDoes(t *testing.T) {
	var zones []*time.Location
	for name := range strings.FieldsSeq("Europe/Berlin America/New_York America/Santiago America/Havana Australia/Lord_Howe Antarctica/Troll Pacific/Chatham") {
		zones = append(zones, expect.Must(TimeZone(name)))
	}
	random := rand.New(rand.NewPCG(3, 3))
	everyDay := madeField{text: "*", dates: []func(time.Time) bool{func(time.Time) bool { return true }}}
	for range 3000 {
		line, zone := makeLine(random), oneOf(random, zones...)
		if line.month, line.day = everyDay, everyDay; random.IntN(2) == 0 {
			line.weekday = everyDay
		}
		_, change := time.Date(2027+random.IntN(9), oneOf(random, time.January, time.July), 15, 0, 0, 0, 0, zone).ZoneBounds()
		from, to := change.Add(-4*time.Hour), change.Add(4*time.Hour)
		schedule, want := expect.Must(ParseCron(line.String(), zone.String())), line.daemonTicks(from, to)
		var got []time.Time
		for tick := schedule.Next(from); tick.Before(to); tick = schedule.Next(tick) {
			got = append(got, tick)
		}
		if !slices.EqualFunc(got, want, time.Time.Equal) {
			t.Fatalf("%q in %s gives %v, and the model %v", line, zone, got, want)
		}
		if len(want) > 0 {
			n := random.IntN(len(want))
			expect.Equal(t, schedule.Latest(want[0], want[n].Add(30*time.Second)).Unix(), want[n].Unix())
		}
	}
}
