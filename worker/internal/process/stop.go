package process

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/muster/muster/internal/spelling"
)

const (
	longestPoll = 20 * time.Millisecond
	// killPatience bounds the wait for a process that KILL cannot end: another user's, or one that is stuck on a disk.
	killPatience = 2 * time.Second
	mostNamed    = 10
)

// stop returns as soon as the whole group has ended. It takes a [Spec.Terminate].
func (r *running) stop(terminate func() bool, timeout time.Duration) {
	timeout, asked := r.live.stopping(timeout)
	if _, hadTERM := signaledWithWorker(r.notice, r.began); asked.IsZero() && !hadTERM && (terminate == nil || !terminate()) {
		r.group.terminate()
	}
	if r.group.awaitEnd(context.Background(), time.Until(cmp.Or(asked, time.Now()).Add(timeout))) {
		return
	}
	r.name("killed a process that was still running " + spelling.FormatDuration(timeout) + " after TERM")
	if r.group.kill(); !r.group.awaitEnd(context.Background(), killPatience) {
		r.name("could not kill a process")
	}
}

// name makes a note for each process in the group.
func (r *running) name(what string) {
	members := r.group.members()
	for _, m := range members[:min(len(members), mostNamed)] {
		r.notes = append(r.notes, what+": "+m.String())
	}
	if len(members) > mostNamed {
		r.notes = append(r.notes, fmt.Sprintf("%s: %d more", what, len(members)-mostNamed))
	}
}

// awaitEnd reports whether the group has ended within a time, and before ctx has.
func (g *group) awaitEnd(ctx context.Context, within time.Duration) bool {
	deadline := time.Now().Add(within)
	var known []member
	for pause := time.Millisecond; ; pause = min(2*pause, longestPoll) {
		// A search for members is costly, and can wait until those that are known have gone.
		if known = slices.DeleteFunc(known, member.mayHaveEnded); len(known) == 0 {
			known = g.members()
		}
		if len(known) == 0 || ctx.Err() != nil || !time.Now().Before(deadline) {
			return len(known) == 0
		}
		time.Sleep(min(pause, time.Until(deadline)))
	}
}
