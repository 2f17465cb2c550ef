package audit

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"
)

// A Report says what was found to be whole.
type Report struct {
	Events uint64 `json:"events"`
	First  uint64 `json:"first"`
	Last   uint64 `json:"last"`
	// Head is the hash of the last.
	Head string `json:"head"`
}

// A Break names the first event that is not as it was written.
type Break struct {
	Number uint64
	// What is "changed", "removed" or "moved".
	What   string
	detail string
}

func (b *Break) Error() string {
	return fmt.Sprintf("the audit chain is broken: event %d was %s: %s", b.Number, b.What, b.detail)
}

// Expected is what is known of a chain from elsewhere. Each part may be zero.
type Expected struct {
	// Head is the hash of an event that must be there.
	Head string
	// Last is the number of one.
	Last uint64
}

type link struct {
	Number   uint64 `json:"number"`
	Previous string `json:"previous"`
	// hash is what the line says, and intact whether its text has that.
	hash           string
	intact, starts bool
}

func readLink(line []byte) (l link) {
	at := bytes.LastIndex(line, []byte(hashMember))
	if at < 0 {
		return l
	}
	text := append(slices.Clip(line[:at]), '}')
	sum := sha256.Sum256(text)
	l.hash = hex.EncodeToString(sum[:])
	rest, intact := strings.CutPrefix(string(line[at+len(hashMember):]), l.hash+`"`)
	l.starts = rest == startMember+"}"
	l.intact = json.Unmarshal(text, &l) == nil && intact && (rest == "}" || l.starts)
	return l
}

// Verify checks the lines of an export. If they are not a whole chain, the error is a *Break.
func Verify(lines iter.Seq2[[]byte, error], expected Expected) (report Report, err error) {
	var missing *Break
	headSeen := expected.Head == ""
	for line, err := range lines {
		if err != nil {
			return report, err
		}
		l := readLink(line)
		if missing != nil {
			if l.Number == missing.Number || l.starts && report.Events == 0 {
				return report, &Break{l.Number, "moved", "it comes after later ones"}
			}
			continue
		}
		if report.Events == 0 && l.starts {
			report.Last, report.Head = l.Number-1, l.Previous
		}
		if broken := report.follow(l); broken != nil && broken.What == "removed" {
			// It may yet turn up further on.
			missing = broken
		} else if broken != nil {
			return report, broken
		}
		headSeen = headSeen || l.hash == expected.Head || l.Previous == expected.Head
	}
	switch {
	case missing != nil:
		return report, missing
	case report.Last < expected.Last:
		return report, &Break{report.Last + 1, "removed", fmt.Sprintf("the queue has had %d", expected.Last)}
	case !headSeen:
		return report, &Break{report.Last + 1, "removed", "no event has the given head, so the tail was cut, the chain was written again, or retention has passed that head"}
	}
	return report, nil
}

// follow takes a link that comes next.
func (r *Report) follow(l link) *Break {
	next := r.Last + 1
	if r.Events == 0 && !l.intact {
		next = max(l.Number, 1)
	}
	switch {
	case !l.intact:
		return &Break{next, "changed", "it does not have its hash"}
	case l.Number > next:
		return &Break{next, "removed", fmt.Sprintf("event %d stands in its place", l.Number)}
	case l.Number < next:
		return &Break{l.Number, "moved", fmt.Sprintf("it comes after event %d", r.Last)}
	case l.Previous != r.Head:
		return &Break{max(r.Last, 1), "changed", fmt.Sprintf("event %d holds another hash for the one before it", l.Number)}
	}
	r.Events, r.First, r.Last, r.Head = r.Events+1, cmp.Or(r.First, l.Number), l.Number, l.hash
	return nil
}
