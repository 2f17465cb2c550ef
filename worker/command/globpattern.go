package command

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const mostAlternatives = 10_000

var (
	globEscaper = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, "]", `\]`, "{", `\{`, "}", `\}`, ",", `\,`)
	globEscape  = regexp.MustCompile(`(?s)\\(.)`)
	// globToken matches escapes and classes whole, so that nothing in them is taken for a brace or a wildcard.
	globToken = regexp.MustCompile(`(?s)\\.|\[(?:\\.|[^\]\\])+\]|[{},*?]`)
)

// expandBraces gives the patterns that a shell would make of one. The glob library looks
// for all alternatives below one folder, and so finds nothing in {/a,/b}.
func expandBraces(pattern string) (patterns []string, err error) {
	for open := []string{pattern}; len(open) > 0; {
		next := open[0]
		if alternatives := firstAlternatives(next); alternatives == nil {
			patterns, open = append(patterns, next), open[1:]
		} else if open = append(alternatives, open[1:]...); len(open)+len(patterns) > mostAlternatives {
			return nil, fmt.Errorf("its braces make over %d patterns", mostAlternatives)
		}
	}
	return patterns, nil
}

// firstAlternatives expands the first pair of braces, or returns nil.
func firstAlternatives(pattern string) (alternatives []string) {
	var marks []int
	depth := 0
	for _, at := range globToken.FindAllStringIndex(pattern, -1) {
		token := pattern[at[0]]
		if token == '{' {
			depth++
		}
		if depth == 1 && strings.IndexByte("{,}", token) >= 0 {
			marks = append(marks, at[0])
		}
		if token != '}' || depth == 0 {
			continue
		}
		if depth--; depth == 0 {
			for i, end := range marks[1:] {
				alternatives = append(alternatives, pattern[:marks[0]]+pattern[marks[i]+1:end]+pattern[at[1]:])
			}
			break
		}
	}
	return alternatives
}

// splitGlob takes a pattern with no braces. The folder is plain text, and the rest a pattern that starts at the first wildcard, or else the last name.
func splitGlob(pattern string) (folder, rest string, err error) {
	start := strings.LastIndexByte(pattern[:firstWildcard(pattern)], '/') + 1
	names := strings.Split(pattern[start:], "/")
	last := names[len(names)-1]
	names = append(slices.DeleteFunc(names[:len(names)-1], func(name string) bool { return name == "" || name == "." }), last)
	if slices.Contains(names, "..") {
		return "", "", errors.New(".. cannot follow a wildcard")
	}
	return unescapeGlob(pattern[:start]), strings.Join(names, "/"), nil
}

// firstWildcard is the pattern's length if it has none.
func firstWildcard(pattern string) int {
	for _, at := range globToken.FindAllStringIndex(pattern, -1) {
		if strings.IndexByte("*?[", pattern[at[0]]) >= 0 {
			return at[0]
		}
	}
	return len(pattern)
}

func unescapeGlob(pattern string) string { return globEscape.ReplaceAllString(pattern, "$1") }
