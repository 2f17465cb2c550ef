package core

import (
	"cmp"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/meter"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// A jobType joins what each part of the core keeps of one.
type jobType struct {
	line.Type
	detection *detection.Type
	meter     *meter.Type
	record    *pb.TypeRecord

	// These follow from the record.
	policy   settings.Policy
	settings []*pb.Setting
	leading  edition
	// hiddenDefaults has a warning for each changed default that a saved value hides.
	hiddenDefaults []string
	// terms are those of the attempts that start now.
	terms *terms

	// enrolled has the offers of the workers that are here. The rest follow from them, at the next review.
	enrolled                    ordered.Set[*offer]
	unreviewed, editionsChanged bool
	editions                    []*edition
	// rejection is what is wrong with a worker's descriptor, and barred is an offer that gets no jobs.
	rejection string
	barred    *offer
	// fitUntil is how long a worker that has left is expected back.
	fitUntil int64

	// offers counts the workers that know the type, and schedules those that submit it.
	offers, schedules int
	detectors         []*offer

	patience       patience
	lastStartAt    int64
	failuresInARow int
	// submitter is the caller of its first live job, and idleSince when it was last found to have no use.
	submitter string
	idleSince int64
	// removal is set while its jobs are being canceled for that.
	removal *pb.Removal

	unsavedRecord bool
	// unsavedStarts is what the journal lacks of the rate limit's window.
	unsavedStarts *pb.Ledger
}

func (t *jobType) described() bool { return t.record.TypeDescriptor != nil }

// sound reports whether workers can be given the type's config.
func (t *jobType) sound() bool { return t.described() && !t.misconfigured() }

func (t *jobType) configured() bool {
	return t.described() || len(t.record.Policy)+len(t.record.Values) > 0
}

func (c *Core) typeNamed(name string) *jobType {
	t := c.types[name]
	if t != nil {
		return t
	}
	t = &jobType{record: &pb.TypeRecord{Name: name}, meter: c.meters.Type(name, false)}
	t.Name, t.detection = name, c.detection.NewType(name, t.meter)
	c.types[name] = t
	at, _ := slices.BinarySearchFunc(c.typeOrder, name, func(t *jobType, name string) int { return cmp.Compare(t.Name, name) })
	c.typeOrder = slices.Insert(c.typeOrder, at, t)
	c.applyRecord(t)
	return t
}

func (c *Core) meterAsOffered(t *jobType) {
	t.meter = c.meters.Type(t.Name, true)
	t.detection.Meter = t.meter
}

func (c *Core) findType(name string) (*jobType, error) {
	if t := c.types[name]; t != nil && c.inUse(t) {
		return t, nil
	}
	return nil, api.Errorf(api.ErrNotFound, "there is no job type %.80q in queue %s%s", name, c.config.Queue, c.suggestType(name))
}

// saveType comes before something of a type is marked unsaved.
func (c *Core) saveType(t *jobType) {
	if !t.unsavedRecord && t.unsavedStarts == nil {
		c.changedTypes = append(c.changedTypes, t)
	}
}

// editRecord replaces a type's record with a copy that may be changed.
func (c *Core) editRecord(t *jobType) *pb.TypeRecord {
	old := t.record
	c.saveType(t)
	t.unsavedRecord, t.record = true, &pb.TypeRecord{
		Name: old.Name, TypeDescriptor: old.TypeDescriptor, DescriptorDigest: old.DescriptorDigest, DescriptorWhole: old.DescriptorWhole,
		Policy: old.Policy, Values: old.Values, DescribedAt: old.DescribedAt, Revision: old.Revision, Sensitive: old.Sensitive, Unchecked: old.Unchecked,
		FormerDefaults: old.FormerDefaults,
	}
	return t.record
}

// applyRecord makes a type's record take effect, on running work too.
func (c *Core) applyRecord(t *jobType) {
	old, descriptor := t.policy, t.record.TypeDescriptor
	t.policy, t.settings = settings.Policies.Resolve(t.record.Policy, settings.Described(descriptor))
	t.settings, t.unreviewed = slices.Concat(t.settings, t.resolveEditions(), t.resolveUnchecked()), true
	t.hiddenDefaults, c.ahead.outdated = t.describeHiddenDefaults(c.config.Queue), true
	if t.Hold = c.holdOn(t); t.applyLimits() {
		c.line.Revise(&t.Type)
	}
	if old.KeyOrdered != t.policy.KeyOrdered && c.jobs.CountsOf(t.Name).Live() > 0 {
		c.reconsiderKeys(t)
	}
	t.detection.Configure(&t.policy, t.record.DescribedAt)
	for _, r := range t.detection.Active() {
		c.followRun(c.runs[r.Summary().Id])
	}
	timeouts := func(p *settings.Policy) [5]int64 {
		return [...]int64{int64(p.ExecutionTimeout), int64(p.StopTimeout), int64(p.ProgressTimeout), int64(p.AcceptanceTimeout), int64(p.GangTimeout)}
	}
	if t.Running > 0 && timeouts(&old) != timeouts(&t.policy) {
		c.step.Defer(eachOf(c.workers, func(w *worker, budget *int) {
			for a := range w.attempts.all {
				if a.job != nil && a.offer.jobType == t {
					c.watch(a)
				}
			}
			*budget -= 1 + len(w.attempts.byToken)/16
		}))
	}
}

func (c *Core) holdOn(t *jobType) placement.Cause {
	switch {
	case !t.policy.Enabled:
		return placement.Paused
	case !t.described():
		return placement.Undescribed
	// A worker that is awaited may have an edition that fits.
	case t.misconfigured() && c.awaited == 0:
		return placement.BadConfig
	}
	return placement.None
}

// applyLimits tells placement of the policy. It reports a change that jobs which were held back may not notice by themselves.
func (t *jobType) applyLimits() (revised bool) {
	p, old := &t.policy, t.Type.Type
	t.Service, t.Defaults = t.record.TypeDescriptor.GetService(), placement.Need{Nodes: p.Nodes, Each: resource.OfAmounts(p.Request)}
	t.Defaults.Each.GPUs = int64(p.GPUs)
	t.Concurrency, t.PerWorker, t.KeyConcurrency = p.GlobalConcurrency, p.PerWorkerConcurrency, p.KeyConcurrency
	if p.KeyOrdered {
		// A job that is retried by hand comes first again, and must not start beside a later one.
		t.KeyConcurrency = 1
	}
	t.Rate.Most, t.Rate.Per = int(p.RateLimit.Count), p.RateLimit.Per
	t.Quota, t.TenantQuota = resource.OfQuota(p.Quota), resource.OfQuota(p.TenantQuota)
	return t.Service != old.Service || t.Defaults.Nodes != old.Defaults.Nodes || !t.Defaults.Each.Equal(&old.Defaults.Each) ||
		t.KeyConcurrency != old.KeyConcurrency || old.TenantQuota != nil
}
