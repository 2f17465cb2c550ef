//go:build unix

package process

import (
	"os"
	"os/signal"
	"sync"
	"syscall"
)

// A child inherits the signals that its parent ignores, and not those that it catches.
// So while any program is being started, the ignored ones are caught and dropped.
var ignored struct {
	mu       sync.Mutex
	starting int
	signals  []os.Signal
}

// withDefaultSignals calls start so that its child ignores and blocks no signal. The thread must be locked.
func withDefaultSignals(start func() error) error {
	ignored.mu.Lock()
	ignored.starting++
	for s := syscall.Signal(1); s < 32; s++ {
		if signal.Ignored(s) {
			ignored.signals = append(ignored.signals, s)
			signal.Notify(make(chan os.Signal, 1), s)
		}
	}
	ignored.mu.Unlock()
	defer func() {
		ignored.mu.Lock()
		defer ignored.mu.Unlock()
		if ignored.starting--; ignored.starting == 0 && len(ignored.signals) > 0 {
			signal.Ignore(ignored.signals...)
			ignored.signals = nil
		}
	}()
	defer unblockSignals()()
	return start()
}

func endedByTERM(state *os.ProcessState) bool {
	return state != nil && (state.Sys().(syscall.WaitStatus).Signal() == syscall.SIGTERM || state.ExitCode() == 128+int(syscall.SIGTERM))
}
