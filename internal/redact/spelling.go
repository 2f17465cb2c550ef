package redact

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/muster/muster/internal/wire"
)

const (
	// leastLine is the shortest line of a longer secret that is masked by itself, and leastPart the shortest item of a list or an object.
	leastLine = 8
	leastPart = 4
)

// quotings are how shells and Python write text between quotes, as under `set -x`.
var quotings = []*strings.Replacer{
	strings.NewReplacer(`'`, `'\''`),
	strings.NewReplacer(`'`, `'"'"'`),
	strings.NewReplacer(`\`, `\\`, `'`, `\'`, "\n", `\n`, "\r", `\r`, "\t", `\t`),
	strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`, "\t", `\t`),
	strings.NewReplacer(`\`, `\\`, `"`, `\"`, `$`, `\$`, "`", "\\`"),
}

// specialToBash matches what `printf %q` puts a backslash before.
var specialToBash = regexp.MustCompile("^[#~]|[] !\"$&'()*,;<>?[\\\\^`{|}]")

// spellingsOf covers a value as it is, in JSON, in a URL and in a shell, and each long line of it.
func spellingsOf(value string) []string {
	all := []string{
		value, strings.TrimSpace(value), url.QueryEscape(value), url.PathEscape(value), strings.TrimPrefix(url.UserPassword("", value).String(), ":"),
		specialToBash.ReplaceAllString(value, `\$0`),
	}
	for _, quoting := range quotings {
		all = append(all, quoting.Replace(value), inOctal(quoting.Replace(value)))
	}
	forHTML, _ := json.Marshal(value) // A string always encodes.
	for _, quoted := range []string{wire.Quote(value), string(forHTML), inASCII(wire.Quote(value)), strconv.Quote(value)} {
		all = append(all, quoted[1:len(quoted)-1])
	}
	for line := range strings.Lines(value) {
		if line = strings.TrimSpace(line); len(line) >= leastLine {
			all = append(all, line)
		}
	}
	return all
}

// inASCII escapes JSON as Python does.
func inASCII(quoted string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(quoted)) {
		if unit < utf8.RuneSelf {
			out = append(out, byte(unit))
		} else {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return string(out)
}

// inOctal escapes what is not ASCII as bash does where there is no locale.
func inOctal(text string) string {
	var out []byte
	for _, b := range []byte(text) {
		if b < utf8.RuneSelf {
			out = append(out, b)
		} else {
			out = fmt.Appendf(out, `\%o`, b)
		}
	}
	return string(out)
}

// textOf returns a config value as a job gets it. To mask a bool would hide nothing.
func textOf(value json.RawMessage) (text string, worthIt bool) {
	if json.Unmarshal(value, &text) == nil {
		return text, true
	}
	return string(value), !slices.Contains([]string{"true", "false", "[]", "{}"}, string(value))
}

// urlPassword does not parse the URL, since a password that was put in unescaped can make it invalid.
var urlPassword = regexp.MustCompile(`://[^:/@\s]*:(\S+)@`)

// partsOf returns the items of a list or an object, at any depth, and the password of any URL.
func partsOf(value json.RawMessage) (parts []string) {
	var text string
	if json.Unmarshal(value, &text) == nil {
		if found := urlPassword.FindStringSubmatch(text); found != nil && len(found[1]) >= leastPart {
			unescaped, _ := url.PathUnescape(found[1]) // One with a bare % is used as it is.
			return []string{found[1], cmp.Or(unescaped, found[1])}
		}
	}
	for _, item := range itemsOf(value) {
		if text, worthIt := textOf(item); worthIt && len(text) >= leastPart {
			parts = append(parts, text)
		}
		parts = append(parts, partsOf(item)...)
	}
	return parts
}

func itemsOf(value json.RawMessage) (items []json.RawMessage) {
	var object map[string]json.RawMessage
	if json.Unmarshal(value, &object) == nil {
		return slices.Collect(maps.Values(object))
	}
	_ = json.Unmarshal(value, &items) // A number has none.
	return items
}
