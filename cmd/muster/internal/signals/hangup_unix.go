//go:build unix

package signals

import (
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/muster/muster/internal/wake"
)

// A terminal's HUP follows its closing within one or two of these.
const terminalCheck = time.Second

// catchHUP has a channel of its own, so that no number of HUPs can crowd out a TERM.
func catchHUP(stops chan<- os.Signal) {
	underNohup, received := signal.Ignored(syscall.SIGHUP), make(chan os.Signal, 1)
	signal.Notify(received, syscall.SIGHUP)
	attached := !underNohup && hasTerminal()
	go func() {
		if attached && awaitHangUp(received) {
			stops <- syscall.SIGHUP
			return
		}
		for range received {
			wake.Poke(reloads)
		}
	}()
}

// awaitHangUp passes reloads on until the terminal has closed, and reports whether that brought
// a HUP. A process that was disowned gets none, and for it every later HUP asks for a reload.
func awaitHangUp(received <-chan os.Signal) bool {
	checks := time.NewTicker(terminalCheck)
	defer checks.Stop()
	for missed := 0; missed < 2; {
		select {
		case <-received:
			if !hasTerminal() {
				return true
			}
			wake.Poke(reloads)
		case <-checks.C:
			if missed++; hasTerminal() {
				missed = 0
			}
		}
	}
	return false
}

func hasTerminal() bool {
	terminal, err := os.Open("/dev/tty")
	if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
		return true // That says nothing of the terminal, and must not stop the worker.
	}
	return err == nil && terminal.Close() == nil
}
