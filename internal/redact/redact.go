// Package redact keeps secrets and sensitive config values out of text.
package redact

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

const masked = "***"

// A Mask is the spellings of some secrets, longest first. A nil one changes nothing.
type Mask []spelling

type spelling struct {
	text string
	// common is set for one so short that data could well have it by chance, as a user's name in a path.
	common bool
}

// Of masks secrets, and the config values with some names.
func Of(secrets map[string]string, config map[string]json.RawMessage, sensitive []string) (m Mask) {
	add := func(value string, common bool) {
		for _, text := range spellingsOf(value) {
			m = append(m, spelling{text, common})
		}
	}
	for _, value := range secrets {
		add(value, false)
	}
	for _, name := range sensitive {
		if text, worthIt := textOf(config[name]); worthIt {
			add(text, len(text) < leastPart)
		}
		for _, part := range partsOf(config[name]) {
			add(part, len(part) < leastLine)
		}
	}
	return m.With(nil)
}

// With returns one that masks what both do.
func (m Mask) With(other Mask) Mask {
	both := slices.DeleteFunc(slices.Concat(m, other), func(s spelling) bool { return s.text == "" })
	slices.SortFunc(both, func(a, b spelling) int { return cmp.Or(len(b.text)-len(a.text), strings.Compare(a.text, b.text)) })
	var merged Mask
	for _, s := range both {
		if last := len(merged) - 1; last >= 0 && merged[last].text == s.text {
			merged[last].common = merged[last].common && s.common
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

// scan leaves for later an end that could be the start of a secret, unless nothing follows.
func (m Mask) scan(text string, last bool) (safe []byte, rest string) {
	var starts [256]bool
	for _, s := range m {
		starts[s.text[0]] = true
	}
next:
	for text != "" {
		for i := 0; starts[text[0]] && i < len(m); i++ {
			if after, found := strings.CutPrefix(text, m[i].text); found {
				safe, text = append(safe, masked...), after
				continue next
			}
			if !last && strings.HasPrefix(m[i].text, text) {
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

// forData returns what masks a string that a program will act on. A common spelling counts only if it is all of the string.
func (m Mask) forData() func(string) string {
	rare := slices.DeleteFunc(slices.Clone(m), func(s spelling) bool { return s.common })
	return func(value string) string {
		if m.has(value) {
			return masked
		}
		return rare.Text(value)
	}
}

func (m Mask) has(text string) bool {
	return slices.ContainsFunc(m, func(s spelling) bool { return s.text == text })
}

var jsonValue = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|[-\d][\d.eE+-]*`)

// JSON masks strings, however they are escaped, and a number that is a whole secret. The rest stays byte for byte.
func (m Mask) JSON(text []byte) []byte {
	if len(m) == 0 {
		return text
	}
	inString := m.forData()
	return jsonValue.ReplaceAllFunc(text, func(token []byte) []byte {
		var value string
		if json.Unmarshal(token, &value) == nil {
			if safe := inString(value); safe != value {
				return []byte(wire.Quote(safe))
			}
		} else if len(token) >= leastPart && m.has(string(token)) {
			return []byte(wire.Quote(masked))
		}
		return token
	})
}

// ChangedPayload is for the log of a run, since its job will not get what the detector found.
const ChangedPayload = "a payload had a secret or a sensitive value, so its job gets *** in that place"

// Proposal masks one in place, and leaves its key as distinct as it was. It reports whether the payload has changed.
func (m Mask) Proposal(p *pb.Proposal) (changed bool) {
	if len(m) == 0 {
		return false
	}
	found, inString := p.Payload, m.forData()
	p.Payload, p.Summary, p.Tenant, p.DedupeKey = string(m.JSON([]byte(found))), m.Text(p.Summary), inString(p.Tenant), distinct(p.DedupeKey, inString)
	p.Options = maskOptions(p.Options, inString)
	return p.Payload != found
}

// Child is Proposal for a child.
func (m Mask) Child(child *pb.Child) (changed bool) {
	if len(m) == 0 {
		return false
	}
	given, inString := child.Payload, m.forData()
	child.Name, child.Payload, child.Options = distinct(child.Name, inString), string(m.JSON([]byte(given))), maskOptions(child.Options, inString)
	// A name has no colon, and at most 64 bytes.
	child.Name = strings.TrimPrefix(child.Name, hashPrefix)
	return child.Payload != given
}

const hashPrefix = "sha256:"

// distinct hides a key that has a secret, and still tells it from others.
func distinct(key string, inString func(string) string) string {
	if inString(key) == key {
		return key
	}
	return fmt.Sprintf("%s%x", hashPrefix, sha256.Sum256([]byte(key)))
}

// maskOptions returns a copy, since the maps may be a program's own.
func maskOptions(given *pb.Options, inString func(string) string) *pb.Options {
	if given == nil {
		return nil
	}
	o := proto.CloneOf(given)
	o.Tenant, o.Batch = inString(o.Tenant), distinct(o.Batch, inString)
	o.DedupeKey, o.ConcurrencyKey = distinct(o.DedupeKey, inString), distinct(o.ConcurrencyKey, inString)
	for _, pairs := range []map[string]string{o.Tags, o.Require, o.Prefer} {
		for name, value := range maps.Clone(pairs) {
			delete(pairs, name)
			pairs[inString(name)] = inString(value)
		}
	}
	return o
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
