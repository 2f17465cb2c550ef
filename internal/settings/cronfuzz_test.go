package settings

import (
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func FuzzAnExpressionThatParsesMovesForward(f *testing.F) {
	for _, seed := range []string{"30 2 * * *", "@every 5s", "*/15 1-3 29 FEB mon", "@daily", "0 0 L-2,15W * 5L,2#1"} {
		f.Add(seed, uint32(1_806_195_000))
	}
	f.Fuzz(func(t *testing.T, expression string, seconds uint32) {
		times, err := ParseCron(expression, "Europe/Berlin")
		if from := time.Unix(int64(seconds), 0); err == nil {
			expect.Equal(t, times.Next(from).After(from), true)
		} else if !strings.Contains(expression, "strconv") {
			expect.Equal(t, strings.Contains(err.Error(), "strconv"), false)
		}
	})
}
