package core

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A worker gets no job of a type while it says that it cannot set them up, or while its edition has no config.
// A permanent trouble, such as a missing program, bars it only while another worker does better. Otherwise
// it gets the jobs and fails them, so that a mistake in a job file does not leave them waiting for ever.

const (
	// restartPatience is how long jobs wait for a worker that has left, before they go to one that will fail them.
	restartPatience = time.Minute
	// longestSuspicion bounds how long retries keep away from a worker after its last failure, besides retry_backoff.
	longestSuspicion = time.Minute
)

// review follows any change in a type's workers, or in what they are able to do.
func (c *Core) review(t *jobType, actor string) {
	final := c.reviewEditions(t, actor) && (c.awaited == 0 || !t.misconfigured())
	c.checkValues(t)
	t.Hold = c.holdOn(t)
	fit := slices.ContainsFunc(t.enrolled.Items(), (*offer).fit)
	patient := c.awaited > 0 || c.step.Now < t.fitUntil
	t.barred = nil
	for _, o := range t.enrolled.Items() {
		o.Barred = o.misfit() != "" || o.trouble != nil && (fit || patient || !o.trouble.Permanent)
		if o.Barred && o.executes && (t.barred == nil || o.worker.ID < t.barred.worker.ID) {
			t.barred = o
		}
	}
	if t.unreviewed = !final || t.barred != nil && !fit && patient; t.unreviewed && c.step.Now < t.fitUntil {
		c.step.WakeBy(t.fitUntil)
	}
}

func (o *offer) fit() bool {
	return o.executes && o.trouble == nil && o.rejection == "" && o.misfit() == ""
}

// misfit says why a worker cannot be given the type's settings, if it cannot.
func (o *offer) misfit() string {
	t := o.jobType
	switch {
	case o.edition != nil && o.edition.problem != "":
		return fmt.Sprintf("%s: set it with `muster type set %s config.NAME=VALUE`, or go back to each file's default with config.NAME:=null", o.edition.problem, t.Name)
	case t.policy.StopTimeout > settings.DefaultStopTimeout && !o.worker.hello.GetStopTimeouts():
		return fmt.Sprintf("it is too old to heed the stop_timeout of %s: upgrade it", spelling.FormatDuration(t.policy.StopTimeout))
	}
	return ""
}

func (o *offer) whyBarred() string {
	return fmt.Sprintf("worker %s cannot start jobs of %s: %s", o.worker.ID, o.jobType.Name, cmp.Or(o.misfit(), o.trouble.GetCause()))
}

// setTrouble takes nil for none, and reports whether that may change who gets jobs.
func (o *offer) setTrouble(trouble *pb.Trouble) (changed bool) {
	changed = (trouble == nil) != (o.trouble == nil) || trouble.GetPermanent() != o.trouble.GetPermanent()
	if o.trouble = nil; trouble != nil {
		o.trouble = &pb.Trouble{Type: o.jobType.Name, Cause: limits.Clip(cmp.Or(o.mask().Text(trouble.Cause), "it gave no reason"), limits.Note), Permanent: trouble.Permanent}
	}
	o.jobType.unreviewed = o.jobType.unreviewed || changed
	return changed
}

// noteTroubles takes all that a worker has.
func (c *Core) noteTroubles(w *worker, troubles []*pb.Trouble) {
	if len(troubles) == 0 && !w.troubled {
		return
	}
	w.troubled = len(troubles) > 0
	byType := make(map[string]*pb.Trouble, len(troubles))
	for _, trouble := range troubles {
		byType[trouble.Type] = trouble
	}
	for t, o := range w.offers {
		o.setTrouble(byType[t.Name])
	}
}

// excuse moves a job that its worker could not set up, at no cost. It reports false if the job must take the failure.
func (c *Core) excuse(a *attempt, trouble *pb.Trouble) bool {
	o := a.offer
	if o.worker.troubled = true; o.setTrouble(trouble) {
		c.review(o.jobType, "")
	}
	if trouble.Permanent && !o.Barred && o.worker.hello != nil {
		return false
	}
	c.turnDown(a, fmt.Sprintf("worker %s could not start it: %s", o.worker.ID, o.trouble.Cause))
	o.refusal = o.whyBarred()
	return true
}

func (c *Core) troublesOf(w *worker) (troubles []*pb.Trouble) {
	for t, o := range w.offers {
		if misfit := o.misfit(); misfit != "" && o.executes && !c.unused(t) {
			troubles = append(troubles, &pb.Trouble{Type: t.Name, Cause: limits.Clip(misfit, limits.Note)})
		} else if o.trouble != nil {
			troubles = append(troubles, o.trouble)
		}
	}
	slices.SortFunc(troubles, func(a, b *pb.Trouble) int { return cmp.Compare(a.Type, b.Type) })
	return troubles
}

// A suspicion keeps retries from a worker whose last attempts of a type have failed. One that fails
// everything at once always has a free slot, so a mere preference would send every retry back to it.
type suspicion struct {
	offer    *offer
	failures int
	timer    timer
}

// suspect lasts a second for each failure in a row, from when the retry is due.
func (c *Core) suspect(o *offer) {
	if s := &o.suspicion; o.executes {
		s.failures++
		o.SetFailures(s.failures)
		c.timers.Set(&s.timer, c.step.After(o.jobType.policy.RetryBackoff+min(time.Duration(s.failures)*time.Second, longestSuspicion)))
	}
}

func (s *suspicion) expire(*Core) { s.offer.SetFailures(0) }

func (c *Core) trust(o *offer) {
	if s := &o.suspicion; s.failures > 0 {
		s.failures = 0
		o.SetFailures(0)
		c.timers.Stop(&s.timer)
	}
}
