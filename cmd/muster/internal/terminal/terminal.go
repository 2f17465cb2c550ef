// Package terminal writes for people where it meets a terminal, and for scripts elsewhere.
package terminal

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"unicode"

	"github.com/rivo/uniseg"
	"golang.org/x/term"
)

// tableRows are aligned together, so that a long list needs no more memory than a short one.
const tableRows = 1000

var colours = map[string]string{
	"completed": "32", "ready": "32", "active": "32", "running": "36", "assigned": "36", "detecting": "36", "executing": "36",
	"failed": "31", "stale": "31", "canceled": "33", "paused": "33", "draining": "33", "resting": "31", "stopped": "33",
	"held": "31", "no_worker": "31", "failing": "31", "stalled": "31", "crashing": "31", "lost": "31",
}

// Width is 0 for what is not a terminal.
func Width(w io.Writer) int {
	file, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) {
		return 0
	}
	if width, _, err := term.GetSize(int(file.Fd())); err == nil && width > 0 {
		return width
	}
	return 120
}

// Line spells out control characters, so that users' text cannot break a row or steer the terminal.
func Line(text string) string {
	if !strings.ContainsFunc(text, unsafe) {
		return text
	}
	var safe strings.Builder
	for _, r := range text {
		if unsafe(r) {
			safe.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			safe.WriteRune(r)
		}
	}
	return safe.String()
}

func unsafe(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }

// A Table is aligned, with a header and colour, on a terminal. Elsewhere it is
// its rows alone, whole, with tabs between the cells.
type Table struct {
	to     io.Writer
	width  int
	header []string
	rows   [][]string
	widths []int
	empty  bool
}

// NewTable starts a table. Flush ends it.
func NewTable(to io.Writer, header ...string) *Table {
	return &Table{to: to, width: Width(to), header: header, rows: [][]string{header}, widths: make([]int, len(header)), empty: true}
}

// Row adds a row.
func (t *Table) Row(cells ...string) {
	t.empty = false
	for i, cell := range cells {
		cells[i] = Line(cell)
	}
	if t.width == 0 {
		fmt.Fprintln(t.to, strings.Join(cells, "\t"))
	} else if t.rows = append(t.rows, cells); len(t.rows) == tableRows {
		t.Flush()
	}
}

// Flush writes what is held, and reports whether the table has had any row.
func (t *Table) Flush() bool {
	if t.width == 0 || t.empty {
		return !t.empty
	}
	for _, row := range t.rows {
		for i, cell := range row {
			t.widths[i] = max(t.widths[i], min(uniseg.StringWidth(cell), t.width/2))
		}
	}
	for _, row := range t.rows {
		var line strings.Builder
		used := 0
		for i, cell := range row {
			room := t.widths[i]
			if i == len(row)-1 {
				room = max(t.width-used, 24)
			}
			cell = clip(cell, room)
			line.WriteString(t.paint(i, cell) + strings.Repeat(" ", max(t.widths[i]+2-uniseg.StringWidth(cell), 0)))
			used += t.widths[i] + 2
		}
		fmt.Fprintln(t.to, strings.TrimRight(line.String(), " "))
	}
	t.rows = nil
	return true
}

func (t *Table) paint(column int, cell string) string {
	if t.header[column] != "STATE" || colours[cell] == "" || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" {
		return cell
	}
	return "\x1b[" + colours[cell] + "m" + cell + "\x1b[0m"
}

func clip(text string, width int) string {
	if uniseg.StringWidth(text) <= width {
		return text
	}
	var kept strings.Builder
	for graphemes := uniseg.NewGraphemes(text); graphemes.Next() && width > graphemes.Width(); width -= graphemes.Width() {
		kept.WriteString(graphemes.Str())
	}
	return kept.String() + "…"
}

// Field writes a labelled value, unless it is empty. Its later lines are indented.
func Field(to io.Writer, label, value string) {
	if label += ":"; value == "" {
		return
	}
	for line := range strings.Lines(value) {
		fmt.Fprintf(to, "%-17s%s\n", label, Line(strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "    ")))
		label = ""
	}
}
