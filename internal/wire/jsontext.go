package wire

import (
	"encoding/json"
	"iter"
	"reflect"
	"regexp"
	"strings"
)

// surrogates matches pairs and escaped backslashes, so as to pass over them, and captures the lone ones.
var surrogates = regexp.MustCompile(`(?i)\\\\|\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}|(\\ud[89a-f][0-9a-f]{2})`)

// LoneSurrogates yields the offset and the text of each escape in JSON that is half of a pair. Decoding would turn it into U+FFFD.
func LoneSurrogates(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for _, at := range surrogates.FindAllStringSubmatchIndex(text, -1) {
			if at[2] >= 0 && !yield(at[2], text[at[2]:at[3]]) {
				return
			}
		}
	}
}

// SameJSON reports whether two texts differ at most in spacing, escapes and the order of keys.
func SameJSON(a, b string) bool {
	if a == b {
		return true
	}
	first, firstErr := decodeExactly(a)
	second, secondErr := decodeExactly(b)
	return firstErr == nil && secondErr == nil && reflect.DeepEqual(first, second)
}

// decodeExactly keeps numbers and lone surrogates as they are written, since decoding would make unlike ones alike.
func decodeExactly(text string) (value any, err error) {
	var spelled strings.Builder
	from := 0
	for at, escape := range LoneSurrogates(text) {
		spelled.WriteString(text[from:at] + `\ufffd` + strings.ToLower(escape[1:]))
		from = at + len(escape)
	}
	decoder := json.NewDecoder(strings.NewReader(spelled.String() + text[from:]))
	decoder.UseNumber()
	err = decoder.Decode(&value)
	return value, err
}
