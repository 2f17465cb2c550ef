package spelling

import (
	"bufio"
	"bytes"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// NewTextReader returns the text as UTF-8 with no byte-order mark. It knows UTF-16
// by its mark, or by the zero byte in its first character. All else passes unchanged.
func NewTextReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	// Looking further than is needed would hold back a pipe's short first line.
	start, _ := buffered.Peek(2) // A later read meets the same error.
	if bytes.Equal(start, []byte("\xef\xbb")) {
		start, _ = buffered.Peek(3)
	}
	switch {
	case bytes.HasPrefix(start, []byte("\xef\xbb\xbf")):
		_, _ = buffered.Discard(3)
	case len(start) < 2:
	case bytes.HasPrefix(start, []byte("\xff\xfe")) || start[0] != 0 && start[1] == 0:
		return transform.NewReader(buffered, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder())
	case bytes.HasPrefix(start, []byte("\xfe\xff")) || start[0] == 0 && start[1] != 0:
		return transform.NewReader(buffered, unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder())
	}
	return buffered
}
