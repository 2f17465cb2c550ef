package submitfile

import (
	"bufio"
	"errors"
	"io"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/transform"
)

// chooseEncoding returns a way to read a CSV file as UTF-8, with a line feed at the end of each line.
func (f *File) chooseEncoding() (func() io.Reader, error) {
	_, err := io.Copy(io.Discard, transform.NewReader(f.text(), encoding.UTF8Validator))
	windows1252 := errors.Is(err, encoding.ErrInvalidUTF8)
	if windows1252 {
		if err := f.checkWestern(); err != nil {
			return nil, err
		}
		f.note("read as Windows-1252, since it is not UTF-8")
	}
	start, _ := bufio.NewReaderSize(f.text(), 64<<10).Peek(64 << 10) // Less is fine.
	bareReturns := !slices.Contains(start, '\n')
	return func() io.Reader {
		text := f.text()
		if windows1252 {
			text = transform.NewReader(text, charmap.Windows1252.NewDecoder())
		}
		if bareReturns {
			text = returnsAsBreaks{text}
		}
		return text
	}, nil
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
