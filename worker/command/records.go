package command

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
)

const (
	// longestRecord has room for a payload at its limit, and the rest of a proposal.
	longestRecord = limits.Payload + 16<<10
	// A sample is far longer than any file name, so a list with NULs shows one in it.
	sampleSize = 64 << 10
	// samplePause is how long a detector may be silent before its first lines are taken for lines.
	samplePause = 250 * time.Millisecond
)

// records are a detector's lines, or the names that it separates with NULs.
type records struct {
	from      *bufio.Reader
	separator byte
}

// A record has no separator.
type record struct {
	text    string
	tooLong bool
}

// sample reads the start of some output. A name may hold a newline, so the first of those decides nothing.
func sample(output net.Conn) (head []byte, ended bool) {
	defer output.SetReadDeadline(time.Time{}) //nolint:errcheck // The next read meets the same error.
	head = make([]byte, 0, sampleSize)
	for paused := false; len(head) < sampleSize; {
		n, err := output.Read(head[len(head):sampleSize])
		if head = head[:len(head)+n]; err != nil {
			return head, !errors.Is(err, os.ErrDeadlineExceeded)
		}
		if !paused && (bytes.HasSuffix(head, []byte("\n")) || bytes.Count(head, []byte("\n")) > 1 || bytes.IndexByte(head, 0) >= 0) {
			paused = output.SetReadDeadline(time.Now().Add(samplePause)) == nil
		}
	}
	return head, false
}

// newRecords tells the form of some output from its head. ended says that the rest is empty.
func newRecords(head []byte, ended bool, rest io.Reader) records {
	if isUTF16(head) {
		return records{bufio.NewReader(spelling.NewTextReader(io.MultiReader(bytes.NewReader(head), rest))), '\n'}
	}
	r := records{separator: '\n'}
	last := bytes.LastIndexByte(head, 0)
	// Lines with a stray NUL in one of them end with a newline all the same.
	if tail := head[last+1:]; last >= 0 && (!ended || !bytes.HasSuffix(tail, []byte("\n")) || len(bytes.TrimSpace(tail)) == 0) {
		r.separator = 0
	} else {
		head = bytes.TrimPrefix(head, []byte("\xef\xbb\xbf"))
	}
	r.from = bufio.NewReader(io.MultiReader(bytes.NewReader(head), rest))
	return r
}

// isUTF16 wants more than a mark or a zero byte, since `find . -print0` starts with ".\x00" too.
func isUTF16(head []byte) bool {
	if len(head) < 2 {
		return false
	}
	littleEndian := bytes.HasPrefix(head, []byte("\xff\xfe")) || head[0] != 0 && head[1] == 0
	var narrow, newlines int
	for i := 0; i+1 < len(head); i += 2 {
		high, low := head[i], head[i+1]
		if littleEndian {
			high, low = low, high
		}
		if high == 0 {
			if narrow++; low == '\n' {
				newlines++
			}
		}
	}
	if bytes.HasPrefix(head, []byte("\xff\xfe")) || bytes.HasPrefix(head, []byte("\xfe\xff")) {
		return newlines > 0 || len(head)%2 == 0 && 3*narrow >= len(head)/2
	}
	return (littleEndian || head[0] == 0) && newlines > 0 && 3*narrow >= len(head)
}

// next returns an error with the last record, which has no separator and is usually empty.
func (r records) next() (record, error) {
	var text []byte
	for {
		piece, err := r.from.ReadSlice(r.separator)
		if len(text) <= longestRecord {
			text = append(text, piece...)
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		tooLong := len(text) > longestRecord
		if text = bytes.TrimSuffix(text, []byte{r.separator}); r.separator == '\n' {
			text = bytes.TrimSuffix(text, []byte("\r"))
		}
		return record{string(text), tooLong}, err
	}
}
