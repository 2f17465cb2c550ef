package terminal

import (
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/muster/muster/internal/expect"
)

func disarmed(text string, size int) string {
	var out strings.Builder
	d := &disarmer{to: &out, active: true}
	for part := range slices.Chunk([]byte(text), size) {
		expect.Must(d.Write(part))
	}
	_ = d.Close()
	return out.String()
}

func TestALogKeepsColoursAndProgressLinesAndSteersNothingElse(t *testing.T) {
	for text, want := range map[string]string{
		"\x1b]0;TITLE\x07\x1b[2J":                 `\x1b]0;TITLE\a\x1b[2J`,
		"\x1b[1;38:5:9mré😀d\x1b(B\x1b[m\n":        "\x1b[1;38:5:9mré😀d\x1b[m\n\x1b[0m",
		"\x1b[?25l10%\r\x1b[2K20%\b\t\x1b[1G\r\n": "10%\r\x1b[2K20%\b\t\x1b[1G\r\n",
		"\x1b[3A\x1b[H\x1b[6n\x1bc\x1b[>4;2m":     `\x1b[3A\x1b[H\x1b[6n\x1bc\x1b[>4;2m`,
		"\x1b]52;c;aGk=\x1b\\\x1bPq\x1b(0\x0e":    `\x1b]52;c;aGk=\x1b\\x1bPq\x1b(0\x0e`,
		"\u009b2J\x9b2J\u202e\x05\x7f":            `\u009b2J\x9b2J\u202e\x05\x7f`,
		"cut \xc3":                                `cut \xc3`,
		"cut \x1b[3":                              `cut \x1b[3`,
	} {
		for size := 1; size <= len(text); size++ {
			expect.Equal(t, disarmed(text, size), want)
		}
		var piped strings.Builder
		w := Disarm(&piped)
		expect.Must(io.WriteString(w, text))
		expect.NoError(t, w.Close())
		expect.Equal(t, piped.String(), text)
	}
}

func FuzzDisarm(f *testing.F) {
	f.Add("\x1b[31mred\x1b]0;x\x07\xc2\x9b\x1b\x1b(B[2J", uint8(2))
	allowed := regexp.MustCompile(`\x1b\[[0-9;:]*[mKGCD]|[\n\r\t\x08]`)
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		safe := disarmed(text, int(size)+1)
		expect.Equal(t, safe, disarmed(text, len(text)+1))
		if rest := allowed.ReplaceAllString(safe, ""); !utf8.ValidString(safe) || strings.ContainsFunc(rest, unsafe) {
			t.Fatalf("%q became %q", text, safe)
		}
	})
}
