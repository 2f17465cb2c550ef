package spelling

import (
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
