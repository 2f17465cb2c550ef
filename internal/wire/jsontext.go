package wire

import (
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"strings"
)

// surrogates finds pairs, so as to pass over them, and lone ones in its second group.
var surrogates = regexp.MustCompile(`(?i)\\\\|\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}|(\\ud[89a-f][0-9a-f]{2})`)

// CheckWhole returns an error for JSON text with half of a surrogate pair, which decoding would turn into U+FFFD.
func CheckWhole(text string) error {
	for _, match := range surrogates.FindAllStringSubmatch(text, -1) {
		if match[1] != "" {
			return fmt.Errorf("%s is half of a character, and a setting must be Unicode", match[1])
		}
	}
	return nil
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
	for _, at := range surrogates.FindAllStringSubmatchIndex(text, -1) {
		if at[2] >= 0 {
			spelled.WriteString(text[from:at[2]] + `\ufffd` + strings.ToLower(text[at[2]+1:at[3]]))
			from = at[3]
		}
	}
	decoder := json.NewDecoder(strings.NewReader(spelled.String() + text[from:]))
	decoder.UseNumber()
	err = decoder.Decode(&value)
	return value, err
}
