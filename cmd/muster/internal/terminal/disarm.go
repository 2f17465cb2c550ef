package terminal

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"
)

// longestSequence bounds what is held back while an escape sequence may be incomplete.
const longestSequence = 128

var (
	// harmless sets colours, or erases or moves within the cursor's own line.
	harmless = regexp.MustCompile(`^\x1b\[(?:[0-9;:]*m|[0-2]?K|[0-9]{0,3}[GCD])`)
	// cosmetic hides or shows the cursor, or chooses the usual character set. Progress bars and tput send these.
	cosmetic = regexp.MustCompile(`^\x1b(?:\[\?25[hl]|\(B)`)
	begun    = regexp.MustCompile(`^\x1b(?:\(|\[[0-9;:?]*)?$`)
)

// Disarm returns a writer for a program's output. On a terminal it lets colours and progress lines
// through, and spells out all else that could steer it. Elsewhere it changes nothing. It must be closed.
func Disarm(to io.Writer) io.WriteCloser { return &disarmer{to: to, active: Width(to) > 0} }

type disarmer struct {
	to     io.Writer
	active bool
	// rest is the start of a character or a sequence that the next write may complete.
	rest     []byte
	coloured bool
}

func (d *disarmer) Write(text []byte) (int, error) {
	if !d.active {
		return d.to.Write(text)
	}
	_, err := d.to.Write(d.scan(append(d.rest, text...), false))
	return len(text), err
}

// Close leaves the terminal with its own colours.
func (d *disarmer) Close() (err error) {
	safe := d.scan(d.rest, true)
	if d.coloured {
		safe = append(safe, "\x1b[0m"...)
	}
	if len(safe) > 0 {
		_, err = d.to.Write(safe)
	}
	return err
}

func (d *disarmer) scan(text []byte, last bool) (safe []byte) {
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		var kept, dropped []byte
		incomplete := !utf8.FullRune(text)
		if head := text[:min(len(text), longestSequence)]; r == '\x1b' {
			kept, dropped, incomplete = harmless.Find(head), cosmetic.Find(head), len(head) < longestSequence && begun.Match(head)
		}
		if incomplete && !last {
			break
		}
		switch {
		case kept != nil || dropped != nil:
			safe, size = append(safe, kept...), len(kept)+len(dropped)
			d.coloured = d.coloured || bytes.HasSuffix(kept, []byte("m"))
		case r == utf8.RuneError && size == 1:
			safe = fmt.Appendf(safe, `\x%02x`, text[0])
		case unsafe(r) && !strings.ContainsRune("\n\r\t\b", r):
			safe = append(safe, Line(string(r))...)
		default:
			safe = append(safe, text[:size]...)
		}
		text = text[size:]
	}
	d.rest = bytes.Clone(text)
	return safe
}

// JSON escapes the controls that JSON itself lets through, if it is going to a terminal.
func JSON(to io.Writer, data []byte) []byte {
	steers := func(r rune) bool { return r > ' ' && unsafe(r) }
	if !bytes.ContainsFunc(data, steers) || Width(to) == 0 {
		return data
	}
	var safe []byte
	for _, r := range string(data) {
		if steers(r) {
			safe = fmt.Appendf(safe, `\u%04x`, r)
		} else {
			safe = utf8.AppendRune(safe, r)
		}
	}
	return safe
}
