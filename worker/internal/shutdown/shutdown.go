// Package shutdown tells a program that was signaled along with its worker from one that ended by itself.
//
// A service manager, or a machine that is going down, signals a worker and its jobs' programs
// all at once and in any order. Such a program has neither failed nor done its job.
package shutdown

import (
	"context"
	"errors"
	"os/exec"
	"slices"
	"syscall"
	"time"

	"github.com/muster/muster/internal/wake"
)

const (
	// spread is how far apart two processes may get what is one signal.
	spread = time.Second
	// What ends within these of the worker's signal is taken to have had it too.
	justBefore, justAfter = 20 * time.Millisecond, 100 * time.Millisecond
)

// ErrSignaled is for a program that is known to have had the signal, whatever its exit status.
var ErrSignaled = errors.New("it was signaled along with its worker")

var stopSignals = []syscall.Signal{syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP, syscall.SIGQUIT}

// A Notice says whether, and when, a worker was told to stop. A nil one never is.
type Notice struct {
	given context.Context //nolint:containedctx // It is only an event.
	// at is set before given ends.
	at time.Time
}

type noticeKey struct{}

// NoticeAt returns one that is given when ctx ends, and a context that carries it and never ends.
func NoticeAt(ctx context.Context) (carrier context.Context, release func() bool) {
	given, give := context.WithCancel(context.WithoutCancel(ctx))
	notice := &Notice{given: given}
	return context.WithValue(context.WithoutCancel(ctx), noticeKey{}, notice), context.AfterFunc(ctx, func() {
		notice.at = time.Now()
		give()
	})
}

// In returns the one that a context carries, or nil.
func In(ctx context.Context) *Notice {
	notice, _ := ctx.Value(noticeKey{}).(*Notice)
	return notice
}

// within reports whether it came at most after before an instant, or at most before after it. It may have to wait for that.
func (n *Notice) within(instant time.Time, before, after time.Duration) bool {
	return n != nil && !wake.After(n.given, time.Until(instant.Add(before))) && instant.Sub(n.at) < after && n.at.Sub(instant) <= before
}

// CameJustNow is for a process that has ended, and whose exit status says nothing.
func (n *Notice) CameJustNow() bool { return n.within(time.Now(), justBefore, justAfter) }

// AwaitSpread gives a signal that has just reached the worker a moment to reach other processes. It reports whether there has been one.
func (n *Notice) AwaitSpread() bool {
	given := n != nil && n.given.Err() != nil
	if given {
		time.Sleep(time.Until(n.at.Add(justAfter)))
	}
	return given
}

// CameAround takes the instant at which some other process was signaled.
func (n *Notice) CameAround(instant time.Time) bool { return n.within(instant, spread, spread) }

// Explains reports whether a handler's error is that of a program which was stopped along with the worker.
func (n *Notice) Explains(err error) bool {
	exit, exited := errors.AsType[*exec.ExitError](err)
	switch {
	case errors.Is(err, ErrSignaled):
		return true
	case !exited || n == nil:
		return false
	case EndedByStopSignal(exit):
		return !wake.After(n.given, spread)
	}
	return n.CameJustNow()
}

// EndedByStopSignal also knows how shells and the JVM report one, and that ffmpeg and ssh exit with 255.
func EndedByStopSignal(exit *exec.ExitError) bool {
	if status, known := exit.Sys().(syscall.WaitStatus); known && status.Signaled() {
		return slices.Contains(stopSignals, status.Signal())
	}
	return slices.Contains(stopSignals, syscall.Signal(exit.ExitCode()-128)) || exit.ExitCode() == 255
}
