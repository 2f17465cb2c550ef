package spelling

import (
	"maps"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func FuzzWhatIsReadCanBeWrittenAndReadAgain(f *testing.F) {
	for _, seed := range []string{"90s", "2d", "1h 30m", "1.5 days", "2027-01-31 18:00", "2027-01-31T18:00:00+02:00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := Duration(text); err == nil {
			expect.Equal(t, d >= 0 && d <= MaxDuration, true)
			expect.Equal(t, expect.Must(Duration(FormatDuration(d))), d)
		}
		if at, err := Time(text, time.UTC); err == nil {
			expect.Equal(t, expect.Must(Time(at.Format(time.RFC3339Nano), time.UTC)).Equal(at), true)
		}
	})
}

func FuzzAmountsCanBeWrittenAndReadAgain(f *testing.F) {
	for _, seed := range []string{"2.5", "500m", "16GiB", "1.5 g", "1048577", "licence=1, disk=2", `{"licence": 1}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := CPUs(text); err == nil {
			expect.Equal(t, expect.Must(CPUs(FormatCPUs(n))), n)
		}
		if bytes, err := Memory(text); err == nil {
			expect.Equal(t, expect.Must(Memory(FormatMemory(bytes))), bytes)
			expect.Must(Memory(RoughMemory(bytes)))
		}
		if named, err := Resources(text); err == nil && len(named) > 0 {
			expect.Equal(t, maps.Equal(expect.Must(Resources(FormatResources(named))), named), true)
		}
	})
}
