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
		{"INV-1001: not found", "INV-1002: not found", "*: not found"},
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
		{"upstream replied 429", "upstream replied 500"},
		{"ERROR: SQLSTATE 23505", "ERROR: SQLSTATE 40P01"},
		{"ORA-00060", "ORA-01017"},
		{`Error: "Unauthorized"`, `Error: "Timeout"`},
		{"无法打开文件/a/b：权限不够", "无法打开文件/a/c：设备上没有空间"},
		{long + "no space", long + "no route"},
	} {
		if a, b := CauseLine(test[0]), CauseLine(test[1]); CauseOf("t", a) == CauseOf("t", b) {
			t.Errorf("%q and %q have the one cause %q", test[0], test[1], CausePattern(a))
		}
	}
	expect.Equal(t, CauseOf("a", "no") == CauseOf("b", "no"), false)
}

func TestWhatFollowsTheMessageDoesNotHideIt(t *testing.T) {
	for output, want := range map[string]string{
		"tar: a: Cannot stat\ntar: Exiting with failure status due to previous errors":                           "tar: a: Cannot stat",
		"panic: nil map\n\ngoroutine 1 [running]:\nmain.onError()\n\t/x/main.go:5 +0x1d\nexit status 2":          "panic: nil map",
		"OperationalError: deadlock\n(Background on this error at: https://example.com/e)":                       "OperationalError: deadlock",
		"starting\nNo space left on device\ncleaning up":                                                         "No space left on device … cleaning up",
		"TypeError: fetch failed\n    at f {\n  [cause]: Error: bad certificate\n      at g\n}\n\nNode.js v20":   "[cause]: Error: bad certificate",
		"Error: cannot load\n\nCaused by:\n    0: cannot read\n    1: bad magic\n\nStack backtrace:\n   0: main": "0: cannot read … 1: bad magic",
	} {
		expect.Equal(t, CauseLine("exit status 1:\n"+output), "exit status 1: "+want)
	}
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
