package settings

import (
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func at(text string) time.Time { return expect.Must(time.Parse(time.RFC3339, text)) }

func TestCronNext(t *testing.T) {
	for name, test := range map[string]struct{ expression, zone, from, want string }{
		"a skipped time fires as the gap ends":     {"30 2 * * *", "America/New_York", "2027-03-13T12:00:00Z", "2027-03-14T03:00:00-04:00 2027-03-15T02:30:00-04:00"},
		"all of a gap fires once":                  {"*/20 * * * *", "Europe/Berlin", "2027-03-28T00:30:00Z", "2027-03-28T01:40:00+01:00 2027-03-28T03:00:00+02:00 2027-03-28T03:20:00+02:00"},
		"a repeated time fires once":               {"30 1 * * *", "America/New_York", "2027-11-06T12:00:00Z", "2027-11-07T01:30:00-04:00 2027-11-08T01:30:00-05:00"},
		"from inside the repeat":                   {"30 1 * * *", "America/New_York", "2027-11-07T06:10:00Z", "2027-11-08T01:30:00-05:00"},
		"a gap at midnight":                        {"@daily", "America/Santiago", "2027-09-04T12:00:00Z", "2027-09-05T01:00:00-03:00 2027-09-06T00:00:00-03:00"},
		"a half-hour change":                       {"15 2 * * *", "Australia/Lord_Howe", "2027-10-02T00:00:00Z", "2027-10-03T02:30:00+11:00"},
		"the end of a far leap year":               {"0 12 * * *", "Europe/Berlin", "2040-12-30T12:00:00Z", "2040-12-31T12:00:00+01:00 2041-01-01T12:00:00+01:00"},
		"a leap day eight years off":               {"0 0 29 2 *", "", "2096-03-01T00:00:00Z", "2104-02-29T00:00:00Z"},
		"Sunday as 7":                              {"0 9 * * 6-7", "", "2027-01-04T00:00:00Z", "2027-01-09T09:00:00Z 2027-01-10T09:00:00Z"},
		"a wildcard hour ticks through the repeat": {"30 * * * *", "America/New_York", "2027-11-07T05:00:00Z", "2027-11-07T01:30:00-04:00 2027-11-07T01:30:00-05:00 2027-11-07T02:30:00-05:00"},
		"so does one with a step":                  {"0 */2 * * *", "Europe/Berlin", "2027-10-30T23:00:00Z", "2027-10-31T02:00:00+02:00 2027-10-31T02:00:00+01:00 2027-10-31T04:00:00+01:00"},
		"so does @hourly":                          {"@hourly", "Europe/Berlin", "2027-10-30T23:00:00Z", "2027-10-31T02:00:00+02:00 2027-10-31T02:00:00+01:00"},
		"so does a wildcard minute":                {"*/30 1 * * *", "America/New_York", "2027-11-07T05:10:00Z", "2027-11-07T01:30:00-04:00 2027-11-07T01:00:00-05:00"},
		"a half hour repeats":                      {"45 * * * *", "Australia/Lord_Howe", "2027-04-03T14:00:00Z", "2027-04-04T01:45:00+11:00 2027-04-04T01:45:00+10:30"},
		"a wildcard makes up for no gap":           {"30 * * * *", "Europe/Berlin", "2027-03-28T00:00:00Z", "2027-03-28T01:30:00+01:00 2027-03-28T03:30:00+02:00"},
		"every":                                    {"@every 5s", "", "2027-01-04T00:00:01Z", "2027-01-04T00:00:06Z 2027-01-04T00:00:11Z"},
		"a zone in the expression":                 {"CRON_TZ=Asia/Tokyo 0 9 * * *", "", "2027-01-04T00:00:00Z", "2027-01-05T09:00:00+09:00"},
	} {
		t.Run(name, func(t *testing.T) {
			schedule, tick := expect.Must(ParseCron(test.expression, test.zone)), at(test.from)
			for want := range strings.FieldsSeq(test.want) {
				tick = schedule.Next(tick)
				expect.Equal(t, tick.Format(time.RFC3339), want)
			}
		})
	}
}

func TestLatestAfterALongAbsence(t *testing.T) {
	for expression, want := range map[string]string{"* * * * * *": "2029-05-06T07:08:09Z", "0 3 1 * *": "2029-05-01T03:00:00Z", "@every 1h": "2029-05-06T07:00:00Z"} {
		latest := expect.Must(ParseCron(expression, "")).Latest(at("2027-01-01T03:00:00Z"), at("2029-05-06T07:08:09.5Z"))
		expect.Equal(t, latest.Format(time.RFC3339), want)
	}
}

func TestDaysThatALineNames(t *testing.T) {
	// 1 January 2027 is a Friday.
	for days, want := range map[string]string{
		"1-7 * */7":      "01-03 02-07 03-07",
		"*/2 * mon":      "01-11 01-25 02-01",
		"1-31/2 * mon":   "01-01 01-03 01-04",
		"5,* * mon":      "01-01 01-02 01-03",
		"*,5 * mon":      "01-04 01-11",
		"? * mon":        "01-04 01-11",
		"* * sat-sun":    "01-02 01-03 01-09",
		"* * 6-0":        "01-02 01-03 01-09",
		"* * 5-7":        "01-01 01-02 01-03 01-08",
		"* * 0-7":        "01-01 01-02 01-03 01-04",
		"* * 7":          "01-03 01-10",
		"* * 7-0":        "01-03 01-10",
		"* * sun-sun":    "01-03 01-10",
		"* * 1-7/2":      "01-01 01-03 01-04 01-06",
		"* * 1/2":        "01-01 01-04 01-06",
		"* * FRI-Sun/2":  "01-01 01-03 01-08",
		"* * fri-mon":    "01-01 01-02 01-03 01-04 01-08",
		"* * sat-wed/2":  "01-02 01-04 01-06 01-09",
		"* March Monday": "03-01 03-08",
		"L * *":          "01-31 02-28 03-31 04-30",
		"15,l * *":       "01-15 01-31 02-15",
		"L-2 * *":        "01-29 02-26",
		"L-30 * *":       "01-01 03-01 05-01",
		"LW * *":         "01-29 02-26 03-31",
		"15W 5-8 *":      "05-14 06-15 07-15 08-16",
		"1W 5,8 *":       "05-03 08-02",
		"31W * *":        "01-29 03-31 05-31 07-30",
		"* * 5L":         "01-29 02-26 03-26 04-30",
		"* * friL":       "01-29 02-26",
		"* * 7L":         "01-31 02-28",
		"* * 2#1":        "01-05 02-02",
		"* * tue#1,7#3":  "01-05 01-17 02-02",
		"* * 5#5":        "01-29 04-30",
		"L * 2#1":        "01-05 01-31",
	} {
		t.Run(days, func(t *testing.T) {
			schedule, tick := expect.Must(ParseCron("0 0 "+days, "")), at("2026-12-31T12:00:00Z")
			for want := range strings.FieldsSeq(want) {
				tick = schedule.Next(tick)
				expect.Equal(t, tick.Format(time.DateOnly), "2027-"+want)
			}
		})
	}
}

func TestTheRarestDateIsFound(t *testing.T) {
	expect.Equal(t, expect.Must(ParseCron("0 0 29 2 */7", "")).Next(at("2088-03-01T00:00:00Z")).Format(time.DateOnly), "2128-02-29")
}

func TestLinesThatMeanSomethingElseAreWarnedOf(t *testing.T) {
	for expression, want := range map[string]string{
		"*/90 * * * *":     "the minute */90 means only 0",
		"*/60 * * * * *":   "the second */60 means only 0",
		"0 */24 * * *":     "the hour */24 means only 0",
		"0 0 */45 * *":     "the day */45 means only 1",
		"0 0 1 */18 *":     "the month */18 means only 1",
		"0 0 * * */14":     "the weekday */14 means only 0",
		"10-20/15 * * * *": "means only 10",
		"*-5 * * * *":      "is read as *",
		"0 12 * * ? *":     `as in "0 12 * * *"`,
		"0 12 ? * 2 *":     "AWS has 1 for Sunday",
		"0 0 12 ? * 6L":    "Quartz has 1 for Sunday",
	} {
		expect.Contains(t, expect.Must(ParseCron(expression, "")).Warning(), want)
		expect.Contains(t, DetectionWarning(expression), want)
	}
	for _, plain := range []string{"*/59 */23 * * *", "0 0 1-7 * */7", "0 0 12 * * ?", "0 0 12 ? * MON#2", "0 12 * * * *", "0 12 ? * 2", "@every 90m"} {
		expect.Equal(t, expect.Must(ParseCron(plain, "")).Warning(), "")
	}
}

func TestBadExpressionsAndZones(t *testing.T) {
	for expression, want := range map[string]string{
		"":                            "it has 0 fields",
		"0 0 12 * * ? 2027":           "it takes no year",
		"61 * * * *":                  `in the minute "61", "61" is not a number from 0 to 59`,
		"0 0 * * frx":                 "or a name such as mon",
		"0 0 * * 1-":                  "is missing",
		"*/x * * * *":                 "the step is not a number",
		"*/0 * * * *":                 "the step is not a number",
		"0 22-2 * * *":                "write 22-23,0-2",
		"0~30 * * * *":                "left to chance",
		"H * * * *":                   "left to chance",
		"0 0 L-31 * *":                "L-1 to L-30",
		"0 0 1-5W * *":                "no range or step",
		"0 0 * * L":                   "follow one weekday",
		"0 0 * * 2#6":                 "follow one weekday",
		"0 0 * * 1-5L":                "follow one weekday",
		"0 12 ? * MON *":              `as in "0 12 * * MON"`,
		"0 12 * * ? 2027":             `as in "0 12 * * *"`,
		"cron(0 12 * * ? *)":          "AWS",
		"0 3 * * * backup.sh":         "six fields start with the second",
		"@reboot":                     "use a service",
		"@often":                      "@hourly",
		"0 0 30 2 *":                  "never comes",
		"0 0 30 2 */2":                "never comes",
		"@every 10ms":                 "at least 1s",
		"TZ=Mars/Base @daily":         "not a time zone",
		"TZ=Europe/Berlin * 2 * 3 0L": "the clocks skip",
	} {
		_, err := ParseCron(expression, "")
		expect.Error(t, err, nil, want)
	}
}

func TestStoredLineThatWouldNeverFireKeepsItsMeaning(t *testing.T) {
	schedule := expect.Must(ParseStoredCron("0 0 30 2 */2", ""))
	expect.Equal(t, schedule.Next(at("2027-01-01T00:00:00Z")).Format(time.DateOnly), "2027-02-02")
	expect.Contains(t, schedule.Warning(), "fires when either matches")
	expect.NoError(t, Policies.Check("detection_schedule", "0 0 30 2 */2"))
	expect.Error(t, Policies.Check("detection_schedule", "0 0 30 2 *"), nil, "never comes")
}
