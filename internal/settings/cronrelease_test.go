package settings

import (
	"math/rand/v2"
	"strings"
	"testing"

	robfig "github.com/robfig/cron/v3"

	"github.com/muster/muster/internal/expect"
)

// asRelease1 reads a line with the library that release 1 used. It is nil for one that was refused.
func asRelease1(line string) robfig.Schedule {
	fields := strings.Fields(line)
	if len(fields) == 0 || fields[0] == "@every" || strings.Contains(line, "=") {
		return nil
	}
	days := strings.Split(fields[len(fields)-1], ",")
	for i, day := range days {
		if day == "7" || day == "7-7" {
			days[i] = "0"
		} else if from, found := strings.CutSuffix(day, "-7"); found {
			days[i] = from + "-6,0"
		}
	}
	fields[len(fields)-1] = strings.Join(days, ",")
	parser := robfig.NewParser(robfig.SecondOptional | robfig.Minute | robfig.Hour | robfig.Dom | robfig.Month | robfig.Dow | robfig.Descriptor)
	schedule, err := parser.Parse("TZ=UTC " + strings.Join(fields, " "))
	if spec, _ := schedule.(*robfig.SpecSchedule); err != nil || spec.Second == 0 || spec.Minute == 0 || spec.Next(anyYear).IsZero() {
		return nil
	}
	return schedule
}

// checkStillLoads also compares the ticks, unless the rule for the two day fields has changed them.
func checkStillLoads(t *testing.T, line string) (wasAccepted bool) {
	old := asRelease1(line)
	if old == nil {
		return false
	}
	schedule, err := ParseStoredCron(line, "")
	if err != nil {
		t.Fatal(err)
	}
	const bareStar = 1 << 63
	if spec := old.(*robfig.SpecSchedule); schedule.calendar.eitherDay == ((spec.Dom|spec.Dow)&bareStar == 0) {
		for tick, n := anyYear, 0; n < 8 && !old.Next(tick).IsZero(); tick, n = old.Next(tick), n+1 {
			if got, want := schedule.Next(tick), old.Next(tick); !got.Equal(want) {
				t.Fatalf("%q gives %s, and gave %s", line, got, want)
			}
		}
	}
	return true
}

func TestEveryLineOfRelease1StillLoads(t *testing.T) {
	items := strings.Fields("* * ? */1 */2 ?/3 */7 */90 *-5 *-l#w/2 1 2 +3 05 6 7 30 31 1/2 2/+3 1-6 2-7 0-7 1-5/9 feb FEB-jun sun-7 Mon , 1, ,2 */9223372036854775807")
	random, accepted := rand.New(rand.NewPCG(1, 1)), 0
	for range 20_000 {
		fields := make([]string, 5+random.IntN(2))
		for i := range fields {
			if fields[i] = oneOf(random, items...); random.IntN(5) == 0 {
				fields[i] += "," + oneOf(random, items...)
			}
		}
		if checkStillLoads(t, strings.Join(fields, " ")) {
			accepted++
		}
	}
	expect.Equal(t, accepted > 5000, true)
}

func FuzzALineOfRelease1StillLoads(f *testing.F) {
	for _, seed := range []string{"0 0 30 2 */2", "0 0 , * 1", "0 0 30,* 2 ,", "+1 *-x ?/2 1,,2 JAN 5-7", "@midnight"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) { checkStillLoads(t, line) })
}
