package settings

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
)

// A Rate is so many in a period. The zero Rate is none.
type Rate struct {
	Count float64
	Per   time.Duration
}

func (r Rate) String() string {
	return strconv.FormatFloat(r.Count, 'f', -1, 64) + "/" + spelling.FormatDuration(r.Per)
}

// rate reads "10/1m" or "10/m". Where fractions are allowed, so is a bare
// number, which is for each second.
func rate(fractions bool) kind[Rate] {
	return kind[Rate]{
		read: func(text string) (Rate, error) {
			if none(text) || text == "0" {
				return Rate{}, nil
			}
			amount, period, found := strings.Cut(text, "/")
			if period = strings.TrimSpace(period); !found && fractions {
				period = "1s"
			}
			if period != "" && period[0] > '9' {
				period = "1" + period
			}
			n, countErr := number(0, 1e6).read(strings.TrimSpace(amount))
			per, periodErr := spelling.Duration(period)
			if countErr != nil || periodErr != nil || per == 0 || !fractions && (n < 1 || n != float64(int(n))) {
				return Rate{}, fmt.Errorf("%.80q is not a rate: write it like 10/1m, with a count up to 1000000, or none", text)
			}
			return Rate{n, per}, nil
		},
		show: func(r Rate) string {
			if r.Count == 0 {
				return ""
			}
			return wire.Quote(r.String())
		},
	}
}
