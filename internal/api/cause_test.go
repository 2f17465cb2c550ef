package api

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/muster/muster/internal/expect"
)

func TestErrorsThatDifferOnlyInNamesHaveOneCause(t *testing.T) {
	for _, test := range [][3]string{
		{"550 mailbox unavailable: <ann@example.com>", "550 mailbox unavailable: <bob@example.org>", "550 mailbox unavailable: <*>"},
		{"exit status 1: dial tcp 10.0.0.5:25: connection refused", "exit status 1: dial tcp 10.0.0.17:25: connection refused", "exit status 1: dial tcp *: connection refused"},
		{"row 404 is bad", "row 7 is bad", "row * is bad"},
		{"cannot read cat.png.", "cannot read /srv/DOG.JPG.", "cannot read *."},
		{"KeyError: 'width'", "KeyError: 'height'", "KeyError: '*'"},
		{`{"id":17,"error":"timeout"}`, `{"id":1800,"error":"timeout"}`, `{"id":*,"error":"timeout"}`},
		{"exit status 1:\nTraceback:\n  File \"a.py\", line 3\nOSError: no disk", "exit status 1:\nworking\nOSError: no disk\n", "exit status 1: OSError: no disk"},
		{"exit status 1:\nError: no route\n    at f (a.js:1)\n\nNode.js v20.1.0", "exit status 1:\nError: no route\n    at g (b.js:9)", "exit status 1: Error: no route"},
		{"\x1b[31mout of memory\x1b[0m", "loading 10%\rloading 20%\rout of memory\r\n", "out of memory"},
	} {
		a, b := CauseLine(test[0]), CauseLine(test[1])
		expect.Equal(t, CausePattern(a), test[2])
		expect.Equal(t, CauseOf("t", a), CauseOf("t", b))
		expect.Equal(t, CausePattern(MergeCauseLines(a, b)), test[2])
	}
}

func TestCodesAndWordsSetCausesApart(t *testing.T) {
	long := strings.Repeat("while doing a thing: ", 30)
	for _, test := range [][2]string{
		{"exit status 1", "exit status 137"},
		{"exit status 1: 550 try later", "exit status 1: 421 try later"},
		{"got HTTP 404", "got HTTP 503"},
		{"got HTTP/1.1 404", "got HTTP/1.1 503"},
		{"status=404 url=/a", "status=500 url=/a"},
		{"[Errno 2] failed", "[Errno 13] failed"},
		{"connection refused", "connection reset"},
		{"socket.TimeoutError: db1", "socket.HostError: db1"},
		{`{"id": 1, "error": "timeout"}`, `{"id": 1, "error": "forbidden"}`},
		{`err="timeout"`, `err="forbidden"`},
		{long + "no space", long + "no route"},
	} {
		if a, b := CauseLine(test[0]), CauseLine(test[1]); CauseOf("t", a) == CauseOf("t", b) {
			t.Errorf("%q and %q have the one cause %q", test[0], test[1], CausePattern(a))
		}
	}
	expect.Equal(t, CauseOf("a", "no") == CauseOf("b", "no"), false)
}

func FuzzCause(f *testing.F) {
	f.Add("exit status 1:\n\x1b[1m'a.b' at 10.0.0.1: 550 no\r\n\tat x")
	f.Fuzz(func(t *testing.T, failure string) {
		line := CauseLine(failure)
		expect.Equal(t, len(line) <= causeBytes && utf8.ValidString(line) && !strings.ContainsAny(line, "\n\r\x1b"), true)
		expect.Equal(t, CausePattern(MergeCauseLines(line, CausePattern(line))), CausePattern(line))
		id := CauseOf("t", line)
		expect.Equal(t, expect.Must(ParseCauseID(id.String())), id)
	})
}
