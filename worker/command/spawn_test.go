package command

import (
	"fmt"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
)

func childrenIn(text string) (children []worker.Child, err error) {
	err = spawnLines(strings.NewReader(text), func(child worker.Child) error {
		children = append(children, child)
		return child.Check()
	})
	return children, err
}

func TestChildLinesAreReadAsProgramsWriteThem(t *testing.T) {
	children := expect.Must(childrenIn("\uFEFF" + `{"name": 7, "type": "a", "payload": {"n": 18446744073709551617}, "priority": 0, "gpus": "2"}` + "\r\n\r\n" +
		`{"name": "j", "type": "b", "then": true, "when": "always", "tags": null}`))
	expect.Equal(t, fmt.Sprintf("%s %s %d %d", children[0].Name, children[0].Payload, *children[0].Options.Priority, children[0].Options.GPUs), `7 {"n": 18446744073709551617} 0 2`)
	expect.Equal(t, fmt.Sprint(children[1].Then, children[1].When, children[1].Options), "truealways<nil>")
}

func TestABadChildLineIsNamed(t *testing.T) {
	for line, want := range map[string]string{
		`p2`: "not a whole JSON object", `[1]`: "not a JSON object", `null`: "not a JSON object", `{"type": "a"}`: "needs a name", `{"name": "x"}`: "needs a type",
		`{"name": "a.b", "type": "a"}`: "cannot be a child name", `{"name": "x", "type": "a", "n": 1}`: `no key "n"`, `{"name": "x", "type": "a", "then": "yes"}`: "true or false",
		`{"name": "x", "type": "a", "when": "always"}`: "only for the then child", `{"name": "x", "type": "a", "delay": "soon"}`: "delay: ",
		`{"name": "x", "type": "a", "tags": ["a"]}`: "not an object", strings.Repeat("x", 2<<20): "KiB long",
	} {
		_, err := childrenIn(`{"name": "ok", "type": "a"}` + "\n" + line + "\n")
		expect.Contains(t, fmt.Sprint(err), "MUSTER_SPAWN, line 2: ", want)
	}
}

func FuzzChildLines(f *testing.F) {
	f.Add(`{"name": "p1", "type": "part", "payload": {"n": 1}, "tags": {"a": 1}, "at": "2030-01-01"}` + "\n" + `{"name": "j", "type": "j", "then": true}`)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := childrenIn(text); err != nil {
			expect.Contains(t, err.Error(), "MUSTER_SPAWN, line ")
		}
	})
}
