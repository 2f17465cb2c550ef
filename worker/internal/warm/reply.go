package warm

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
)

// longestReply leaves room for a result or a child with escapes, and for a program's descriptors.
const longestReply = 16 * limits.Result

// A kind is the key that says what a reply is.
type kind string

const (
	progressKind kind = "progress"
	childKind    kind = "child"
	proposalKind kind = "proposal"
	resultKind   kind = "result"
	errorKind    kind = "error"
	snoozeKind   kind = "snooze"
	stoppedKind  kind = "stopped"
)

// companions has the other keys that each kind may have, besides id.
var companions = map[kind][]string{
	progressKind: {"stage", "message"}, childKind: nil, proposalKind: nil,
	resultKind: {"exit"}, errorKind: {"retry", "exit"}, snoozeKind: {"exit"}, stoppedKind: nil,
}

// A reply is one line from a program.
type reply struct {
	// flaw is set for a line that cannot be read. Nothing else is then.
	flaw error
	id   uint64
	kind kind
	// value is that of a result, a child or a proposal.
	value          json.RawMessage
	percent        float64
	stage, message string
	retry, exit    bool
	snooze         time.Duration
}

// A ProtocolError says that a program has sent a line that means nothing. Its process is ended.
type ProtocolError struct {
	Cause error
	// Line is whole, and "" if it was too long.
	Line string
}

func (e *ProtocolError) Error() string {
	return strings.TrimSuffix(fmt.Sprintf("the program wrote a bad line to MUSTER_REPLIES: %v: %s", e.Cause, e.Line), ": ")
}

var errTooLong = fmt.Errorf("it is over %d MiB long, and a result or a payload holds %d KiB", longestReply>>20, limits.Result>>10)

// readReplies drops a last line with no newline, since it may be cut.
func readReplies(from io.Reader, to chan<- reply) {
	defer close(to)
	lines := bufio.NewReaderSize(from, 16<<10)
	var long []byte
	for {
		line, err := lines.ReadSlice('\n')
		if partial := errors.Is(err, bufio.ErrBufferFull); partial || long != nil {
			if len(long) <= longestReply {
				long = append(long, line...)
			}
			if partial {
				continue
			}
			line, long = long, nil
		}
		if err != nil {
			return
		}
		if len(line) > longestReply {
			to <- reply{flaw: &ProtocolError{Cause: errTooLong}}
		} else if line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\uFEFF"))); len(line) > 0 {
			parsed, err := parseReply(line)
			if err != nil {
				parsed = reply{flaw: &ProtocolError{err, string(line)}}
			}
			to <- parsed
		}
	}
}

// parsePlainResult spares the commonest line a decoder, which would be a tenth of a short job's cost.
func parsePlainResult(line []byte) (r reply, ok bool) {
	rest, opens := bytes.CutPrefix(line, []byte(`{"id":`))
	digits, rest, _ := bytes.Cut(rest, []byte(`,"result":`))
	value, closes := bytes.CutSuffix(rest, []byte("}"))
	if !opens || !closes || len(digits) == 0 || digits[0] == '0' {
		return r, false
	}
	id, err := strconv.ParseUint(string(digits[:min(len(digits), 21)]), 10, 64)
	return reply{id: id, kind: resultKind, value: bytes.Clone(bytes.TrimSpace(value)), retry: true}, err == nil && json.Valid(value)
}

func parseReply(line []byte) (reply, error) {
	if r, plain := parsePlainResult(line); plain {
		return r, nil
	}
	return parseAnyReply(line)
}

func parseAnyReply(line []byte) (r reply, err error) {
	var object map[string]json.RawMessage
	if json.Unmarshal(line, &object) != nil || object == nil {
		return r, errors.New("it is not a whole JSON object on one line")
	}
	if r.kind, err = kindOf(object); err != nil {
		return r, err
	}
	if json.Unmarshal(object["id"], &r.id) != nil || r.id == 0 {
		return r, errors.New(`it needs the "id" of its request`)
	}
	switch r.value, r.retry = object[string(r.kind)], true; r.kind {
	case progressKind:
		err = errors.Join(read(object, "progress", &r.percent, "a number"), read(object, "stage", &r.stage, "a string"), read(object, "message", &r.message, "a string"))
	case errorKind:
		err = errors.Join(read(object, "error", &r.message, "a string"), read(object, "retry", &r.retry, "true or false"))
	case snoozeKind:
		var text string
		if err = read(object, "snooze", &text, `a string such as "30s"`); err == nil {
			r.snooze, err = spelling.Duration(text)
		}
	case stoppedKind:
		if string(r.value) != "true" {
			err = errors.New(`"stopped" can only be true`)
		}
	}
	return r, errors.Join(err, read(object, "exit", &r.exit, "true or false"))
}

// kindOf refuses a line that could mean two things, such as one with a result and an error.
func kindOf(object map[string]json.RawMessage) (found kind, _ error) {
	for key := range object {
		if _, known := companions[kind(key)]; known && found != "" {
			return "", fmt.Errorf("it has both %q and %q", min(found, kind(key)), max(found, kind(key)))
		} else if known {
			found = kind(key)
		}
	}
	if found == "" {
		return "", fmt.Errorf("it needs one of the keys %q", slices.Sorted(maps.Keys(companions)))
	}
	for key := range object {
		if key != "id" && key != string(found) && !slices.Contains(companions[found], key) {
			return "", fmt.Errorf("a line with %q has no key %.80q", found, key)
		}
	}
	return found, nil
}

func read[T float64 | string | bool](object map[string]json.RawMessage, key string, into *T, wanted string) error {
	if value := object[key]; value != nil && json.Unmarshal(value, into) != nil {
		return fmt.Errorf("%q is %s", key, wanted)
	}
	return nil
}
