package embedded

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestAServerThatDoesNotStopAfterAFailedWriteIsReported(t *testing.T) {
	told := make(chan struct{})
	s := expect.Must(Start(t.Context(), Config{DataDir: t.TempDir(), Limit: 32 << 20, Log: slog.New(slog.DiscardHandler), OnDeadlock: func() { close(told) }}))
	// This is held by whoever has called into the server, and does not come back.
	s.changing.Lock()
	s.failed(errors.New("the disk was full"))
	expect.Receive(t, told)
	expect.Receive(t, s.Deadlocked())
	expect.Error(t, s.Trouble(), ErrDeadlocked)
	s.changing.Unlock()
	expect.NoError(t, s.Close())
}
