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
		"a skipped time fires as the gap ends": {"30 2 * * *", "America/New_York", "2027-03-13T12:00:00Z", "2027-03-14T03:00:00-04:00 2027-03-15T02:30:00-04:00"},
		"all of a gap fires once":              {"*/20 * * * *", "Europe/Berlin", "2027-03-28T00:30:00Z", "2027-03-28T01:40:00+01:00 2027-03-28T03:00:00+02:00 2027-03-28T03:20:00+02:00"},
		"a repeated time fires once":           {"30 1 * * *", "America/New_York", "2027-11-06T12:00:00Z", "2027-11-07T01:30:00-04:00 2027-11-08T01:30:00-05:00"},
		"from inside the repeat":               {"30 1 * * *", "America/New_York", "2027-11-07T06:10:00Z", "2027-11-08T01:30:00-05:00"},
		"a gap at midnight":                    {"@daily", "America/Santiago", "2027-09-04T12:00:00Z", "2027-09-05T01:00:00-03:00 2027-09-06T00:00:00-03:00"},
		"a half-hour change":                   {"15 2 * * *", "Australia/Lord_Howe", "2027-10-02T00:00:00Z", "2027-10-03T02:30:00+11:00"},
		"the end of a far leap year":           {"0 12 * * *", "Europe/Berlin", "2040-12-30T12:00:00Z", "2040-12-31T12:00:00+01:00 2041-01-01T12:00:00+01:00"},
		"a leap day eight years off":           {"0 0 29 2 *", "", "2096-03-01T00:00:00Z", "2104-02-29T00:00:00Z"},
		"Sunday as 7":                          {"0 9 * * 6-7", "", "2027-01-04T00:00:00Z", "2027-01-09T09:00:00Z 2027-01-10T09:00:00Z"},
		"every":                                {"@every 5s", "", "2027-01-04T00:00:01Z", "2027-01-04T00:00:06Z 2027-01-04T00:00:11Z"},
		"a zone in the expression":             {"CRON_TZ=Asia/Tokyo 0 9 * * *", "", "2027-01-04T00:00:00Z", "2027-01-05T09:00:00+09:00"},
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

func TestBadExpressionsAndZones(t *testing.T) {
	for expression, want := range map[string]string{
		"": "not a cron expression", "61 * * * *": "above maximum", "0 0 30 2 *": "never comes", "@every 10ms": "at least 1s", "TZ=Mars/Base @daily": "not a time zone",
	} {
		_, err := ParseCron(expression, "")
		expect.Error(t, err, nil, want)
	}
}
