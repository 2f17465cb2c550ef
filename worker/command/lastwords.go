package command

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
)

const (
	lastBytes = 2048
	lastLines = 10
	// traceBytes is how far back the message of a long stack trace is looked for.
	traceBytes, messageBytes = 16 << 10, 500
)

// lastWords keeps the end of a program's output, for its error.
type lastWords struct {
	text []byte
	// size is lastBytes by default.
	size int
}

func (w *lastWords) Write(text []byte) (int, error) {
	size := max(w.size, traceBytes)
	w.text = append(w.text, text[max(len(text)-size, 0):]...)
	if len(w.text) > 2*size {
		w.text = append(w.text[:0], w.text[len(w.text)-size:]...)
	}
	return len(text), nil
}

func (w *lastWords) all() string {
	return strings.TrimSpace(string(w.text[max(len(w.text)-cmp.Or(w.size, lastBytes), 0):]))
}

// lineEnd is what the output lacks for more to start on a line of its own.
func (w *lastWords) lineEnd() string {
	if len(w.text) == 0 || w.text[len(w.text)-1] == '\n' {
		return ""
	}
	return "\n"
}

func (w *lastWords) explain(err error) error {
	if errors.Is(err, syscall.E2BIG) {
		return fmt.Errorf("%w: read large values from the payload on standard input", err)
	}
	lines := strings.Split(w.all(), "\n")
	switch {
	case err == nil || lines[0] == "":
		return err
	case len(lines) == 1:
		return fmt.Errorf("%w: %s", err, lines[0])
	}
	lines = lines[max(len(lines)-lastLines, 0):]
	return fmt.Errorf("%w:\n%s%s", err, w.messageBefore(len(lines)), strings.Join(lines, "\n"))
}

// messageBefore is for last lines that are all stack trace: it returns the line that the trace belongs to.
func (w *lastWords) messageBefore(kept int) string {
	lines := strings.Split(api.PlainText(strings.TrimSpace(string(w.text[max(len(w.text)-traceBytes, 0):]))), "\n")
	messages := api.MessageLines(lines)
	if len(messages) == 0 || messages[len(messages)-1] >= len(lines)-kept {
		return ""
	}
	return limits.Clip(strings.TrimSpace(lines[messages[len(messages)-1]]), messageBytes) + "\n…\n"
}
