package command

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
)

const (
	lastBytes = 2048
	lastLines = 10
)

// lastWords keeps the end of a program's output, for its error.
type lastWords struct{ text []byte }

func (w *lastWords) Write(text []byte) (int, error) {
	w.text = append(w.text, text[max(len(text)-lastBytes, 0):]...)
	if len(w.text) > 4*lastBytes {
		w.text = append(w.text[:0], w.text[len(w.text)-lastBytes:]...)
	}
	return len(text), nil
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
	lines := strings.Split(strings.TrimSpace(string(w.text[max(len(w.text)-lastBytes, 0):])), "\n")
	switch {
	case err == nil || lines[0] == "":
		return err
	case len(lines) == 1:
		return fmt.Errorf("%w: %s", err, lines[0])
	}
	return fmt.Errorf("%w:\n%s", err, strings.Join(lines[max(len(lines)-lastLines, 0):], "\n"))
}
