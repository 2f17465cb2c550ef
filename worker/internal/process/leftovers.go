package process

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/worker/internal/shutdown"
)

// patience is how long the processes that a program leaves get to end by themselves.
type patience struct {
	// idle counts from their last sign of life, and the others from the program's exit.
	idle time.Duration
	// active is for those that stir, which a heartbeat or a server does for ever.
	active time.Duration
	// writing is for those that are hard at work on a file, as a compressor is.
	writing time.Duration
}

var leftoverPatience = patience{idle: 2 * time.Second, active: 10 * time.Second, writing: time.Minute}

const (
	looksPerIdle = 8
	// Processes are hard at work from this share of a CPU, or this many bytes a second.
	busyCPU   = 0.1
	busyBytes = 256 << 10
)

// A look is what a group has done so far.
type look struct {
	at time.Time
	effort
	// output is [watchedWriter.edges].
	output uint64
}

type effort struct {
	cpu   time.Duration
	bytes uint64
	// pids is their sum, which changes as processes come and go.
	pids int
	// runnable is so if one has a CPU, or waits for one or for a disk.
	runnable bool
}

// settle lets what the program has left finish, and stops what does not. It returns an error if that cut work short.
func (r *running) settle(ctx context.Context) error {
	if r.group.awaitEnd(ctx, 0) {
		return nil
	}
	exited, ended, stopTimeout := time.Now(), false, r.spec.StopTimeout
	var err error
	if endedByTERM(r.cmd.ProcessState) {
		// Whoever sent it has likely sent it to the rest, which are saving their work. A second would cut that short.
		if ended = r.awaitSaving(ctx, exited); ctx.Err() == nil || r.notice.CameAround(exited) {
			stopTimeout = min(stopTimeout, DefaultStopTimeout)
		}
	} else {
		ended, err = r.awaitLeftovers(ctx)
	}
	switch {
	case !ended:
		r.name("stopped a process that the command left running")
		r.stop(nil, stopTimeout)
	case r.notice.CameJustNow():
		// Their exit status went to another process.
		return shutdown.ErrSignaled
	}
	return err
}

// awaitSaving waits for the stop timeout. A cancel or a timeout ends that early, since the
// TERM may have been the program's own doing. The shutdown that brought the TERM does not.
func (r *running) awaitSaving(ctx context.Context, exited time.Time) (ended bool) {
	if r.group.awaitEnd(ctx, min(r.spec.StopTimeout, halfOfTimeLeft(ctx))) {
		return true
	}
	return r.notice.CameAround(exited) && r.group.awaitEnd(context.WithoutCancel(ctx), time.Until(exited.Add(r.spec.StopTimeout)))
}

// halfOfTimeLeft bounds a wait, since a program that has ended in time must not time out over a stray process.
func halfOfTimeLeft(ctx context.Context) time.Duration {
	if deadline, has := ctx.Deadline(); has {
		return time.Until(deadline) / 2
	}
	return math.MaxInt64
}

func (r *running) awaitLeftovers(ctx context.Context) (ended bool, err error) {
	began, limit := time.Now(), r.patience(ctx)
	stirred, looks := began, []look{r.look()}
	for !r.group.awaitEnd(ctx, min(limit.idle, leftoverPatience.idle)/looksPerIdle) {
		if ctx.Err() != nil {
			return false, context.Cause(ctx)
		}
		now, before := r.look(), looks[len(looks)-1]
		if now.effort != before.effort || now.runnable || now.printedSince(before) {
			stirred = now.at
		}
		looks = append(looks[max(len(looks)-looksPerIdle, 0):], now)
		if now.at.Sub(stirred) < limit.idle && now.at.Sub(began) < limit.active {
			continue
		}
		target := r.beingWritten(looks)
		if target == "" {
			return false, nil
		}
		if now.at.Sub(began) >= limit.writing {
			return false, fmt.Errorf("a process that the command left was still writing %s after %s, and was stopped: have the command wait for it, or end it",
				target, spelling.FormatDuration(limit.writing))
		}
	}
	return true, nil
}

func (r *running) patience(ctx context.Context) patience {
	usual, half := leftoverPatience, halfOfTimeLeft(ctx)
	return patience{idle: min(usual.idle, half), active: min(usual.active, half), writing: max(usual.writing, r.spec.StopTimeout)}
}

func (r *running) look() look {
	l := look{at: time.Now(), output: r.stdout.edges.Load()}
	for _, m := range r.group.members() {
		e := m.effort()
		l.effort = effort{l.cpu + e.cpu, l.bytes + e.bytes, l.pids + e.pids, l.runnable || e.runnable}
	}
	return l
}

// printedSince also counts output that is held up by its reader.
func (l look) printedSince(before look) bool { return l.output != before.output || l.output%2 == 1 }

// beingWritten names what would be left unfinished if the group were stopped now, or is "".
func (r *running) beingWritten(looks []look) string {
	if r.spec.NeedsStdout && looks[len(looks)-1].printedSince(looks[0]) {
		return "its output"
	}
	if hardAtWork(looks) {
		for _, m := range r.group.members() {
			if file := m.fileOpenToWrite(); file != "" {
				return file
			}
		}
	}
	return ""
}

func hardAtWork(looks []look) bool {
	var cpu time.Duration
	var bytes uint64
	runnable := 0
	for i, now := range looks[1:] {
		// The sums fall when a process ends.
		cpu, bytes = cpu+max(now.cpu-looks[i].cpu, 0), bytes+now.bytes-min(looks[i].bytes, now.bytes)
		if now.runnable {
			runnable++
		}
	}
	seconds := looks[len(looks)-1].at.Sub(looks[0].at).Seconds()
	return cpu.Seconds() >= busyCPU*seconds || float64(bytes) >= busyBytes*seconds || 2*runnable >= len(looks)
}
