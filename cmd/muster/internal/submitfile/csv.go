package submitfile

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
)

const (
	sampledRows  = 100
	indexName    = "index"
	layoutAdvice = "if the header or the delimiter is mistaken, give --header-line or --delimiter"
)

// A table is a CSV file, with how it is written.
type table struct {
	file      *File
	text      func() io.Reader
	given     Layout
	delimiter rune
	// firstLine is where reading starts, and headerLine the line of the names: 0 if there are none.
	firstLine, headerLine int
	// names has "" for a column with no name, which must be empty unless it is the first and numbered is set.
	names       []string
	numbered    bool
	notedTotals bool
}

func (f *File) openTable(given Layout) error {
	text, err := f.chooseEncoding()
	if err != nil {
		return err
	}
	t := &table{file: f, text: text, given: given, delimiter: given.Delimiter}
	f.read = t.read
	t.readDeclaration()
	if given.HeaderLine > 0 {
		t.firstLine = given.HeaderLine
	}
	if t.delimiter == 0 {
		if t.delimiter, err = t.chooseDelimiter(); err != nil {
			return err
		}
	}
	rows, err := t.sample(t.delimiter)
	switch {
	case len(rows) == 0 && err != nil:
		return err
	case given.HeaderLine > 0 && (len(rows) == 0 || rows[0].line != given.HeaderLine):
		return f.at(given.HeaderLine, errors.New("--header-line names a line that is empty, or past the end"))
	case len(rows) == 0:
		return nil
	case given.NoHeader:
		for i := range rows[0].cells {
			t.names = append(t.names, strconv.Itoa(i+1))
		}
		return nil
	case given.HeaderLine == 0:
		if rows, err = t.findHeader(rows); err != nil {
			return err
		}
	}
	return t.takeHeader(rows)
}

// readDeclaration takes a first line such as sep=;, which Excel knows.
func (t *table) readDeclaration() {
	lines := bufio.NewScanner(t.text())
	line := 1
	for lines.Scan() && lines.Text() == "" {
		line++
	}
	declared, found := strings.CutPrefix(strings.ToLower(strings.Trim(lines.Text(), `"`)), "sep=")
	if !found {
		return
	}
	t.firstLine = line + 1
	if delimiter, _ := utf8.DecodeRuneInString(declared); t.delimiter == 0 && canDelimit(delimiter) {
		t.delimiter = delimiter
	}
}

func (t *table) rows(delimiter rune, visit func(row) error) error {
	line, err := scanRows(t.text(), delimiter, t.firstLine, visit)
	switch {
	case line == 0:
		return err
	case errors.Is(err, errStrayQuote) && t.given == Layout{}:
		err = fmt.Errorf("%w; %s", err, layoutAdvice)
	}
	return t.file.at(line, err)
}

// sample returns the first rows, up to any that cannot be read.
func (t *table) sample(delimiter rune) (rows sample, err error) {
	err = t.rows(delimiter, func(r row) error {
		if rows = append(rows, r); len(rows) == sampledRows {
			return io.EOF
		}
		return nil
	})
	return rows, err
}

// takeHeader takes the names from the first of rows.
func (t *table) takeHeader(rows sample) error {
	header := rows[0]
	t.headerLine = header.line
	for i := range header.cells {
		name := header.cell(i)
		if name != "" && slices.Contains(t.names, name) {
			return t.file.at(header.line, fmt.Errorf("the header has two columns named %q%s", name, t.advice()))
		}
		t.names = append(t.names, name)
	}
	for len(t.names) > 0 && t.names[len(t.names)-1] == "" {
		t.names = t.names[:len(t.names)-1]
	}
	switch {
	case !rows.numbersItsRows(0):
	case rows.countsItsRows():
		t.numbered = true
		t.file.note("the first column has no name and only numbers the rows, so it is left out")
	case !slices.Contains(t.names, indexName):
		// Such numbers may be years or ids.
		t.names[0] = indexName
		t.file.note("the first column has no name, so it is called " + indexName)
	}
	return nil
}

func (t *table) advice() string {
	if t.given.HeaderLine > 0 && t.given.Delimiter != 0 {
		return ""
	}
	return "; " + layoutAdvice
}

// read makes an object of each row. Cells stay strings.
func (t *table) read(visit visitor) error {
	return t.rows(t.delimiter, func(r row) error {
		if r.line <= t.headerLine {
			return nil
		}
		if err := t.check(r); err != nil {
			return t.file.at(r.line, err)
		}
		if totals.MatchString(r.cell(0)) && len(t.names) > 1 && !t.notedTotals {
			t.notedTotals = true
			t.file.note(fmt.Sprintf("line %d looks like a row of totals, and makes a job like any other", r.line))
		}
		var members []string
		for i, name := range t.names {
			if name != "" {
				members = append(members, wire.Quote(name)+":"+wire.Quote(r.cells[i]))
			}
		}
		return visit(r.line, json.RawMessage("{"+strings.Join(members, ",")+"}"))
	})
}

func (t *table) check(r row) error {
	if start := r.cell(0); t.given == (Layout{}) && (start == "" || strings.ContainsAny(start[:1], "-+:|(")) && t.isDrawing(r) {
		return fmt.Errorf("%.40q is part of a table that is drawn for people: remove it, or export the table as CSV, as with psql --csv", r.summary())
	}
	if len(r.cells) < len(t.names) {
		return fmt.Errorf("this has %s, and %s has %d%s", spelling.Count(len(r.cells), "cell"), t.source(), len(t.names), t.advice())
	}
	for i, cell := range r.cells {
		switch {
		case t.delimiter == '\t' && t.holdsRows(r, cell):
			return errors.New("the quote that starts a cell here is closed only on a later line, and the lines could be rows of their own: " +
				"if they are, put quotes around each cell that has a quote, and double that quote")
		case i == 0 && t.numbered && !isRowNumber(r.cell(0)):
			return fmt.Errorf("cell 1 is not a row's number, and %s has no name for it: give that column a name", t.source())
		case i == 0 && t.numbered, i < len(t.names) && t.names[i] != "", r.cell(i) == "":
		case i < len(t.names):
			return fmt.Errorf("cell %d has a value, and %s has no name for it: give that column a name%s", i+1, t.source(), t.advice())
		default:
			return fmt.Errorf("cell %d has a value, and %s has no name for it%s", i+1, t.source(), t.advice())
		}
	}
	return nil
}

// isDrawing takes dashes for a rule only just below the header.
func (t *table) isDrawing(r row) bool {
	return drawing.MatchString(r.summary()) && (r.line == t.headerLine+1 || strings.HasPrefix(r.summary(), "("))
}

// holdsRows reports whether a cell's quotes may be two stray ones, since each line that it spans is as wide as the table.
func (t *table) holdsRows(r row, cell string) bool {
	if !strings.Contains(cell, "\n") || !strings.Contains(cell, "\t") {
		return false
	}
	lines := strings.Split(strings.Join(r.cells, "\t"), "\n")
	return !slices.ContainsFunc(lines, func(line string) bool { return line != "" && strings.Count(line, "\t")+1 != len(t.names) })
}

// source is what says how many columns there are.
func (t *table) source() string {
	if t.headerLine == 0 {
		return "the first row"
	}
	return fmt.Sprintf("the header on line %d", t.headerLine)
}
