package settings

import (
	"math/rand/v2"
	"strings"
	"testing"

	robfig "github.com/robfig/cron/v3"

	"github.com/muster/muster/internal/expect"
)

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

func TestOnlyFormsThatRelease1RefusedAreNew(t *testing.T) {
	for line, isNew := range map[string]bool{
		"0 3 * * 5-7": false, "CRON_TZ=Europe/Berlin 0 3 * * *": false, "TZ=UTC @every 1h": false, "@daily": false, "nonsense": false,
		"0 0 L * *": true, "CRON_TZ=Europe/Berlin 0 0 * * sat-sun": true, "0 0 * * monday": true,
	} {
		if CronIsNew(line) != isNew {
			t.Errorf("CronIsNew(%q) is not %t", line, isNew)
		}
	}
}
