package spelling

import (
	"slices"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func TestDurationsInTheirUsualSpellings(t *testing.T) {
	for text, want := range map[string]string{
		"90s": "1m30s", "2d": "2d", "1.5h": "1h30m", "1h 30m": "1h30m", "5 minutes": "5m", "1w": "7d", "250ms": "250ms", "0": "0s", "24h": "24h",
	} {
		expect.Equal(t, FormatDuration(expect.Must(Duration(text))), want)
	}
	for _, text := range []string{"", "5", "-1s", "1y", "soon", "1h30", "99999999d"} {
		_, err := Duration(text)
		expect.Error(t, err, nil, text)
	}
}

func TestTimesWithAndWithoutAZone(t *testing.T) {
	zone := time.FixedZone("", 3600)
	for text, want := range map[string]string{
		"2027-01-31": "2027-01-30T23:00:00Z", "2027-01-31 18:00": "2027-01-31T17:00:00Z", "2027-01-31t18:00:00z": "2027-01-31T18:00:00Z",
		"2027-01-31 18:00:00 -0500": "2027-01-31T23:00:00Z", "2027-01-31 18:00 UTC": "2027-01-31T18:00:00Z",
	} {
		expect.Equal(t, expect.Must(Time(text, zone)).UTC().Format(time.RFC3339), want)
	}
	_, err := Time("01/02/2027", zone)
	expect.Error(t, err, nil, "not a time")
}

func TestOnlyANearNameIsSuggested(t *testing.T) {
	known := slices.Values([]string{"resize", "vacuum"})
	expect.Equal(t, Suggest("Resise", known), `; did you mean "resize"?`)
	expect.Equal(t, Suggest("backup", known), "")
}
