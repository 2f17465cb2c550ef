//go:build unix

package process

import (
	"syscall"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func TestASignalToTheBystanderIsKnownAsSoonAsItIsSent(t *testing.T) {
	for range 20 {
		for signal, stops := range map[syscall.Signal]bool{syscall.SIGTERM: true, syscall.SIGINT: true, syscall.SIGKILL: false} {
			began := time.Now()
			keepBystander()
			at, _ := allSignaledAt()
			expect.Equal(t, at.After(began), false)

			expect.NoError(t, bystander.shell.process.Signal(signal))
			at, byTERM := allSignaledAt()
			expect.Equal(t, at.After(began), stops)
			expect.Equal(t, at.After(began) && byTERM, signal == syscall.SIGTERM)
		}
	}
}
