package core

import (
	"maps"
	"slices"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A worker that has reloaded its types says hello again. For each type that it has added or
// changed, that counts as a start: at an equal version, the new descriptor leads.

// reloads are those of one instance of a worker.
type reloads struct {
	// count is the highest that a capability has named.
	count uint32
	// at is when each type's reloaded descriptor came. Commits share it, so it is replaced and never changed.
	at map[string]int64
}

func (r reloads) isNews(capability *pb.Capability) bool { return capability.Reload > r.count }

// noteReloads takes the hello of a worker that has just been enrolled.
func (c *Core) noteReloads(w *worker) {
	w.noteReloadError(w.hello.ReloadError)
	if !slices.ContainsFunc(w.hello.Capabilities, w.reloads.isNews) {
		return
	}
	c.lastJoin = max(c.lastJoin+1, c.step.Now)
	next := reloads{at: map[string]int64{}}
	for _, capability := range w.hello.Capabilities {
		if w.reloads.isNews(capability) {
			o := w.offers[c.types[capability.Type]]
			o.reloaded, o.rejection = true, ""
			next.count, next.at[capability.Type] = max(next.count, capability.Reload), c.lastJoin
		} else if at, found := w.reloads.at[capability.Type]; found {
			next.at[capability.Type] = at
		}
	}
	w.removedTypes = slices.DeleteFunc(slices.Clone(w.removedTypes), func(name string) bool { return next.at[name] != 0 })
	// A question about the earlier descriptors may get no answer.
	w.reloads, w.describing = next, false
	c.saveWorker(w, false)
}

func (w *worker) noteReloadError(text string) { w.reloadError = limits.Clip(text, limits.Error) }

func (c *Core) restoreReloads(w *worker, record *pb.WorkerRecord) {
	w.reloads = reloads{count: record.Reloads, at: record.ReloadedAt}
	for at := range maps.Values(record.ReloadedAt) {
		c.lastJoin = max(c.lastJoin, at)
	}
}

// cameAt is when the worker brought its descriptor.
func (o *offer) cameAt() int64 { return max(o.worker.joinedAt, o.worker.reloads.at[o.jobType.Name]) }

// precedesReload reports whether the attempt may run under an earlier descriptor than its worker has now.
func (a *attempt) precedesReload() bool {
	return a.StartedAt <= a.offer.worker.reloads.at[a.offer.jobType.Name]
}

// terms keep for attempts the policy defaults that they began with, so that a reload with a
// shorter timeout ends none of them. What an operator saves still applies. They are not stored.
type terms struct {
	// descriptor is nil until a reloaded one takes the lead from it.
	descriptor *pb.Descriptor
	// policy is what it makes of the values in record.
	policy settings.Policy
	record *pb.TypeRecord
}

func (t *jobType) presentTerms() *terms {
	if t.terms == nil {
		t.terms = &terms{}
	}
	return t.terms
}

// closeTerms comes before the leading descriptor is replaced.
func (t *jobType) closeTerms() {
	t.presentTerms().descriptor = t.record.TypeDescriptor
	t.terms = nil
}

func (kept *terms) policyOf(t *jobType) *settings.Policy {
	if kept.descriptor == nil {
		return &t.policy
	}
	if kept.record != t.record {
		kept.record = t.record
		kept.policy, _ = settings.Policies.Resolve(t.record.Policy, settings.Described(kept.descriptor))
	}
	return &kept.policy
}
