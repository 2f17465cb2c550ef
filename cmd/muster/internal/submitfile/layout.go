package submitfile

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// noDelimiter is for one column. It is a character that no line holds.
const noDelimiter = '\n'

var delimiterNames = map[string]rune{"tab": '\t', `\t`: '\t', "comma": ',', "semicolon": ';', "pipe": '|', "space": ' ', "none": noDelimiter}

// A Layout is what the user has said of a CSV file. What it leaves out is worked out from the file.
type Layout struct {
	// HeaderLine counts from 1. With NoHeader the columns are named 1, 2 and so on.
	HeaderLine int
	NoHeader   bool
	Delimiter  rune
}

// ParseDelimiter reads one character, or a name such as tab.
func ParseDelimiter(text string) (rune, error) {
	if delimiter, named := delimiterNames[strings.ToLower(text)]; named {
		return delimiter, nil
	}
	delimiter, size := utf8.DecodeRuneInString(text)
	if size != len(text) || !canDelimit(delimiter) || unicode.IsLetter(delimiter) || unicode.IsDigit(delimiter) {
		return 0, fmt.Errorf("%.20q cannot separate cells: give one character such as ';' or '|', or tab, space or none", text)
	}
	return delimiter, nil
}

func canDelimit(r rune) bool { return r != utf8.RuneError && !strings.ContainsRune("\"\r\n\x00", r) }

// delimiterFlag is how to ask for a delimiter in a shell.
func delimiterFlag(delimiter rune) string {
	if delimiter == '\t' {
		return "--delimiter tab"
	}
	return fmt.Sprintf("--delimiter '%c'", delimiter)
}
