package command

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestAnErrorKeepsTheMessageOfALongStackTrace(t *testing.T) {
	frame := "    at " + strings.Repeat("f", 100) + "\n"
	for output, want := range map[string]string{
		"working\nError: no route\n" + strings.Repeat(frame, 40):                                   "exit:\nError: no route\n…\n    at ",
		"panic: nil map\n\ngoroutine 1 [running]:\n" + strings.Repeat("main.f()\n\t/a.go:1\n", 20): "exit:\npanic: nil map\n…\nmain.f()",
		"Error: an old one\n" + strings.Repeat("working\n", 40):                                    "exit:\nworking\n",
	} {
		var last lastWords
		fmt.Fprint(&last, output)
		expect.Contains(t, last.explain(errors.New("exit")).Error(), want)
	}
}
