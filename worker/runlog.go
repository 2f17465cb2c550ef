package worker

import (
	"bytes"
	"log/slog"
	"strings"
	"sync"

	"github.com/muster/muster/internal/limits"
)

// A runLog holds the lines that a detector has written, until they go with a batch of proposals.
type runLog struct {
	logger *slog.Logger

	mu      sync.Mutex
	partial []byte
	unsent  []string
	lines   int
}

func (l *runLog) Write(text []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for piece := range bytes.Lines(text) {
		if len(l.partial) <= limits.Note {
			l.partial = append(l.partial, piece...)
		}
		if bytes.HasSuffix(piece, []byte("\n")) {
			l.endLine()
		}
	}
	return len(text), nil
}

func (l *runLog) endLine() {
	line := limits.Clip(strings.TrimSpace(string(l.partial)), limits.Note)
	if l.partial = l.partial[:0]; line != "" {
		l.add(line)
	}
}

// note adds a line of Muster's own, also while the detector is in the middle of one.
func (l *runLog) note(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.add(line)
}

func (l *runLog) add(line string) {
	l.logger.Info("a detector says", "line", line)
	// The one past the limit lets the admin say that there were more.
	if l.lines++; l.lines <= limits.RunLogLines+1 {
		l.unsent = append(l.unsent, line)
	}
}

// take returns the new lines. The last call also gets one that has no end.
func (l *runLog) take(last bool) (lines []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if last {
		l.endLine()
	}
	lines, l.unsent = l.unsent, nil
	return lines
}
