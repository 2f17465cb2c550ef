package terminal

import (
	"fmt"
	"io"
	"time"

	"github.com/schollz/progressbar/v3"
)

const plainInterval = 2 * time.Second

// Progress is a bar on a terminal. Elsewhere it is a line now and then, and nothing for quick work.
type Progress struct {
	to     io.Writer
	label  string
	bar    *progressbar.ProgressBar
	toldAt time.Time
	told   int
}

// NewProgress starts one. Close ends it.
func NewProgress(to io.Writer, label string) *Progress {
	return &Progress{to: to, label: label, toldAt: time.Now(), told: -1}
}

// Set says how far the work has come. The total may grow.
func (p *Progress) Set(done, total int) {
	switch {
	case total == 0:
	case Width(p.to) > 0:
		if p.bar == nil || p.bar.IsFinished() && done < total {
			p.bar = progressbar.NewOptions(total, progressbar.OptionSetWriter(p.to), progressbar.OptionSetDescription(p.label),
				progressbar.OptionShowCount(), progressbar.OptionClearOnFinish(), progressbar.OptionThrottle(50*time.Millisecond))
		}
		p.bar.ChangeMax(total)
		_ = p.bar.Set(done) // A bar that cannot be drawn does no harm.
	case time.Since(p.toldAt) >= plainInterval && done != p.told:
		p.toldAt, p.told = time.Now(), done
		fmt.Fprintf(p.to, "%s: %d of %d\n", p.label, done, total)
	}
}

// Close removes the bar.
func (p *Progress) Close() {
	if p.bar != nil {
		_ = p.bar.Finish()
	}
}

// ClearLine makes way for text where a bar may be drawn.
func ClearLine(to io.Writer) {
	if Width(to) > 0 {
		fmt.Fprint(to, "\r\x1b[K")
	}
}
