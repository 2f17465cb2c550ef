// Package crontab turns a crontab into job types and schedules that run its commands as cron would.
// It follows Debian's cron and cronie, and names all that it cannot carry over.
package crontab

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
)

const (
	maxCrontab = 1 << 20
	// maxDocument is the most that a job file may hold.
	maxDocument = 4 << 20
	// maxLine keeps a command within what Linux allows for one argument.
	maxLine = 100_000
	blanks  = " \t"
)

var errTooLarge = errors.New("the crontab is too large for one job file: split it, and import each part")

// A Dialect is the cron that ran a crontab. If it is empty, the extensions of cronie
// count, and a line that both crons would run, but differently, is noted or left out.
type Dialect string

// The dialects.
const (
	Debian Dialect = "debian"
	Cronie Dialect = "cronie"
)

// Options say what a crontab's text does not.
type Options struct {
	// Path is where it was read from. It helps to tell whether there is a user column.
	Path string
	// System says whether there is a user column. If it is nil, the path and the entries must show it.
	System  *bool
	Dialect Dialect
	// Zone is for the entries with no CRON_TZ. If it is empty, this machine's is assumed.
	Zone  string
	Queue string
}

// An Import is what became of a crontab.
type Import struct {
	// Document is YAML with "types" and "queues". If no entry was carried over, it has only comments.
	Document string
	Entries  int
	// Notes are in the order of their lines.
	Notes []Note
}

// A Note tells of something that was assumed, changed or left out.
type Note struct {
	// Line is 0 for the whole crontab.
	Line    int
	Text    string
	LeftOut bool
	// source is the line that was left out. It may hold a password, so only the document shows it.
	source string
}

func (n Note) String() string {
	switch {
	case n.LeftOut:
		return fmt.Sprintf("line %d is left out: %s", n.Line, n.Text)
	case n.Line > 0:
		return fmt.Sprintf("line %d: %s", n.Line, n.Text)
	}
	return n.Text
}

// LeftOut counts the lines that the document lacks.
func (i *Import) LeftOut() (lines int) {
	for _, note := range i.Notes {
		if note.LeftOut {
			lines++
		}
	}
	return lines
}

// Read imports a crontab. A line that cannot be carried over gives a note, and not an error.
func Read(from io.Reader, options Options) (*Import, error) {
	data, err := io.ReadAll(io.LimitReader(spelling.NewTextReader(from), maxCrontab+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxCrontab {
		return nil, errTooLarge
	}
	r := &reader{Options: options, variables: defaultVariables(), users: map[string]bool{}}
	if err := r.readLines(r.splitLines(string(data))); err != nil {
		return nil, err
	}
	slices.SortStableFunc(r.notes, func(a, b Note) int { return a.Line - b.Line })
	nameEntries(r.entries)
	imported := &Import{Entries: len(r.entries), Notes: r.notes}
	if imported.Entries+imported.LeftOut() == 0 {
		return nil, errors.New("the crontab has no entries")
	}
	if imported.Document = document(r.entries, r.notes, r.Queue); len(imported.Document) > maxDocument {
		return nil, errTooLarge
	}
	return imported, nil
}

// A reader has what the lines so far have set.
type reader struct {
	Options
	hasUserColumn bool
	line          int
	comments      []string
	variables     map[string]variable
	// users are those that a note has named.
	users   map[string]bool
	entries []*entry
	notes   []Note
}

func (r *reader) note(format string, args ...any) {
	r.notes = append(r.notes, Note{Line: r.line, Text: fmt.Sprintf(format, args...)})
}

func (r *reader) splitLines(text string) []string {
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\r\n")
	}
	lines := strings.Split(text, "\n")
	if r.line = 1 + slices.IndexFunc(lines, func(line string) bool { return strings.HasSuffix(line, "\r") }); r.line > 0 {
		r.note("the carriage returns that end lines are dropped, though cron would take them for part of a command")
	}
	for i, line := range lines {
		lines[i] = strings.TrimLeft(strings.TrimRight(line, "\r"), blanks)
	}
	if last := lines[len(lines)-1]; last != "" && last[0] != '#' {
		r.line = len(lines)
		r.note("no newline ends this line, so cron may have passed over it; here it counts")
	}
	return lines
}

func (r *reader) readLines(lines []string) (err error) {
	r.line = 0
	if r.hasUserColumn, err = r.findUserColumn(lines); err != nil {
		return err
	}
	// Each entry repeats the variables, so a small crontab could fill the memory.
	size := 0
	for i, line := range lines {
		if comment, isComment := strings.CutPrefix(line, "#"); isComment {
			r.readComment(comment)
			continue
		}
		r.line = i + 1
		notesBefore := len(r.notes)
		switch name, value, isAssignment := cutAssignment(line); {
		case line == "":
		case isAssignment:
			err = r.assign(name, value, line)
		default:
			size += sizeOf(r.variables)
			err = r.readEntry(line)
		}
		if err != nil {
			r.notes = append(r.notes[:notesBefore], Note{Line: r.line, Text: err.Error(), LeftOut: true, source: line})
		}
		if size > maxDocument || len(r.entries) > limits.Schedules {
			return errTooLarge
		}
		r.comments, err = nil, nil
	}
	return r.fillZones()
}
