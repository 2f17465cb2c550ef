//go:build unix

package signals

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

// ForServer returns a context that ends at INT, TERM, QUIT or HUP. No other common signal ends or
// suspends the process. Go itself drops USR1, USR2, ALRM and their like.
func ForServer() context.Context { return serve(make(chan os.Signal, 4), stopping()) }

// ForWorker is ForServer, but HUP asks for a reload. Only one that says the terminal has closed stops the process, and not under nohup.
func ForWorker() context.Context {
	stops := make(chan os.Signal, 4)
	catchHUP(stops)
	return serve(stops, []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT})
}

func serve(stops chan os.Signal, stopping []os.Signal) context.Context {
	// A write to a closed pipe then just fails.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	go refuseToSuspend(suspending())
	return watch(stops, stopping...)
}

// stopping leaves out HUP under nohup.
func stopping() []os.Signal {
	signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGQUIT}
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
	}
	return signals
}

func suspending() <-chan os.Signal {
	received := make(chan os.Signal, 3)
	signal.Notify(received, syscall.SIGTSTP, syscall.SIGTTIN, syscall.SIGTTOU)
	return received
}

// refuseToSuspend is there because a suspended worker is taken for lost, while its jobs run on.
func refuseToSuspend(received <-chan os.Signal) {
	for s := range received {
		if s == syscall.SIGTSTP {
			// This write may itself bring a TTOU.
			go fmt.Fprintln(os.Stderr, "muster: not suspending, since the others would take this process for lost; Ctrl-C stops it")
		} else {
			// The terminal repeats the signal, and holds up the write, for as long as it is caught.
			signal.Ignore(s)
		}
	}
}
