package core

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
)

// whyUnfit says why the fleet has no place for a route's jobs, however long they wait. It is "" if it has.
func (c *Core) whyUnfit(r *route) string {
	d := r.demand()
	var taking, inMode, suited, mostGPUs int
	for w := range r.candidates {
		if !w.takesWork() {
			continue
		}
		if taking++; w.offers[r.kind].service != d.service || !w.inModeFor(d) {
			continue
		}
		if inMode, mostGPUs = inMode+1, max(mostGPUs, len(w.hello.Gpus)); w.suits(r.kind, d) {
			suited++
		}
	}
	switch {
	case suited >= d.workers():
		return ""
	case c.awaitsWorkers():
		return awaitingWorkers
	case taking == 0:
		return "every worker that could run it is draining or does not answer: start another with `muster worker run`"
	case inMode == 0 && d.service:
		return "no worker that offers it takes services: start one with --service-slots, or use `muster worker mode ID both`"
	case inMode == 0:
		return "every worker that offers it takes only services: use `muster worker mode ID both`"
	case mostGPUs < d.gpus:
		return fmt.Sprintf("it can never fit the present fleet: it needs %s on one worker, and the most that any has is %d", spelling.Count(d.gpus, "GPU"), mostGPUs)
	}
	return fmt.Sprintf("it can never fit the present fleet: it needs %s, and only %d could run it; it holds up no other job", d, suited)
}

// A census counts the workers that suit a route, by what keeps each from taking a job now.
type census struct {
	suited, slots, full, lackGPUs, policyCapped, handlerCap, unusable, ready int
	// claimant has reserved room on one that is otherwise ready.
	claimant *lane
	// refusal is what one that is unusable has said.
	refusal string
	// kept names those where the job's own lane has.
	kept []string
}

func (c *Core) takeCensus(l *lane) (n census) {
	kind, d := l.route.kind, l.route.demand()
	for w := range l.route.candidates {
		if !w.suits(kind, d) {
			continue
		}
		if n.suited, n.slots = n.suited+1, n.slots+w.slotsFor(d); w.claimant == l {
			n.kept = append(n.kept, w.id)
		}
		switch o := w.offers[kind]; {
		case w.freeFor(d) == 0:
			n.full++
		case w.freeGPUs() < d.gpus:
			n.lackGPUs++
		case o.atPolicyCap():
			n.policyCapped++
		case o.atHandlerCap():
			n.handlerCap = o.handlerCap
		case !c.usable(o):
			n.unusable, n.refusal = n.unusable+1, cmp.Or(n.refusal, o.refusal)
		case w.claimant != l && !c.takes(w, kind, d):
			n.claimant = w.claimant
		default:
			n.ready++
		}
	}
	slices.Sort(n.kept)
	return n
}

func (c *Core) whyNoRoom(j *job) string {
	kind, d, n := j.kind, j.lane.route.demand(), c.takeCensus(j.lane)
	switch {
	case j.lane.aside == &c.reservations.lanes && j.lane.best() != j:
		return fmt.Sprintf("it is behind job %s, for which room is being reserved", j.lane.best().id)
	case len(n.kept) > 0:
		return fmt.Sprintf("it needs %s, and %d have room now; room is reserved for it on %s as the jobs there end", d, n.ready, limits.Clip(strings.Join(n.kept, ", "), limits.Note))
	case n.claimant != nil && n.claimant.aside != nil:
		return fmt.Sprintf("what is free is reserved for job %s, which needs %s", n.claimant.best().id, n.claimant.route.demand())
	case n.full == n.suited && d.service:
		return fmt.Sprintf("all service slots are full (%d on %s that can run it): stop a service, add workers, or raise their --service-slots", n.slots, spelling.Count(n.suited, "worker"))
	case n.full == n.suited:
		return fmt.Sprintf("all slots are full (%d on %s that can run it): add workers, or raise their --slots%s", n.slots, spelling.Count(n.suited, "worker"), c.placeInLine(j))
	case d.gpus > 0 && len(c.prospects(j.lane.route)) < d.workers():
		return fmt.Sprintf("it needs %s, and services hold too much for that: stop one, or add workers", d)
	case n.policyCapped > 0:
		return fmt.Sprintf("each worker with a free slot is at the per_worker_execution_concurrency of %d: raise it with `muster type set %s per_worker_execution_concurrency=N`",
			kind.policy.PerWorkerConcurrency, kind.name)
	case n.handlerCap > 0:
		return fmt.Sprintf("each worker with a free slot is at its handler's own limit of %d at once: add workers, or raise the handler's concurrency", n.handlerCap)
	case n.unusable > 0:
		return cmp.Or(kind.rejection, n.refusal, "the workers with a free slot have just started or just turned a job down, and will be asked within a second")
	case n.ready < d.workers():
		return fmt.Sprintf("it needs %s, and %d of the %d that could run it have room now", d, n.ready, n.suited)
	}
	return "it is about to start"
}

func (c *Core) placeInLine(j *job) string {
	t, r := j.lane.tenant, j.lane.route
	first := c.ready.top()
	if len(r.parked) > 0 {
		first = r.parked.top().tenant
	}
	var text string
	if first != nil && first != t {
		text = fmt.Sprintf("; it is the turn of tenant %q (weight %g, against %g for %q)", first.name, first.settings.Weight, t.settings.Weight, t.name)
	}
	if best := j.lane.tracks.top(); best != nil && best.buckets.top().head == j {
		return text + "; it is first in its tenant's line"
	}
	return text + fmt.Sprintf("; its tenant has %s pending, and its priority with aging is %.1f", spelling.Count(t.live-t.running, "job"), c.effectivePriority(j))
}
