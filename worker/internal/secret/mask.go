package secret

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/muster/muster/internal/wire"
)

const (
	masked = "***"
	// leastLine is the shortest line of a longer secret that is masked by itself.
	leastLine = 8
)

// A Mask is the spellings of some secrets, longest first. A nil one changes nothing.
type Mask []string

// MaskOf covers each value as it is, in JSON and in a URL, and each long line of it.
func MaskOf(values map[string]string) (m Mask) {
	for _, value := range values {
		m = append(m, value, url.QueryEscape(value), url.PathEscape(value))
		forHTML, _ := json.Marshal(value) // A string always encodes.
		for _, quoted := range []string{wire.Quote(value), string(forHTML), inASCII(wire.Quote(value))} {
			m = append(m, quoted[1:len(quoted)-1])
		}
		for line := range strings.Lines(value) {
			if line = strings.TrimSpace(line); len(line) >= leastLine {
				m = append(m, line)
			}
		}
	}
	slices.SortFunc(m, func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) })
	return slices.DeleteFunc(slices.Compact(m), func(spelling string) bool { return spelling == "" })
}

// inASCII escapes JSON as Python does.
func inASCII(quoted string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(quoted)) {
		if unit < utf8.RuneSelf {
			out = append(out, byte(unit))
		} else {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return string(out)
}

// scan leaves for later an end that could be the start of a secret, unless nothing follows.
func (m Mask) scan(text string, last bool) (safe []byte, rest string) {
next:
	for text != "" {
		for _, spelling := range m {
			if after, found := strings.CutPrefix(text, spelling); found {
				safe, text = append(safe, masked...), after
				continue next
			}
			if !last && strings.HasPrefix(spelling, text) {
				return safe, text
			}
		}
		safe, text = append(safe, text[0]), text[1:]
	}
	return safe, ""
}

// Text masks a whole text.
func (m Mask) Text(text string) string {
	if len(m) == 0 {
		return text
	}
	safe, _ := m.scan(text, true)
	return string(safe)
}

var jsonValue = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|[-\d][\d.eE+-]*`)

// JSON masks strings, however they are escaped, and numbers. The rest stays byte for byte.
func (m Mask) JSON(text []byte) []byte {
	if len(m) == 0 {
		return text
	}
	return jsonValue.ReplaceAllFunc(text, func(token []byte) []byte {
		value := string(token)
		_ = json.Unmarshal(token, &value) // A number stays as it is written.
		if safe := m.Text(value); safe != value {
			return []byte(wire.Quote(safe))
		}
		return token
	})
}

type maskedError struct {
	text  string
	cause error
}

func (e maskedError) Error() string { return e.text }
func (e maskedError) Unwrap() error { return e.cause }

// Error masks an error's text, and keeps its kind.
func (m Mask) Error(err error) error {
	if len(m) == 0 || err == nil {
		return err
	}
	return maskedError{m.Text(err.Error()), err}
}

// A Writer masks a stream, also where a secret is split between writes.
type Writer struct {
	mask Mask
	to   io.Writer

	mu   sync.Mutex
	rest string
}

// Writer returns one that must be flushed in the end.
func (m Mask) Writer(to io.Writer) *Writer { return &Writer{mask: m, to: to} }

func (w *Writer) Write(text []byte) (int, error) {
	if len(w.mask) == 0 {
		return w.to.Write(text)
	}
	return len(text), w.pass(string(text), false)
}

// Flush writes what was held back.
func (w *Writer) Flush() error { return w.pass("", true) }

func (w *Writer) pass(text string, last bool) (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var safe []byte
	if safe, w.rest = w.mask.scan(w.rest+text, last); len(safe) > 0 {
		_, err = w.to.Write(safe)
	}
	return err
}
