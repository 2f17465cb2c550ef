package core

import (
	"cmp"
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/subjects"
)

const (
	hintPause = 200 * time.Millisecond
	// Hints look at the first hintDepth jobs of hintWidth lines, and try hintTries pairs of a job and a worker.
	hintWidth, hintDepth = 32, 256
	hintTries            = 50_000
)

// hints tell busy workers of the jobs at the front of the line, a different one each.
// A job goes to the worker that was told of it only if that has room at its turn.
type hints struct {
	// takers are the workers that want any.
	takers ordered.Set[*worker]
	of     map[*job]*worker
	nextAt int64
}

func (h *hints) forget(j *job) {
	if w := h.of[j]; w != nil {
		w.hinted, j.Live.Prefer.Prepared = nil, ""
		delete(h.of, j)
	}
}

func (c *Core) sendHints() {
	if c.hints.takers.Len() == 0 || c.line.Ready() == 0 {
		return
	}
	if c.step.Now < c.hints.nextAt {
		c.step.WakeBy(c.hints.nextAt)
		return
	}
	c.hints.nextAt = c.step.After(hintPause)
	// The worker that was given work longest ago is likely to be free first.
	untold := slices.DeleteFunc(slices.Clone(c.hints.takers.Items()), func(w *worker) bool { return w.hinted != nil || w.attempts.oldest == nil })
	slices.SortFunc(untold, func(a, b *worker) int { return cmp.Compare(a.LastUsed(), b.LastUsed()) })

	front := c.line.Front(hintWidth, min(c.hints.takers.Len(), hintDepth))
	for tries := hintTries; len(front) > 0 && len(untold) > 0 && tries > 0; front = front[1:] {
		jobs := front[0]
		if j := c.jobOf(jobs[0]); c.hints.of[j] == nil {
			t, asked := c.typeOf(j), jobs[0].Placement()
			at := slices.IndexFunc(untold, func(w *worker) bool {
				tries--
				return w.CouldRun(&asked) && w.offers[t].prewarms && w.offers[t].configured()
			})
			if at < 0 || c.fleet.Check(&asked, placement.Question{When: placement.Eventually}).Cause != placement.None {
				continue
			}
			c.hint(j, t, untold[at])
			untold = slices.Delete(untold, at, at+1)
		}
		if len(jobs) > 1 {
			front = append(front, jobs[1:])
		}
	}
}

func (c *Core) hint(j *job, t *jobType, w *worker) {
	if c.hints.of == nil {
		c.hints.of = map[*job]*worker{}
	}
	c.hints.of[j], w.hinted = w, j
	j.Live.Prefer = &placement.Preference{Avoid: j.Status().GetAvoidWorker(), Prepared: w.ID, Labels: j.Options().GetPrefer()}
	c.out.send(subjects.Prewarm, t, w, &pb.Prewarm{
		Epoch: c.config.Epoch, Config: w.offers[t].edition.config, Context: c.record.Context, Instance: w.instance,
		Job: j.ID, Payload: j.Payload, Tenant: j.GivenTenant(), Sensitive: w.offers[t].edition.sensitive, DescriptorDigest: w.offers[t].edition.digest,
	})
	if j.Stored() != nil {
		c.out.Messages[len(c.out.Messages)-1].Stored = []*pb.StoredPayload{j.Stored()}
	}
}
