package terminal

import (
	"fmt"
	"io"
	"strings"
	"time"
)

const barWidth = 20

// Bar draws how far some work has come.
func Bar(done, total int) string {
	full := barWidth * done / max(total, 1)
	return "|" + strings.Repeat("█", full) + strings.Repeat(" ", barWidth-full) + "|"
}

// A Panel is some lines that are drawn over and over on a terminal. Elsewhere it is its first line now and then, and nothing for quick work.
type Panel struct {
	to     io.Writer
	drawn  int
	toldAt time.Time
	told   string
}

// NewPanel starts one.
func NewPanel(to io.Writer) *Panel { return &Panel{to: to, toldAt: time.Now()} }

// Draw takes at least one line, and cuts those that would wrap.
func (p *Panel) Draw(lines []string) {
	width := Width(p.to)
	if width == 0 {
		if time.Since(p.toldAt) >= plainInterval && lines[0] != p.told {
			p.toldAt, p.told = time.Now(), lines[0]
			fmt.Fprintln(p.to, Line(lines[0]))
		}
		return
	}
	text := p.erase()
	for _, line := range lines {
		text += clip(Line(line), width-1) + "\n"
	}
	p.drawn = len(lines)
	fmt.Fprint(p.to, text)
}

// Clear takes the lines away.
func (p *Panel) Clear() { fmt.Fprint(p.to, p.erase()) }

func (p *Panel) erase() (text string) {
	if p.drawn > 0 {
		text = fmt.Sprintf("\x1b[%dA\r\x1b[J", p.drawn)
	}
	p.drawn = 0
	return text
}
