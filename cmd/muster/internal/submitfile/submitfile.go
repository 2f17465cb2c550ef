// Package submitfile reads files with one payload a record: JSON Lines, a JSON array or CSV.
package submitfile

import (
	"bufio"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
)

// longestRecord bounds memory, and leaves the limit on payloads to give the usual error.
const longestRecord = 4 * limits.Payload

// A File has been checked whole, so a bad record is found before any is submitted.
type File struct {
	// Records is how many payloads the file has.
	Records int
	// Digest is the same for files with the same payloads.
	Digest []byte
	// Note says what was assumed in reading it, if anything.
	Note string

	name                string
	file                *os.File
	spooled, lineByLine bool
	read                func(visit visitor) error
}

type visitor func(line int, payload json.RawMessage) error

// Open checks a file, or standard input for "-".
func Open(path string, stdin io.Reader, layout Layout) (_ *File, err error) {
	f := &File{name: path}
	if path == "-" {
		f.name = "standard input"
	} else if f.file, err = os.Open(path); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = f.Close()
		}
	}()
	if err := f.makeSeekable(stdin); err != nil {
		return nil, err
	}
	if err := f.chooseFormat(layout); err != nil {
		return nil, err
	}
	isArray, digest := false, sha256.New()
	err = f.read(func(line int, payload json.RawMessage) error {
		digest.Write(payload)
		digest.Write([]byte{0})
		f.Records, isArray = f.Records+1, payload[0] == '['
		return f.at(line, limits.CheckJSON("payload", payload, limits.Payload))
	})
	if f.Digest = digest.Sum(nil); err == nil && f.lineByLine && f.Records == 1 && isArray {
		err = fmt.Errorf("%s is named as JSON Lines, and holds one array: for a job from each item, give it the ending .json; for one job, use --payload", f.name)
	}
	return f, err
}

// makeSeekable copies a pipe to a temporary file, since it is read twice.
func (f *File) makeSeekable(source io.Reader) error {
	if f.file != nil {
		if info, err := f.file.Stat(); err != nil || info.Mode().IsRegular() {
			return err
		}
		defer f.file.Close()
		source = f.file
	}
	spool, err := os.CreateTemp("", "muster-submit-")
	if err != nil {
		return err
	}
	// Where an open file can be removed, nothing is left even after a kill.
	f.file, f.spooled = spool, os.Remove(spool.Name()) != nil
	_, err = io.Copy(spool, source)
	return err
}

func (f *File) text() io.Reader {
	return spelling.NewTextReader(io.NewSectionReader(f.file, 0, 1<<62))
}

func (f *File) extension() string { return strings.ToLower(filepath.Ext(f.name)) }

func (f *File) note(assumed string) { f.Note = strings.TrimPrefix(f.Note+"; "+assumed, "; ") }

func (f *File) chooseFormat(layout Layout) error {
	text := bufio.NewReader(f.text())
	if start, _ := text.Peek(512); strings.ContainsRune(string(start), 0) {
		return fmt.Errorf("%s is not text: save it as CSV or JSON Lines", f.name)
	}
	if start, _ := text.Peek(3); string(start) == "```" {
		return f.at(1, errors.New("this is a Markdown fence: remove it, and the one at the end"))
	}
	first, _, err := text.ReadRune()
	for err == nil && unicode.IsSpace(first) {
		first, _, err = text.ReadRune()
	}
	empty := errors.Is(err, io.EOF)
	if err != nil && !empty {
		return err
	}
	bracketed, extension := first == '{' || first == '[', f.extension()
	switch {
	case !empty && delimiterOfExtension[extension] != 0:
	case layout != Layout{}:
		// A title may start with a bracket too.
		if strings.Contains(extension, "json") || bracketed && f.newJSONReader().Decode(new(json.RawMessage)) == nil {
			return fmt.Errorf("%s is JSON, and --header-line and --delimiter are for CSV", f.name)
		}
	case first == '[' && extension != ".jsonl" && extension != ".ndjson":
		f.read = f.readArray
		return nil
	case empty || bracketed || strings.Contains(extension, "json"):
		f.read, f.lineByLine = f.readLines, true
		return nil
	case extension == ".yaml" || extension == ".yml":
		return fmt.Errorf("%s is named as YAML, and payloads come as JSON Lines, a JSON array or CSV", f.name)
	}
	return f.openTable(layout)
}

// Each visits the payloads in order.
func (f *File) Each(visit func(payload json.RawMessage) error) error {
	return f.read(func(_ int, payload json.RawMessage) error { return visit(payload) })
}

// Where says where the nth record is, counting from 1, such as "line 4". It reads the file again.
func (f *File) Where(record int) string {
	where, passed, lastLine := fmt.Sprintf("record %d", record), 0, 0
	// If the file can no longer be read, the record's number has to do.
	_ = f.read(func(line int, _ json.RawMessage) error {
		switch passed++; {
		case passed != record:
			lastLine = line
			return nil
		case line == lastLine:
			where = fmt.Sprintf("line %d, %s", line, where)
		default:
			where = fmt.Sprintf("line %d", line)
		}
		return io.EOF
	})
	return where
}

// Close releases the file.
func (f *File) Close() error {
	err := f.file.Close()
	if f.spooled {
		return errors.Join(err, os.Remove(f.file.Name()))
	}
	return err
}

func (f *File) at(line int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s, line %d: %w", f.name, line, err)
}

// A meter counts lines for a reader that reads ahead, and stops a record that never ends.
type meter struct {
	source io.Reader
	// read is how far the source has been read, and start where the present record began.
	read, start int64
	// breaks are the offsets of the line breaks past the passed that came before start.
	breaks []int64
	passed int
}

var errEndless = fmt.Errorf("the record is over the limit of %d KiB, or a quote or bracket is not closed", limits.Payload>>10)

func (m *meter) Read(buffer []byte) (int, error) {
	if m.read-m.start > longestRecord {
		return 0, errEndless
	}
	n, err := m.source.Read(buffer[:min(len(buffer), 64<<10)])
	for i, b := range buffer[:n] {
		if b == '\n' {
			m.breaks = append(m.breaks, m.read+int64(i))
		}
	}
	m.read += int64(n)
	return n, err
}

// begin notes that a record starts at an offset, and returns its line.
func (m *meter) begin(offset int64) int {
	for m.start = offset; len(m.breaks) > 0 && m.breaks[0] < offset; m.passed++ {
		m.breaks = m.breaks[1:]
	}
	return m.passed + 1
}
