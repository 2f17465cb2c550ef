package command

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
)

// textOf gives a JSON string as the bytes that it stands for, and any other value as it is.
func textOf(value json.RawMessage) (string, error) {
	quoted := strings.TrimSpace(string(value))
	if !strings.HasPrefix(quoted, `"`) || !strings.Contains(quoted, `\u`) || !json.Valid(value) {
		return settings.Text(string(value)), nil
	}
	var text []byte
	body, done := quoted[1:len(quoted)-1], 0
	for at, escape := range wire.LoneSurrogates(body) {
		b, found := wire.RawByte(escape)
		if !found {
			return "", fmt.Errorf(`the text has %s, which is half of a character: only \udc80 to \udcff may stand alone, each for one byte`, escape)
		}
		text = append(append(text, settings.Text(`"`+body[done:at]+`"`)...), b)
		done = at + len(escape)
	}
	return string(text) + settings.Text(`"`+body[done:]+`"`), nil
}

// quote is the reverse of textOf.
func quote(text string) string {
	return `"` + escapeRawBytes(text, func(valid string) string {
		quoted := wire.Quote(valid)
		return quoted[1 : len(quoted)-1]
	}) + `"`
}

// escapeRawBytes passes the stretches of UTF-8 between them through spell.
func escapeRawBytes(text string, spell func(valid string) string) string {
	var escaped strings.Builder
	done := 0
	for at, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[at:], string(utf8.RuneError)) {
			fmt.Fprintf(&escaped, `%s\u%04x`, spell(text[done:at]), wire.RawByteBase+int(text[at]))
			done = at + 1
		}
	}
	return escaped.String() + spell(text[done:])
}

// nameOf spells any bytes in UTF-8, for a dedupe key or a summary. No two texts get the same name.
func nameOf(text string) string {
	if looksQuoted := strings.HasPrefix(text, `"`) && strings.Contains(text, `\udc`); looksQuoted || !utf8.ValidString(text) {
		return quote(text)
	}
	return text
}
