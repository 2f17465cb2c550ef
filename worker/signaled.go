package worker

import (
	"context"
	"errors"
	"os/exec"
	"slices"
	"syscall"
	"time"

	"github.com/muster/muster/internal/wake"
)

// A service manager or a shutdown signals a worker and its jobs' programs all at once, in any order.
// A program that ends for that reason has not failed. Only how and when it ended can show it.
const (
	// signalSpread is how long before its worker a program may have died of the signal.
	signalSpread = time.Second
	// A program that catches the signal and exits with a status of its own does so within these of the worker's signal.
	justBefore, justAfter = 20 * time.Millisecond, 100 * time.Millisecond
)

var stopSignals = []syscall.Signal{syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP, syscall.SIGQUIT}

// A stopNotice says whether, and since when, a worker has been told to stop.
type stopNotice struct {
	given context.Context //nolint:containedctx // It is only an event.
	// at is set before given ends.
	at time.Time
}

func noticeOf(ctx context.Context) (notice *stopNotice, release func() bool) {
	given, give := context.WithCancel(context.WithoutCancel(ctx))
	notice = &stopNotice{given: given}
	return notice, context.AfterFunc(ctx, func() {
		notice.at = time.Now()
		give()
	})
}

// explains reports whether a handler's error is that of a program which was stopped along with the worker.
func (n *stopNotice) explains(err error) bool {
	exit, exited := errors.AsType[*exec.ExitError](err)
	switch {
	case !exited:
		return false
	case endedByStopSignal(exit):
		return !wake.After(n.given, signalSpread)
	}
	return !wake.After(n.given, justBefore) && time.Since(n.at) < justAfter
}

// endedByStopSignal also knows how shells and the JVM report one, and that ffmpeg and ssh exit with 255.
func endedByStopSignal(exit *exec.ExitError) bool {
	if status, known := exit.Sys().(syscall.WaitStatus); known && status.Signaled() {
		return slices.Contains(stopSignals, status.Signal())
	}
	return slices.Contains(stopSignals, syscall.Signal(exit.ExitCode()-128)) || exit.ExitCode() == 255
}
