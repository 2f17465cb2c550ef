package subjects

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// DefaultQueue always exists.
	DefaultQueue = "default"
	// Anonymous is the caller when there is no auth.
	Anonymous = "anonymous"

	maxName = 64
	maxID   = 128
)

// CheckName returns an error unless name can be one token of a subject. The
// error calls it by kind, such as "queue" or "job type".
func CheckName(kind, name string) error {
	if name == "" {
		return fmt.Errorf("the %s name is empty", kind)
	}
	if len(name) > maxName {
		return fmt.Errorf("the %s name %.24q… is over %d bytes", kind, name, maxName)
	}
	for i := range len(name) {
		if !plain(name[i]) || i == 0 && (name[0] == '-' || name[0] == '_') {
			return fmt.Errorf("%q cannot be a %s name: use letters, digits, - and _, and start with a letter or digit", name, kind)
		}
	}
	return nil
}

// CheckID returns an error unless id can name a job. An id is printable text
// with no spaces.
func CheckID(id string) error {
	switch {
	case id == "":
		return errors.New("the job id is empty")
	case id == "." || id == "..":
		return fmt.Errorf("%q cannot be a job id, since no URL could name it", id)
	case len(id) > maxID:
		return fmt.Errorf("the job id %.24q… is over %d bytes", id, maxID)
	case !utf8.ValidString(id), strings.ContainsFunc(id, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }):
		return fmt.Errorf("%q cannot be a job id: use printable text with no spaces", id)
	}
	return nil
}

// Escape turns a job id into one token of a subject or KV key. Any byte that a
// name cannot hold becomes =XX, in hexadecimal.
func Escape(id string) string {
	clean := 0
	for clean < len(id) && plain(id[clean]) {
		clean++
	}
	if clean == len(id) {
		return id
	}
	token := []byte(id[:clean])
	for _, b := range []byte(id[clean:]) {
		if plain(b) {
			token = append(token, b)
		} else {
			token = fmt.Appendf(token, "=%02X", b)
		}
	}
	return string(token)
}

func plain(b byte) bool {
	return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || b == '-' || b == '_'
}
