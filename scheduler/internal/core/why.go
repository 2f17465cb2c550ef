package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const awaitingWorkers = "the queue has a new owner, which is waiting for its workers to say hello"

// why says what a pending job waits for. It asks what dispatch asks, and names
// first the causes that will not pass by themselves.
func (c *Core) why(j *job) string {
	if parent := j.unmetNeed(); parent != nil {
		return fmt.Sprintf("it needs step %q, which is %s", parent.job.options().Step, parent.state.Word())
	}
	if j.delay != nil {
		return c.whyDelayed(j)
	}
	kind, r, t := j.kind, j.lane.route, j.lane.tenant
	held, beyond := c.holdOn(kind), c.beyondQuota(kind.name, t.name, r.ask)
	if held != heldPaused && !r.staffed() {
		return c.whyUnstaffed(r)
	}
	switch unfit := c.whyUnfit(r); {
	case held == heldPaused:
		return c.whyHeld(kind, held)
	case beyond != nil:
		return beyond.Error()
	case unfit != "" && held != heldUndescribed:
		return unfit
	case held != notHeld:
		return c.whyHeld(kind, held)
	case j.key.full():
		return fmt.Sprintf("%s with the concurrency key %q, and key_concurrency is %d: raise it with `muster type set %s key_concurrency=N`",
			areRunning(j.key.running), j.key.name, kind.policy.KeyConcurrency, kind.name)
	case t.atLimit() && !kind.service():
		return fmt.Sprintf("%s for tenant %q, and its max_running is %d: raise it with `muster %s max_running=N`",
			areRunning(t.running-t.services), t.name, t.settings.MaxRunning, tenantSet(t.name))
	}
	return cmp.Or(c.whyOverQuota(j), c.whyNoRoom(j))
}

// tenantSet spells a command, with the tenant's name only if that is safe to paste in a shell.
func tenantSet(name string) string {
	if subjects.CheckName("tenant", name) != nil {
		name = "NAME"
	}
	return "tenant set " + name
}

func areRunning(n int) string {
	if n == 1 {
		return "1 job is running"
	}
	return fmt.Sprintf("%d jobs are running", n)
}

func (c *Core) until(at int64) string {
	return fmt.Sprintf("%s, in %s", time.Unix(0, at).UTC().Format(time.RFC3339), spelling.Roughly(time.Duration(max(at-c.now, 0))))
}

func (c *Core) whyDelayed(j *job) string {
	switch j.status.GetDelay() {
	case pb.Delay_DELAY_BACKOFF:
		if last := j.lastAttempt(); j.kind.policy.RetryLimit == settings.Unlimited {
			return fmt.Sprintf("it starts again at %s (retry_backoff), as attempt %d failed: %s", c.until(j.since()), last.GetNumber(), limits.Clip(last.GetError(), limits.Note))
		}
		return fmt.Sprintf("attempt %d failed, and retry %d of %d waits until %s (retry_backoff)",
			j.lastAttempt().GetNumber(), j.status.Failures, j.kind.policy.RetryLimit, c.until(j.since()))
	case pb.Delay_DELAY_SNOOZE:
		return "its handler snoozed it until " + c.until(j.since())
	}
	return "it is delayed until " + c.until(j.since())
}

func (c *Core) whyUnstaffed(r *route) string {
	switch {
	case r.kind.described() && c.awaitsWorkers():
		return awaitingWorkers
	case r.kind.executors == 0:
		return c.whyHeld(r.kind, heldUndescribed)
	}
	var labels []string
	for _, name := range slices.Sorted(maps.Keys(r.require)) {
		labels = append(labels, name+"="+r.require[name])
	}
	return fmt.Sprintf("no worker has the label %s (%s can run %s): start one with --label %s",
		strings.Join(labels, " and "), spelling.Count(r.kind.executors, "worker"), r.kind.name, strings.Join(labels, " --label "))
}

func (c *Core) whyHeld(kind *jobType, held hold) string {
	policy := &kind.policy
	switch held {
	case heldPaused:
		return fmt.Sprintf("the type %s is paused: resume it with `muster type resume %[1]s`", kind.name)
	case heldByConfig:
		return fmt.Sprintf("%s: set it with `muster type set %s config.NAME=VALUE`", kind.configProblem, kind.name)
	case heldForTurn:
		return c.whyNotTurn(kind)
	case heldByConcurrency:
		return fmt.Sprintf("%s of the type %s, and its global_execution_concurrency is %d: raise it with `muster type set %[2]s global_execution_concurrency=N`",
			areRunning(kind.attempts()), kind.name, policy.GlobalConcurrency)
	case heldByRate:
		return fmt.Sprintf("the type %s has reached its rate_limit of %s, and the next job can start at %s: raise it with `muster type set %[1]s rate_limit=N/1m`",
			kind.name, policy.RateLimit, c.until(c.rateOpensAt(kind)))
	}
	if kind.executors > 0 || len(kind.detectors) > 0 && !kind.described() {
		return cmp.Or(kind.rejection, fmt.Sprintf("a worker offers the type %s, and has yet to describe it", kind.name))
	}
	return fmt.Sprintf("no worker offers the type %q: start one with `muster worker run`%s", kind.name, c.suggestType(kind.name))
}

func (c *Core) whyNotTurn(kind *jobType) string {
	g := kind.group
	if c.rateLimited(kind) {
		return c.whyHeld(kind, heldByRate)
	}
	holder := g.holder
	if holder == kind || !g.inTurn {
		at := slices.IndexFunc(g.members, func(member *jobType) bool { return member != kind && (member.busy() || c.due(member)) })
		if at < 0 {
			return fmt.Sprintf("the turn of %s in the exclusive_group %s is about to begin", kind.name, g.name)
		}
		holder = g.members[at]
	}
	text := fmt.Sprintf("it is the turn of %s in the exclusive_group %s", holder.name, g.name)
	for _, r := range holder.runs.active {
		if !r.preview() && r.deadline() != never {
			return text + ", whose run ends at the latest at " + c.until(r.deadline()) + " (job_type_max_runtime)"
		}
	}
	return text
}

func (c *Core) whyRunWaits(r *run) string {
	kind := r.kind
	switch {
	case !kind.sound() && kind.described():
		return c.whyHeld(kind, heldByConfig)
	case !r.preview() && !kind.policy.Enabled:
		return c.whyHeld(kind, heldPaused)
	case len(kind.detectors) == 0:
		return "no worker has a detector for " + kind.name
	case kind.runs.detecting != nil:
		return "another detection of " + kind.name + " is under way"
	case !r.preview() && kind.group != nil && kind.midRun():
		return "an earlier run of " + kind.name + " has not ended"
	case !r.preview() && kind.group != nil && !c.mayDetect(kind):
		return c.whyNotTurn(kind)
	}
	return "it waits for a free detection slot"
}
