package submitfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
)

var (
	errStrayQuote = errors.New("a cell with a quote in it needs quotes around it, and the quote doubled")
	errOpenQuote  = errors.New("a quote is not closed: a cell with a quote in it needs quotes around it, and the quote doubled")
	// errRowGoesOn asks for more of the text.
	errRowGoesOn = errors.New("the row goes on")
)

type row struct {
	line  int
	cells []string
	// afterGap is set if an empty row comes just before it.
	afterGap bool
}

func (r row) filled() (n int) {
	for i := range r.cells {
		if r.cell(i) != "" {
			n++
		}
	}
	return n
}

// cell is trimmed, and empty past the row's end.
func (r row) cell(i int) string {
	if i >= len(r.cells) {
		return ""
	}
	return strings.TrimSpace(r.cells[i])
}

// scanRows visits the rows from firstLine on that are not empty. With an error of its own, it returns the line.
//
// encoding/csv either refuses every quote inside a cell, or lets a stray one swallow the rows that follow.
func scanRows(text io.Reader, delimiter rune, firstLine int, visit func(row) error) (badLine int, err error) {
	var cells []string
	line, afterGap := 1, false
	scanner := bufio.NewScanner(text)
	scanner.Buffer(make([]byte, 64<<10), 2*longestRecord)
	scanner.Split(func(data []byte, atEOF bool) (size int, _ []byte, err error) {
		s := splitter{text: data, delimiter: []byte(string(delimiter)), atEOF: atEOF}
		switch {
		case len(data) == 0:
			return 0, nil, nil
		case line < firstLine:
			cells = nil
			return bufio.ScanLines(data, atEOF)
		}
		if cells, err = s.row(); errors.Is(err, errRowGoesOn) {
			if len(data) > longestRecord {
				return 0, nil, errEndless
			}
			return 0, nil, nil
		}
		return s.at, data[:s.at], err
	})
	for scanner.Scan() {
		r := row{line, cells, afterGap}
		if afterGap = r.filled() == 0; !afterGap {
			if err := visit(r); err != nil {
				return 0, err
			}
		}
		line += max(1, bytes.Count(scanner.Bytes(), []byte("\n")))
	}
	if errors.Is(scanner.Err(), bufio.ErrTooLong) {
		return line, errEndless
	}
	return line, scanner.Err()
}

// A splitter takes the cells of one row from the start of text.
type splitter struct {
	text, delimiter []byte
	atEOF           bool
	// at is how much has been taken, and lineEnd where the line that it is in ends.
	at, lineEnd int
}

// plainQuotes is for formats whose writers mostly leave quotes as they are.
func (s *splitter) plainQuotes() bool { return s.delimiter[0] == '\t' || s.delimiter[0] == noDelimiter }

func (s *splitter) row() (cells []string, err error) {
	if s.lineEnd, err = s.endOfLine(0); err != nil {
		return nil, err
	}
	for {
		read := s.bareCell
		if bytes.HasPrefix(s.text[s.at:], []byte(`"`)) {
			read = s.quotedCell
		}
		cell, err := read()
		if err != nil {
			return nil, err
		}
		if cells = append(cells, cell); !bytes.HasPrefix(s.text[s.at:s.lineEnd], s.delimiter) {
			s.at = min(s.lineEnd+1, len(s.text))
			return cells, nil
		}
		s.at += len(s.delimiter)
	}
}

func (s *splitter) endOfLine(from int) (int, error) {
	if end := bytes.IndexByte(s.text[from:], '\n'); end >= 0 {
		return from + end, nil
	}
	if !s.atEOF {
		return 0, errRowGoesOn
	}
	return len(s.text), nil
}

func (s *splitter) bareCell() (string, error) {
	cell, _, more := bytes.Cut(s.text[s.at:s.lineEnd], s.delimiter)
	if s.at += len(cell); !more {
		cell = bytes.TrimSuffix(cell, []byte("\r"))
	}
	if !s.plainQuotes() && !onlyInchMarks(cell) {
		return "", errStrayQuote
	}
	return string(cell), nil
}

// onlyInchMarks reports whether each quote follows a digit, and so cannot be meant to open a cell.
func onlyInchMarks(cell []byte) bool {
	for i, b := range cell {
		if b == '"' && (i == 0 || cell[i-1] < '0' || cell[i-1] > '9') {
			return false
		}
	}
	return true
}

func (s *splitter) quotedCell() (string, error) {
	closing, err := s.closingQuote()
	lineEnd := s.lineEnd
	if err == nil && closing > lineEnd {
		lineEnd, err = s.endOfLine(closing)
	}
	if err == nil {
		if rest := s.text[closing+1 : lineEnd]; len(rest) > 0 && string(rest) != "\r" && !bytes.HasPrefix(rest, s.delimiter) {
			err = errStrayQuote
		}
	}
	switch {
	case err == nil:
		cell := string(s.text[s.at+1 : closing])
		s.at, s.lineEnd = closing+1, lineEnd
		return strings.ReplaceAll(strings.ReplaceAll(cell, `""`, `"`), "\r\n", "\n"), nil
	case s.plainQuotes() && (!errors.Is(err, errRowGoesOn) || len(s.text) > longestRecord):
		return s.bareCell()
	}
	return "", err
}

func (s *splitter) closingQuote() (int, error) {
	for at := s.at + 1; ; at += 2 {
		ahead := bytes.IndexByte(s.text[at:], '"')
		switch at += ahead; {
		case ahead < 0 && s.atEOF:
			return 0, errOpenQuote
		case ahead < 0:
			return 0, errRowGoesOn
		case at+1 == len(s.text) || s.text[at+1] != '"':
			return at, nil
		}
	}
}
