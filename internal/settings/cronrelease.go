package settings

import (
	"strings"

	robfig "github.com/robfig/cron/v3"
)

// CronIsNew reports whether an expression is sound, and in a form that an admin of release 1 cannot read.
func CronIsNew(expression string) bool {
	cron, err := ParseCron(expression, "")
	if err != nil || cron.every > 0 {
		return false
	}
	fields := strings.Fields(expression)
	if strings.Contains(fields[0], "TZ=") {
		fields = fields[1:]
	}
	return asRelease1(strings.Join(fields, " ")) == nil
}

// asRelease1 reads a line that has no zone with the library that release 1 used. It is nil for one that was refused.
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
