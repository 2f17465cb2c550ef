package core

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/why"
)

const awaitingWorkers = "the queue has a new owner, which is waiting for its workers to say hello"

// An audience is who asks about a caller's job. With ownOnly, it may know nothing of other callers' jobs and tenants.
type audience struct {
	caller  string
	ownOnly bool
}

func (a audience) mayKnow(caller string) bool { return !a.ownOnly || caller == a.caller }

// whyPending says what a job waits for, and for how long it may.
func (c *Core) whyPending(j *job, to audience) string {
	text := c.whatHolds(j, to)
	if at := expiresAt(j); at != never && at > c.step.Now {
		text += "; unless it has started, it expires at " + why.Until(c.step.Now, at)
	}
	return text
}

// whyOutOfLine says which other jobs one waits for, or that it is being canceled. It is "" if neither is so.
func (c *Core) whyOutOfLine(j *job, to audience) string {
	verdict, need := j.Verdict()
	name := func(other *job) string {
		if to.mayKnow(other.Caller()) {
			return fmt.Sprintf("job %s, which is %s", other.ID, other.State().Word())
		}
		return othersJob
	}
	switch doom := c.doomOf(j); {
	case j.Live.run != nil && j.Live.run.Closing():
		return "it is being canceled with its run"
	case doom != nil:
		return "it is being canceled: " + doom.reason
	case j.HasChildren():
		return whyParentWaits(c.jobs.ChildrenOf(j.Entry))
	case j.IsThen() && j.Siblings().Held():
		return "the other children of its parent are being retried"
	case need != nil:
		return fmt.Sprintf("it needs step %q, which is %s", need.NameInFamily(), need.State().Word())
	case verdict == jobs.MustWait:
		return fmt.Sprintf("it runs after the other children of job %s, and %d of those %d have yet to end", j.Siblings().Name, j.Siblings().Counts.Live()-1, j.Siblings().Total()-1)
	case j.Leader() != nil:
		return "it has the same dedupe key as " + name(j.Leader()) + ", and runs after that (on_duplicate)"
	case c.earlierOfKey(j) != nil:
		return fmt.Sprintf("jobs with the concurrency key %q run in order (key_ordered), and the first is %s", j.Options().ConcurrencyKey, name(c.earlierOfKey(j)))
	}
	return ""
}

// whatHolds asks placement what dispatch does, and puts the answer into words.
func (c *Core) whatHolds(j *job, to audience) string {
	t := c.typeOf(j)
	switch other := c.whyOutOfLine(j, to); {
	case other != "":
		return other
	case j.Live.Delayed():
		return whyDelayed(j, t, c.step.Now)
	case !j.Live.Ready():
		return "it is about to join the line"
	}
	asked := j.Live.Placement()
	o, when := c.fleet.Explain(&asked)
	all := c.fleet.Reservations()
	// Check would find a job's own reservation in its way.
	if at := slices.IndexFunc(all, func(r *placement.Reservation) bool { return r.Ordinal == j.Ordinal }); at >= 0 && when == placement.Now && o.Cause >= placement.OverQuota {
		if o = all[at].Quota; !o.Blocks() {
			earlier := slices.IndexFunc(all[:at], func(r *placement.Reservation) bool {
				return slices.ContainsFunc(all[at].Offers, func(offer *placement.Offer) bool { return r.On(offer.Worker) })
			})
			if earlier < 0 {
				return why.Reserved(all[at], "")
			}
			return why.Reserved(all[at], c.holderOf(all[earlier], to))
		}
	}
	if other := c.fleet.ReservationIn(&o, &asked); other != nil {
		holder := c.holderOf(other, to)
		if holder != othersJob {
			holder += ", which needs " + why.Need(&other.Need)
		}
		return why.Behind(&o, holder)
	}
	if t.OutOfTurn && when == placement.Now && o.OnWorkers() && t.detection.Rival() != nil && c.types[t.detection.Rival().Name].Running > 0 {
		// The room may well be what the other type holds, and it could not start beside that anyway.
		o.Cause = placement.OutOfTurn
	}
	switch {
	case !o.Blocks():
		return "it is about to start"
	case o.Cause <= placement.OutOfTurn || o.Cause == placement.TypeRate:
		return c.whyHeld(t, o.Cause)
	case o.Cause == placement.OverQuota && when == placement.Ever:
		return "it can never fit a quota: " + why.Quota(&o, c.config.Queue)
	case o.Cause == placement.OverQuota:
		return why.Quota(&o, c.config.Queue)
	case o.Cause == placement.KeyConcurrency && t.policy.KeyOrdered:
		return fmt.Sprintf("a job with the concurrency key %q is running, and with key_ordered they run one at a time", asked.Key.Name)
	case !o.OnWorkers():
		return why.Limit(&o, &asked)
	case when == placement.Ever && c.awaited > 0:
		return awaitingWorkers
	case t.Executors == 0:
		return c.whyHeld(t, placement.Undescribed)
	case o.Cause == placement.Barred && o.Able == 0:
		return c.workers[o.Worker.ID].offers[t].whyBarredTo(to)
	case when == placement.Ever:
		return why.Unfit(&o, &asked) + t.whoIsBarred(to)
	case when == placement.Eventually:
		return why.Services(&o, &asked)
	case o.Cause == placement.NotReady:
		nearest := c.workers[o.Worker.ID].offers[t]
		var refusal string
		if to.mayKnow(nearest.refusedFor) {
			refusal = nearest.refusal
		}
		return cmp.Or(nearest.rejection, refusal, "the workers with a free slot have just started or just turned a job down, and will be asked within a second")
	case o.Cause == placement.Suspect:
		return fmt.Sprintf("it is a retry, and waits for room on another worker than %s, where the last %s of %s failed",
			o.Worker.ID, spelling.Count(c.workers[o.Worker.ID].offers[t].suspicion.failures, "attempt"), t.Name)
	}
	return why.NoRoom(&o, &asked) + c.placeInLine(j, to) + t.whoIsBarred(to)
}

func (t *jobType) whoIsBarred(to audience) string {
	if t.barred == nil {
		return ""
	}
	return "; " + t.barred.whyBarredTo(to)
}

// whyBarredTo keeps back a worker's own words if another caller's job led to them.
func (o *offer) whyBarredTo(to audience) string {
	if o.misfit() != "" || to.mayKnow(o.refusedFor) {
		return o.whyBarred()
	}
	return fmt.Sprintf("worker %s cannot start jobs of %s at present, and an operator can see why with `muster worker list`", o.worker.ID, o.jobType.Name)
}

const othersJob = "another caller's job"

// holderOf names the job that room is reserved for.
func (c *Core) holderOf(r *placement.Reservation, to audience) string {
	if e := c.jobs.ByOrdinal(r.Ordinal); e != nil && to.mayKnow(e.Caller()) {
		return "job " + e.ID
	}
	return othersJob
}

// reservedFor is "" for a job that was forgotten in this very step.
func (c *Core) reservedFor(r *placement.Reservation) string {
	if e := c.jobs.ByOrdinal(r.Ordinal); e != nil {
		return e.ID
	}
	return ""
}

func (c *Core) placeInLine(j *job, to audience) (text string) {
	t, standing := j.Live.Tenant(), c.line.StandingOf(&j.Live.Job)
	if first := standing.Turn; first != nil && to.ownOnly {
		text = "; it is the turn of another tenant"
	} else if first != nil {
		text = fmt.Sprintf("; it is the turn of tenant %q (weight %g, against %g for %q)", first.Name, first.Weight(), t.Weight(), t.Name)
	}
	if standing.Ahead == 0 {
		return text + "; it is first in its tenant's line"
	}
	ahead := spelling.Count(standing.Ahead, "job")
	if standing.Ahead == line.MostAhead {
		ahead = "at least " + ahead
	}
	return text + fmt.Sprintf("; it is behind %s of its tenant, and its priority with aging is %.1f", ahead, c.line.Priority(&j.Live.Job))
}

func whyDelayed(j *job, t *jobType, now int64) string {
	until, last := why.Until(now, j.Since()), j.LastAttempt()
	switch delay := j.Status().GetDelay(); {
	case delay == pb.Delay_DELAY_BACKOFF && retryLimit(j, &t.policy) == settings.Unlimited:
		return fmt.Sprintf("it starts again at %s (retry_backoff), as attempt %d failed: %s", until, last.GetNumber(), limits.ClipMiddle(api.PlainText(last.GetError()), limits.Note))
	case delay == pb.Delay_DELAY_BACKOFF:
		return fmt.Sprintf("attempt %d failed, and retry %d of %d waits until %s (retry_backoff)", last.GetNumber(), j.Status().Failures, retryLimit(j, &t.policy), until)
	case delay == pb.Delay_DELAY_SNOOZE:
		return "its handler snoozed it until " + until
	case delay == pb.Delay_DELAY_PAYLOAD:
		return "its payload could not be read from NATS, as when a node is down, so it is tried again at " + until
	case delay == pb.Delay_DELAY_STOPPING:
		return "an earlier attempt is still stopping, and this waits for it until " + until + " at most (stop_timeout)"
	}
	return "it is delayed until " + until
}

// whyHeld explains what holds back every job of a type.
func (c *Core) whyHeld(t *jobType, cause placement.Cause) string {
	switch {
	case cause == placement.Paused:
		return fmt.Sprintf("the type %s is paused: resume it with `muster type resume %[1]s`", t.Name)
	case cause == placement.BadConfig:
		return fmt.Sprintf("%s: set it with `muster type set %s config.NAME=VALUE`", t.leading.problem, t.Name)
	case cause == placement.OutOfTurn:
		return c.whyNotTurn(t)
	case cause == placement.TypeRate:
		return fmt.Sprintf("the type %s has reached its rate_limit of %s, and the next job can start at %s: raise it with `muster type set %[1]s rate_limit=N/1m`",
			t.Name, t.policy.RateLimit, why.Until(c.step.Now, t.Rate.OpensAt()))
	case t.Executors > 0 || len(t.detectors) > 0 && !t.described():
		return cmp.Or(t.rejection, fmt.Sprintf("a worker offers the type %s, and has yet to describe it", t.Name))
	}
	return fmt.Sprintf("no worker offers the type %q: start one with `muster worker run`%s", t.Name, c.suggestType(t.Name))
}

func (c *Core) whyNotTurn(t *jobType) string {
	group, rival := t.detection.Group(), t.detection.Rival()
	switch {
	case group == nil:
		return "it is about to start"
	case rival == nil:
		return fmt.Sprintf("the turn of %s in the exclusive_group %s is about to begin", t.Name, group.Name)
	}
	text := fmt.Sprintf("it is the turn of %s in the exclusive_group %s", rival.Name, group.Name)
	for _, r := range rival.Active() {
		if !r.Preview() && r.Deadline() != never {
			return text + ", whose run ends at the latest at " + why.Until(c.step.Now, r.Deadline()) + " (job_type_max_runtime)"
		}
	}
	return text
}

func (c *Core) whyRunWaits(r *detection.Run) string {
	t := c.types[r.Type.Name]
	switch {
	case !t.sound() && t.described():
		return c.whyHeld(t, placement.BadConfig)
	case !r.Preview() && !t.policy.Enabled:
		return c.whyHeld(t, placement.Paused)
	case len(t.detectors) == 0:
		return "no worker has a detector for " + t.Name
	case !slices.ContainsFunc(t.detectors, (*offer).configured) && t.detectors[0].edition != nil:
		return t.detectors[0].whyBarred()
	case r.Type.Detecting != nil:
		return "another detection of " + t.Name + " is under way"
	case !r.Preview() && r.Type.Group() != nil && r.Type.MidRun():
		return "an earlier run of " + t.Name + " has not ended"
	case !r.Preview() && !r.Type.MayDetect():
		return c.whyNotTurn(t)
	}
	return "it waits for a free detection slot"
}
