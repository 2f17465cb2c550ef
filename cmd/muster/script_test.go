//go:build unix

package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"muster": main, "gangsum": gangSum, "tinyhttpd": tinyHTTPD})
}

func TestScripts(t *testing.T) { testscript.Run(t, scripts("testdata")) }

func scripts(dir string) testscript.Params {
	examples := expect.Must(filepath.Abs("../../examples"))
	return testscript.Params{
		Dir: dir, RequireUniqueNames: true,
		Setup: func(env *testscript.Env) error {
			address := testproc.FreeAddress()
			env.Vars = append(env.Vars, "ADDRESS="+address, "MUSTER_SERVER=nats://"+address, "EXAMPLES="+examples, "GORACE=atexit_sleep_ms=0")
			for _, name := range []string{"ROUTE1", "ROUTE2", "ROUTE3"} {
				env.Setenv(name, testproc.FreeAddress())
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "eventually": eventually, "listens": listens, "keep": keep, "jsonlines": jsonLines, "flip": flip},
	}
}

// exits CODE COMMAND… runs a command that must end with that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	if got := fmt.Sprint(ts.Exec(args[1], args[2:]...)); got != "exit status "+args[0] {
		ts.Fatalf("got %s, want exit status %s", got, args[0])
	}
}

// eventually TEXT COMMAND… runs a command until it works and prints TEXT.
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	expect.Eventually(scriptT{ts}, fmt.Sprint(args), func() bool {
		return ts.Exec(args[1], args[2:]...) == nil && strings.Contains(ts.ReadFile("stdout"), args[0])
	})
}

// listens ADDRESS waits until a connection to it is taken.
func listens(ts *testscript.TestScript, _ bool, args []string) {
	expect.Eventually(scriptT{ts}, args[0]+" listens", func() bool {
		conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", args[0])
		return err == nil && conn.Close() == nil
	})
}

// flip FILE TEXT changes a bit where the file has that text.
func flip(ts *testscript.TestScript, _ bool, args []string) {
	data := ts.ReadFile(args[0])
	damaged := []byte(data)
	damaged[strings.Index(data, args[1])] ^= 1
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), damaged, 0o600))
}

// keep NAME puts the last output in a variable.
func keep(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
}

// jsonlines N wants the last output to be that many lines of JSON.
func jsonLines(ts *testscript.TestScript, _ bool, args []string) {
	lines := 0
	for line := range strings.Lines(ts.ReadFile("stdout")) {
		if lines++; !json.Valid([]byte(line)) {
			ts.Fatalf("%q is not JSON", line)
		}
	}
	expect.Equal(scriptT{ts}, strconv.Itoa(lines), args[0])
}

type scriptT struct{ *testscript.TestScript }

func (scriptT) Helper() {}
