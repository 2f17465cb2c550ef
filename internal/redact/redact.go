// Package redact keeps secrets and sensitive config values out of text.
package redact

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

const masked = "***"

// A Mask is the spellings of some secrets, longest first. A nil one changes nothing.
type Mask []string

// Of masks secrets, and the config values with some names.
func Of(secrets map[string]string, config map[string]json.RawMessage, sensitive []string) (m Mask) {
	for _, value := range secrets {
		m = append(m, spellingsOf(value)...)
	}
	for _, name := range sensitive {
		for _, text := range textsIn(config[name]) {
			m = append(m, spellingsOf(text)...)
		}
	}
	return m.With(nil)
}

// With returns one that masks what both do.
func (m Mask) With(other Mask) Mask {
	both := slices.Concat(m, other)
	slices.SortFunc(both, func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) })
	return slices.DeleteFunc(slices.Compact(both), func(spelling string) bool { return spelling == "" })
}

// scan leaves for later an end that could be the start of a secret, unless nothing follows.
func (m Mask) scan(text string, last bool) (safe []byte, rest string) {
	var starts [256]bool
	for _, spelling := range m {
		starts[spelling[0]] = true
	}
next:
	for text != "" {
		for i := 0; starts[text[0]] && i < len(m); i++ {
			if after, found := strings.CutPrefix(text, m[i]); found {
				safe, text = append(safe, masked...), after
				continue next
			}
			if !last && strings.HasPrefix(m[i], text) {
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

// Proposal masks one in place, and leaves its key as distinct as it was.
func (m Mask) Proposal(p *pb.Proposal) *pb.Proposal {
	if len(m) == 0 {
		return p
	}
	if m.Text(p.DedupeKey) != p.DedupeKey {
		p.DedupeKey = fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(p.DedupeKey)))
	}
	p.Payload, p.Summary, p.Tenant = string(m.JSON([]byte(p.Payload))), m.Text(p.Summary), m.Text(p.Tenant)
	return p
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
