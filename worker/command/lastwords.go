package command

import (
	"cmp"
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
type lastWords struct {
	text []byte
	// size is lastBytes by default.
	size int
}

func (w *lastWords) Write(text []byte) (int, error) {
	size := cmp.Or(w.size, lastBytes)
	w.text = append(w.text, text[max(len(text)-size, 0):]...)
	if len(w.text) > 4*size {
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
	return fmt.Errorf("%w:\n%s", err, strings.Join(lines[max(len(lines)-lastLines, 0):], "\n"))
}
