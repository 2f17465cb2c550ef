package submitfile

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/transform"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
)

const sampledRows = 100

// A dialect is how one CSV file is written.
type dialect struct {
	file        *File
	separator   rune
	windows1252 bool
	// bareReturns is set if lines end in CR alone.
	bareReturns bool
	// headerLine is 0 until the header has been found.
	headerLine int
	header     []string
}

type row struct {
	line  int
	cells []string
}

func (r row) filled() (n int) {
	for _, cell := range r.cells {
		if strings.TrimSpace(cell) != "" {
			n++
		}
	}
	return n
}

func (f *File) chooseDialect() error {
	d := &dialect{file: f}
	_, err := io.Copy(io.Discard, transform.NewReader(f.text(), encoding.UTF8Validator))
	if d.windows1252 = errors.Is(err, encoding.ErrInvalidUTF8); d.windows1252 {
		if err := f.checkWestern(); err != nil {
			return err
		}
		f.Note = "read as Windows-1252, since it is not UTF-8"
	}
	start, _ := bufio.NewReaderSize(f.text(), 64<<10).Peek(64 << 10) // Less is fine.
	d.bareReturns = !slices.Contains(start, '\n')

	separators := []rune{',', ';', '\t'}
	first, _, _ := strings.Cut(strings.ReplaceAll(strings.TrimLeft(string(start), "\r\n"), "\r", "\n"), "\n")
	declared, isDeclared := strings.CutPrefix(strings.ToLower(strings.Trim(first, `"`)), "sep=")
	if separator, _ := utf8.DecodeRuneInString(declared); isDeclared && declared != "" {
		separators = []rune{separator}
	}
	sample, err := d.chooseSeparator(separators)
	if isDeclared && len(sample) > 0 {
		sample = sample[1:]
	}
	if f.read = d.read; err != nil || len(sample) == 0 {
		d.headerLine = 1 << 30
		return err
	}
	return d.findHeader(sample)
}

// checkWestern refuses a file that Windows-1252 would garble: one that is partly
// UTF-8, or has the long runs of high bytes that other code pages have.
func (f *File) checkWestern() error {
	text := bufio.NewReader(f.text())
	for line, run := 1, 0; ; {
		r, size, err := text.ReadRune()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case r == '\n':
			line, run = line+1, 0
		case r < utf8.RuneSelf:
			run = 0
		default:
			if run++; size > 1 || run > 3 {
				return f.at(line, errors.New("the file is neither all UTF-8 nor Windows-1252: save it as UTF-8"))
			}
		}
	}
}

// chooseSeparator takes the one that splits most rows as it splits the first that it splits at all.
func (d *dialect) chooseSeparator(separators []rune) (best []row, err error) {
	chosen, bestScore, bestWidth, rival := separators[0], -1, 0, rune(0)
	for _, separator := range separators {
		d.separator = separator
		var sample []row
		// Reading proper reports any error.
		_ = d.rows(func(r row) error {
			if sample = append(sample, r); len(sample) == sampledRows {
				return io.EOF
			}
			return nil
		})
		score, width := 0, 0
		if at := headerIn(sample); at >= 0 {
			width = len(sample[at].cells)
			for _, r := range sample[at:] {
				if len(r.cells) == width {
					score++
				}
			}
		}
		switch {
		case score > bestScore || score == bestScore && width > bestWidth:
			chosen, best, bestScore, bestWidth, rival = separator, sample, score, width, 0
		case score == bestScore && width == bestWidth && score > 0:
			rival = separator
		}
	}
	if d.separator = chosen; rival != 0 {
		return nil, fmt.Errorf("%s could be separated by %q or by %q: say which in a first line such as sep=%c", d.file.name, chosen, rival, rival)
	}
	return best, nil
}

// headerIn returns the first row with several names, or -1. Those before it are titles.
func headerIn(sample []row) int {
	return slices.IndexFunc(sample[:min(len(sample), 10)], func(r row) bool { return r.filled() > 1 })
}

func (d *dialect) findHeader(sample []row) error {
	at := max(headerIn(sample), 0)
	header := sample[at]
	if at > 0 {
		above := sample[at-1]
		if len(above.cells) == 1 && above.line+1 == header.line && !strings.Contains(strings.TrimSpace(above.cells[0]), " ") {
			return d.file.at(header.line, fmt.Errorf("this has %d cells and line %d has one: if that is a title, remove it; if it is the header, put quotes around cells that hold %q",
				len(header.cells), above.line, d.separator))
		}
		d.file.Note = strings.TrimPrefix(d.file.Note+fmt.Sprintf("; line %d is taken as the header", header.line), "; ")
	}
	d.headerLine = header.line
	for _, cell := range header.cells {
		name := strings.TrimSpace(cell)
		if name != "" && slices.Contains(d.header, name) {
			return d.file.at(header.line, fmt.Errorf("the header has two columns named %q", name))
		}
		d.header = append(d.header, name)
	}
	for len(d.header) > 0 && d.header[len(d.header)-1] == "" {
		d.header = d.header[:len(d.header)-1]
	}
	return nil
}

type returnsAsBreaks struct{ io.Reader }

func (r returnsAsBreaks) Read(buffer []byte) (int, error) {
	n, err := r.Reader.Read(buffer)
	for i, b := range buffer[:n] {
		if b == '\r' {
			buffer[i] = '\n'
		}
	}
	return n, err
}

// rows visits the rows that are not empty.
func (d *dialect) rows(visit func(row) error) error {
	text := d.file.text()
	if d.windows1252 {
		text = transform.NewReader(text, charmap.Windows1252.NewDecoder())
	}
	if d.bareReturns {
		text = returnsAsBreaks{text}
	}
	m := &meter{source: text}
	reader := csv.NewReader(m)
	reader.Comma, reader.FieldsPerRecord = d.separator, -1
	for {
		line := m.begin(reader.InputOffset())
		cells, err := reader.Read()
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			line, err = bad.StartLine, fmt.Errorf("%w: a cell with a quote in it needs quotes around it, and the quote doubled", bad.Err)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return d.file.at(line, err)
		}
		line, _ = reader.FieldPos(0)
		if r := (row{line, cells}); r.filled() > 0 {
			if err := visit(r); err != nil {
				return err
			}
		}
	}
}

// read makes an object of each row. Cells stay strings.
func (d *dialect) read(visit visitor) error {
	return d.rows(func(r row) error {
		if r.line <= d.headerLine {
			return nil
		}
		if len(r.cells) < len(d.header) {
			return d.file.at(r.line, fmt.Errorf("this has %s, and the header on line %d has %d", spelling.Count(len(r.cells), "cell"), d.headerLine, len(d.header)))
		}
		var members []string
		for i, cell := range r.cells {
			if i < len(d.header) && d.header[i] != "" {
				members = append(members, wire.Quote(d.header[i])+":"+wire.Quote(cell))
			} else if strings.TrimSpace(cell) != "" {
				return d.file.at(r.line, fmt.Errorf("cell %d has a value, and the header on line %d has no name for it", i+1, d.headerLine))
			}
		}
		return visit(r.line, json.RawMessage("{"+strings.Join(members, ",")+"}"))
	})
}
