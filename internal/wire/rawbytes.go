package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"unicode/utf8"
)

// File names are bytes, and JSON is Unicode. As in Python's surrogateescape, the lone surrogates \udc80 to \udcff
// stand for the bytes 0x80 to 0xff where those are not UTF-8. encoding/json would make U+FFFD of both, so each
// passes through it as a stand-in: a character for private use.
const (
	// RawByteBase plus a byte is its surrogate.
	RawByteBase = 0xdc00
	standInBase = 0x10fe00
)

var errHasStandIn = errors.New("it has bytes that are not UTF-8 beside a character from U+10FE80 to U+10FEFF, and only one of the two can be kept")

// RawByte returns the byte that a lone surrogate's escape stands for, if any.
func RawByte(escape string) (b byte, found bool) {
	unit, _ := strconv.ParseUint(escape[2:], 16, 16) // It is four hexadecimal digits.
	return byte(unit), unit >= RawByteBase+0x80 && unit <= RawByteBase+0xff
}

// MarshalExactly is Marshal for a user's value, whose strings need not be UTF-8.
func MarshalExactly[T any](value T) ([]byte, error) {
	encoded, err := Marshal(value)
	// That is how encoding/json writes a byte that is not UTF-8.
	if err != nil || !bytes.Contains(encoded, []byte(`\ufffd`)) {
		return encoded, err
	}
	if bytes.ContainsFunc(encoded, isStandIn) {
		return nil, errHasStandIn
	}
	encoded, err = Marshal(newStringMapper(bytesToStandIns, strings.Clone).copyOf(reflect.ValueOf(value)).Interface())
	return []byte(standInsToEscapes(string(encoded))), err
}

// UnmarshalExactly is the reverse of MarshalExactly. It takes a pointer, as [json.Unmarshal] does.
func UnmarshalExactly(data []byte, into any) error {
	if !mayHaveSurrogate(data) {
		return json.Unmarshal(data, into)
	}
	var changed []byte
	done := 0
	for at, escape := range LoneSurrogates(string(data)) {
		if b, found := RawByte(escape); found {
			changed, done = utf8.AppendRune(append(changed, data[done:at]...), standInBase+rune(b)), at+len(escape)
		}
	}
	if changed == nil {
		return json.Unmarshal(data, into)
	}
	// In escapes, every stand-in starts with this half of a pair.
	if bytes.ContainsFunc(data, isStandIn) || bytes.Contains(bytes.ToLower(data), []byte(`\udbff`)) {
		return errHasStandIn
	}
	if err := json.Unmarshal(append(changed, data[done:]...), into); err != nil {
		return err
	}
	target := reflect.ValueOf(into).Elem()
	target.Set(newStringMapper(standInsToBytes, standInsToEscapes).copyOf(target))
	return nil
}

func mayHaveSurrogate(data []byte) bool {
	return bytes.Contains(data, []byte(`\ud`)) || bytes.Contains(data, []byte(`\uD`))
}

func isStandIn(r rune) bool { return r >= standInBase+0x80 && r <= standInBase+0xff }

func bytesToStandIns(text string) string {
	var changed strings.Builder
	for at, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[at:], string(utf8.RuneError)) {
			r = standInBase + rune(text[at])
		}
		changed.WriteRune(r)
	}
	return changed.String()
}

func standInsToBytes(text string) string {
	return replaceStandIns(text, func(b byte) string { return string([]byte{b}) })
}

func standInsToEscapes(text string) string {
	return replaceStandIns(text, func(b byte) string { return fmt.Sprintf(`\u%04x`, RawByteBase+int(b)) })
}

func replaceStandIns(text string, spell func(byte) string) string {
	var changed strings.Builder
	done := 0
	for at, r := range text {
		if isStandIn(r) {
			changed.WriteString(text[done:at] + spell(byte(r)))
			done = at + utf8.RuneLen(r)
		}
	}
	return changed.String() + text[done:]
}
