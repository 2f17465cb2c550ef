// Package signals turns the signals that a process gets into an orderly stop, or a reload.
package signals

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// echo is how soon after the first a signal is only the same again, sent to the process group as well.
const echo = time.Second

// ForCommand returns a context that ends at INT or TERM. Other signals end the process, as they do any command.
func ForCommand() context.Context {
	return watch(make(chan os.Signal, 2), os.Interrupt, syscall.SIGTERM)
}

// watch ends a context at the first signal, and the process at a later one.
func watch(received chan os.Signal, stopping ...os.Signal) context.Context {
	ctx, stop := context.WithCancelCause(context.Background())
	signal.Notify(received, stopping...)
	go func() {
		stop(fmt.Errorf("%v signal received: %w", <-received, context.Canceled))
		began := time.Now()
		for later := range received {
			// A terminal that closes sends HUP more than once, and nobody is there to be impatient.
			if later != syscall.SIGHUP && time.Since(began) > echo {
				die(later.(syscall.Signal))
			}
		}
	}()
	return ctx
}

// die ends the process by a signal, so that its parent can tell.
func die(by syscall.Signal) {
	signal.Reset(by)
	if self, err := os.FindProcess(os.Getpid()); err == nil && self.Signal(by) == nil {
		time.Sleep(100 * time.Millisecond)
	}
	// The signal does nothing to process 1, nor to one that started with it ignored.
	os.Exit(statusOf(by))
}

// statusOf is what a shell gives for a process that a signal ended.
func statusOf(by syscall.Signal) int { return 128 + int(by) }
