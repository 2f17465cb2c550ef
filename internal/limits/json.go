package limits

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"
	"strings"
	"unicode/utf8"
)

// CheckJSON returns an error unless text is JSON in UTF-8, of at most limit bytes.
func CheckJSON[T ~string | ~[]byte](what string, text T, limit int) error {
	if err := CheckSize(what, int64(len(text)), limit); err != nil {
		return err
	}
	s := scanner{text: string(text)}
	switch err := s.document(); {
	case (err != nil || s.beyondASCII) && !utf8.ValidString(s.text):
		return fmt.Errorf("the %s is not UTF-8", what)
	case errors.Is(err, errTooDeep):
		return fmt.Errorf("the %s is nested over the limit of %d levels", what, Nesting)
	case err != nil:
		return fmt.Errorf("the %s is not JSON: %w", what, json.Unmarshal([]byte(s.text), new(json.RawMessage)))
	}
	return nil
}

var errNotJSON, errTooDeep = errors.New("not JSON"), errors.New("too deep")

// A scanner reads a text once, and its strings eight bytes at a time. The libraries go by single bytes, which was
// a sixth of an admin's work on large payloads. A fuzz target holds it to encoding/json.
type scanner struct {
	text        string
	at          int
	beyondASCII bool
}

func (s *scanner) document() error {
	if err := s.value(0); err != nil {
		return err
	}
	if s.skipSpace(); s.at < len(s.text) {
		return errNotJSON
	}
	return nil
}

func (s *scanner) skipSpace() {
	for s.at < len(s.text) && s.text[s.at] <= ' ' && strings.IndexByte(" \t\r\n", s.text[s.at]) >= 0 {
		s.at++
	}
}

func (s *scanner) take(b byte) bool {
	found := s.at < len(s.text) && s.text[s.at] == b
	if found {
		s.at++
	}
	return found
}

func (s *scanner) value(depth int) error {
	switch s.skipSpace(); {
	case s.take('"'):
		return s.restOfString()
	case s.take('{'):
		return s.members(depth+1, '}')
	case s.take('['):
		return s.members(depth+1, ']')
	case s.word("true") || s.word("false") || s.word("null") || s.number():
		return nil
	}
	return errNotJSON
}

func (s *scanner) members(depth int, end byte) error {
	if depth > Nesting {
		return errTooDeep
	}
	if s.skipSpace(); s.take(end) {
		return nil
	}
	for {
		if end == '}' && !s.name() {
			return errNotJSON
		}
		if err := s.value(depth); err != nil {
			return err
		}
		if s.skipSpace(); s.take(end) {
			return nil
		}
		if !s.take(',') {
			return errNotJSON
		}
	}
}

func (s *scanner) name() bool {
	if s.skipSpace(); !s.take('"') || s.restOfString() != nil {
		return false
	}
	s.skipSpace()
	return s.take(':')
}

func (s *scanner) word(word string) bool {
	found := strings.HasPrefix(s.text[s.at:], word)
	if found {
		s.at += len(word)
	}
	return found
}

func (s *scanner) digits() bool {
	from := s.at
	for s.at < len(s.text) && s.text[s.at]-'0' < 10 {
		s.at++
	}
	return s.at > from
}

func (s *scanner) number() bool {
	if s.take('-'); !s.take('0') && !s.digits() || s.take('.') && !s.digits() {
		return false
	}
	if !s.take('e') && !s.take('E') {
		return true
	}
	_ = s.take('+') || s.take('-')
	return s.digits()
}

func (s *scanner) restOfString() error {
	for {
		if s.skipPlain(); s.at == len(s.text) {
			return errNotJSON
		}
		b := s.text[s.at]
		switch s.at++; {
		case b == '"':
			return nil
		case b < ' ' || b == '\\' && !s.restOfEscape():
			return errNotJSON
		case b >= utf8.RuneSelf:
			s.beyondASCII = true
		}
	}
}

// skipPlain goes to the next quote, backslash or control character, or to within eight bytes of the end.
func (s *scanner) skipPlain() {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	rest, seen := s.text[s.at:], uint64(0)
	for ; len(rest) >= 8; rest = rest[8:] {
		w := uint64(rest[0]) | uint64(rest[1])<<8 | uint64(rest[2])<<16 | uint64(rest[3])<<24 | uint64(rest[4])<<32 | uint64(rest[5])<<40 | uint64(rest[6])<<48 | uint64(rest[7])<<56
		// A byte's top bit is set by a subtraction only if the byte was less than what is taken, or had it set before.
		if found := ((w - ' '*ones) | ((w ^ '"'*ones) - ones) | ((w ^ '\\'*ones) - ones)) &^ w & tops; found != 0 {
			plain := bits.TrailingZeros64(found) / 8
			seen, rest = seen|w, rest[plain:]
			break
		}
		seen |= w
	}
	s.at, s.beyondASCII = len(s.text)-len(rest), s.beyondASCII || seen&tops != 0
}

func (s *scanner) restOfEscape() bool {
	rest := s.text[s.at:]
	switch {
	case rest != "" && strings.IndexByte(`"\/bfnrt`, rest[0]) >= 0:
		s.at++
	case len(rest) > 4 && rest[0] == 'u' && strings.Trim(rest[1:5], "0123456789abcdefABCDEF") == "":
		s.at += 5
	default:
		return false
	}
	return true
}
