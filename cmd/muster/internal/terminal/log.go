package terminal

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// NewLogger writes one short line a record. Servers want timed lines, and commands do not.
func NewLogger(to io.Writer, level slog.Level, timed bool) *slog.Logger {
	return slog.New(&lineHandler{to: to, mu: &sync.Mutex{}, level: level, timed: timed})
}

type lineHandler struct {
	to    io.Writer
	mu    *sync.Mutex
	level slog.Level
	timed bool
	attrs []slog.Attr
}

func (h *lineHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }

func (h *lineHandler) WithGroup(string) slog.Handler { return h }

func (h *lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	wider := *h
	wider.attrs = slices.Concat(h.attrs, attrs)
	return &wider
}

func (h *lineHandler) Handle(_ context.Context, record slog.Record) error {
	line := "muster: " + Line(record.Message)
	if h.timed {
		line = record.Time.Format(time.DateTime) + " " + (record.Level.String() + " ")[:5] + " " + Line(record.Message)
	}
	add := func(attr slog.Attr) bool {
		value := attr.Value.String()
		if value == "" || strings.ContainsAny(value, ` "=`) || Line(value) != value {
			value = strconv.Quote(value)
		}
		line += " " + attr.Key + "=" + value
		return true
	}
	record.Attrs(add)
	for _, attr := range h.attrs {
		add(attr)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	_, err := io.WriteString(h.to, line+"\n")
	return err
}
