package api

import (
	"fmt"
	"hash/fnv"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Two errors have the same cause if they differ only in what names one piece of work: an id, a number, a path, an address.
// A number that says what went wrong, such as an exit status or an HTTP code, sets causes apart.

const (
	// anyName stands where the errors of one cause differ.
	anyName    = "*"
	separators = " ,;=(){}[]<>\"'`：，；。（）「」"
)

var (
	codeWords = []string{
		"status", "code", "exit", "errno", "error", "signal", "http", "http/1.1", "http/2", "returned", "replied", "responded", "answered", "response",
	}
	// productCode has those of databases and compilers. Any such shape would take in ids like INV-1001.
	productCode = regexp.MustCompile(`^(?:(?:ORA|TNS|PLS|RMAN)-|E|TS|CS|MSB)\d{4,5}$`)
)

// CausePattern is what the CauseLines of one cause have in common.
func CausePattern(line string) string {
	parts := partsOf(line)
	masked, isJSON := slices.Clone(parts), strings.Contains(line, `{"`) || strings.Contains(line, `{'`)
	for i := 1; i < len(parts); i += 2 {
		if namesWork(parts, i) || !isJSON && isQuoted(parts[i-1], parts[i+1]) && !isWholeMessage(parts, i) {
			masked[i] = anyName
		}
	}
	return strings.Join(masked, "")
}

// MergeCauseLines takes two with the same pattern, and has a * only where they differ.
func MergeCauseLines(a, b string) string {
	parts, others := partsOf(a), partsOf(b)
	for i := range min(len(parts), len(others)) {
		if parts[i] != others[i] {
			parts[i] = anyName
		}
	}
	return strings.Join(parts, "")
}

// partsOf has a line's words at the odd places, and what stands round them at the even ones.
func partsOf(line string) (parts []string) {
	for {
		start := len(line) - len(strings.TrimLeft(line, separators+":."))
		if parts = append(parts, line[:start]); start == len(line) {
			return parts
		}
		word := line[start:]
		if end := strings.IndexAny(word, separators); end >= 0 {
			word = word[:end]
		}
		word = strings.TrimRight(word, ":.")
		parts, line = append(parts, word), line[start+len(word):]
	}
}

func namesWork(parts []string, at int) bool {
	word := parts[at]
	switch dot := strings.LastIndexByte(word, '.'); {
	case isCode(parts, at) || strings.HasPrefix(word, "HTTP/") || word == "i/o" || word == "I/O":
		return false
	case strings.ContainsAny(word, `0123456789/\@`):
		return true
	default:
		// A file or a host, but no class such as socket.TimeoutError.
		return dot > 0 && (word[dot+1] < 'A' || word[dot+1] > 'Z' || strings.ToUpper(word[dot:]) == word[dot:])
	}
}

// isWholeMessage is for a word such as the last in: Error: "Timeout".
func isWholeMessage(parts []string, at int) bool {
	return at > 1 && at == len(parts)-2 && strings.EqualFold(parts[at-2], "error")
}

func isCode(parts []string, at int) bool {
	if productCode.MatchString(parts[at]) || at > 1 && parts[at-2] == "SQLSTATE" {
		return true
	}
	if len(parts[at]) > 5 || strings.Trim(parts[at], "-0123456789") != "" {
		return false
	}
	if at > 1 && slices.Contains(codeWords, strings.ToLower(parts[at-2])) {
		return true
	}
	// The replies of HTTP, SMTP and FTP start with theirs.
	n, _ := strconv.Atoi(parts[at])
	return n >= 400 && n < 600 && (at == 1 || strings.Contains(parts[at-1], ": ") && !strings.Contains(parts[at-1], `"`))
}

func isQuoted(before, after string) bool {
	return after != "" && strings.ContainsAny(after[:1], "\"'`") && strings.HasSuffix(before, after[:1]) && !strings.Contains(before, "=")
}

// A CauseID names the failures of one type that have one pattern.
type CauseID uint64

const causeDigits = 12

// CauseOf takes a CauseLine.
func CauseOf(typeName, line string) CauseID {
	hash := fnv.New64a()
	hash.Write([]byte(typeName + " " + CausePattern(line)))
	sum := hash.Sum64()
	return CauseID((sum ^ sum>>(4*causeDigits)) % (1 << (4 * causeDigits)))
}

func (id CauseID) String() string { return fmt.Sprintf("%0*x", causeDigits, uint64(id)) }

// ParseCauseID is the reverse of String.
func ParseCauseID(text string) (CauseID, error) {
	id, err := strconv.ParseUint(text, 16, 64)
	if err != nil || len(text) != causeDigits {
		return 0, fmt.Errorf("%.80q is not the id of a cause, which `muster job errors` gives: to select by an error's text, use the filter error", text)
	}
	return CauseID(id), nil
}
