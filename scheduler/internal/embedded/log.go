package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/wake"
)

// serverLog passes on what the NATS server logs, with its chatter at the debug level.
type serverLog struct {
	log   *slog.Logger
	fatal chan error
	// failed hears of a write error.
	failed       func(error)
	metBadRecord chan struct{}

	mu     sync.Mutex
	toldAt map[string]time.Time
}

// level lets each kind of complaint through once a minute: a node that is down causes several a second.
func (l *serverLog) level(format string, level slog.Level) slog.Level {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.toldAt, func(_ string, at time.Time) bool { return time.Since(at) > time.Minute })
	if _, told := l.toldAt[format]; told {
		return slog.LevelDebug
	}
	l.toldAt[format] = time.Now()
	return level
}

func (l *serverLog) Tracef(string, ...any) {}
func (l *serverLog) Debugf(string, ...any) {}
func (l *serverLog) Noticef(format string, v ...any) {
	l.log.Debug(access.Hide(fmt.Sprintf(format, v...)))
}
func (l *serverLog) Warnf(format string, v ...any) {
	l.complain(slog.LevelWarn, format, fmt.Sprintf(format, v...))
}
func (l *serverLog) Errorf(format string, v ...any) {
	l.complain(slog.LevelError, format, fmt.Sprintf(format, v...))
}

func (l *serverLog) complain(level slog.Level, format, text string) {
	text = access.Hide(text)
	if strings.Contains(text, "corrupt message") {
		wake.Poke(l.metBadRecord)
	}
	// The server has no other way to say that a store or a Raft log has stopped. A test holds it to these words.
	if level == slog.LevelError && strings.Contains(text, "ritical write error") {
		l.failed(errors.New(text))
	}
	l.log.Log(context.Background(), l.level(format, level), text)
}

func (l *serverLog) Fatalf(format string, v ...any) {
	select {
	case l.fatal <- fmt.Errorf(format, v...):
	default:
		l.Errorf(format, v...)
	}
}
