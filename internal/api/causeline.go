package api

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/muster/muster/internal/limits"
)

const (
	// A long line keeps more of its end, since that is where a chain of errors has its root.
	firstWords, lastWords = 12, 20
	wordBytes, causeBytes = 120, 400
)

var (
	escapes = regexp.MustCompile(`\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\a\x1b\n]*(?:\a|\x1b\\)|[ -/]*[0-~])`)
	// trailerStarts and trailerPhrases mark the lines that programs print after the one that says what went wrong, whatever that was.
	trailerStarts  = []string{" ", "\t", "}", "…", "Node.js v", "exit status ", "make: *** ", "make[", "note: run with", "Stack backtrace:", "stack backtrace:"}
	trailerPhrases = []string{"previous errors", "see above", "on this error at", "for more information", "not recoverable: exiting", "complete log of this run"}
	alarmWords     = []string{
		"error", "fail", "fatal", "panic", "exception", "denied", "refused", "cannot", "can't", "could not", "unable", "no such", "no space", "not found", "invalid", "timed out", "timeout",
	}
)

// PlainText is a program's output as a terminal would leave it, with no colours and no lines that were written over.
func PlainText(output string) string {
	if strings.Contains(output, "\x1b") {
		output = escapes.ReplaceAllString(output, "")
	}
	lines := strings.Split(output, "\n")
	for i, line := range lines {
		line = strings.TrimRight(line, "\r")
		lines[i] = strings.Map(func(r rune) rune {
			if unicode.IsControl(r) && r != '\t' {
				return ' '
			}
			return r
		}, line[strings.LastIndexByte(line, '\r')+1:])
	}
	return strings.Join(lines, "\n")
}

func hasAny(line string, phrases []string) bool {
	line = strings.ToLower(line)
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(line, phrase) })
}

// MessageLines returns the places of those lines of PlainText that are no part of a stack trace, and no closing remark.
func MessageLines(lines []string) (places []int) {
	var inGoroutine, inCauses bool
	for at, line := range lines {
		// Go does not indent the functions of a trace. Rust and Node indent the errors that lie under another.
		inGoroutine = line != "" && (inGoroutine || strings.HasPrefix(line, "goroutine ") && strings.HasSuffix(line, "]:"))
		isCause := line != "" && inCauses || strings.HasPrefix(strings.TrimSpace(line), "[cause]: ")
		inCauses = line != "" && inCauses || line == "Caused by:"
		isTrailer := slices.ContainsFunc(trailerStarts, func(start string) bool { return strings.HasPrefix(line, start) }) || hasAny(line, trailerPhrases)
		if isCause || line != "" && !inGoroutine && !isTrailer {
			places = append(places, at)
		}
	}
	return places
}

// CauseLine is an error in one short line: its first, and its last message. If that tells of nothing wrong,
// as when a script cleans up, the last one that does comes before it.
func CauseLine(failure string) string {
	lines := strings.Split(strings.TrimSpace(PlainText(failure)), "\n")
	words, rest := strings.Fields(lines[0]), lines[1:]
	if messages := MessageLines(rest); len(messages) > 0 {
		last := messages[len(messages)-1]
		for _, at := range slices.Backward(messages) {
			if hasAny(rest[at], alarmWords) {
				if at != last {
					words = append(append(words, strings.Fields(rest[at])...), "…")
				}
				break
			}
		}
		words = append(words, strings.Fields(rest[last])...)
	} else if len(rest) > 0 {
		words = append(words, strings.Fields(rest[len(rest)-1])...)
	}
	if len(words) > firstWords+lastWords {
		words = slices.Replace(words, firstWords, len(words)-lastWords, "…")
	}
	for i, word := range words {
		words[i] = limits.Clip(word, wordBytes)
	}
	return strings.Clone(limits.Clip(strings.Join(words, " "), causeBytes))
}
