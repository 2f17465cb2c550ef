package core

import (
	"cmp"
	"slices"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
)

// The records of a type that a step can leave unsaved.
const (
	typeRecord = 1 << iota
	detectionRecord
	ledgerRecord
)

type jobType struct {
	name    string
	record  *pb.TypeRecord
	unsaved int

	// These follow from the record.
	policy        settings.Policy
	settings      []*pb.Setting
	config        string
	configProblem string
	cron          *settings.Cron
	group         *group
	// rejection is what was wrong with the last descriptor that a worker gave.
	rejection string

	counts   counts
	meter    *meter
	routes   map[string]*route
	keys     map[string]*concurrencyKey
	liveKeys map[string]*job
	ledger   ledger
	// estimate is how long a job takes, in seconds.
	estimate float64
	measured bool

	pools []*pool
	// offers counts the workers that know the type, and executors those that can run it.
	offers, executors int
	detectors         []*offer

	detection *pb.DetectionRecord
	// dueAt is when the interval or the schedule next calls for a detection.
	dueAt int64
	runs  typeRuns
	// schedules counts those that submit the type.
	schedules int
}

func (kind *jobType) described() bool { return kind.record.TypeDescriptor != nil }

func (kind *jobType) service() bool { return kind.record.TypeDescriptor.GetService() }

func (kind *jobType) attempts() int { return int(kind.counts[assigned] + kind.counts[running]) }

// sound reports whether workers can be given the type's config.
func (kind *jobType) sound() bool { return kind.described() && kind.configProblem == "" }

func (c *Core) typeNamed(name string) *jobType {
	kind := c.types[name]
	if kind != nil {
		return kind
	}
	kind = &jobType{
		name: name, record: &pb.TypeRecord{Name: name}, detection: &pb.DetectionRecord{Type: name}, estimate: firstEstimate, meter: c.meterFor(name),
		routes: map[string]*route{}, keys: map[string]*concurrencyKey{}, liveKeys: map[string]*job{},
		ledger: ledger{taken: map[uint64]struct{}{}, cooling: map[uint64]int64{}},
	}
	c.types[name] = kind
	at, _ := slices.BinarySearchFunc(c.typeOrder, name, func(t *jobType, name string) int { return cmp.Compare(t.name, name) })
	c.typeOrder = slices.Insert(c.typeOrder, at, kind)
	c.applyRecord(kind)
	return kind
}

// dropUnusedTypes lets a misspelled name go with its last job.
func (c *Core) dropUnusedTypes() {
	c.typeOrder = slices.DeleteFunc(c.typeOrder, func(kind *jobType) bool {
		unused := kind.offers == 0 && !kind.configured() && kind.counts == counts{} && len(kind.runs.active) == 0 && kind.schedules == 0
		if unused {
			delete(c.types, kind.name)
			for _, r := range slices.Concat(kind.runs.good, kind.runs.failed, kind.runs.preview) {
				delete(c.runs, r.run().Id)
			}
		}
		return unused
	})
}

func (kind *jobType) configured() bool { return kind.described() || len(kind.record.Policy) > 0 }

func (c *Core) findType(name string) (*jobType, error) {
	if kind := c.types[name]; kind != nil {
		return kind, nil
	}
	return nil, api.Errorf(api.ErrNotFound, "there is no job type %.80q in queue %s%s", name, c.config.Queue, c.suggestType(name))
}

func (c *Core) roomForTypes(names ...string) error {
	fresh := map[string]bool{}
	for _, name := range names {
		if c.types[name] == nil {
			fresh[name] = true
		}
	}
	if len(fresh) > 0 && len(c.types)+len(fresh) > limits.Types {
		return api.Errorf(api.ErrFull, "queue %s has %d job types, and the limit is %d", c.config.Queue, len(c.types), limits.Types)
	}
	return nil
}

func (c *Core) saveType(kind *jobType, records int) {
	if kind.unsaved == 0 {
		c.changes.types = append(c.changes.types, kind)
	}
	kind.unsaved |= records
}

// applyRecord makes a type's record take effect, on running work too.
func (c *Core) applyRecord(kind *jobType) {
	old, descriptor := kind.policy, kind.record.TypeDescriptor
	kind.policy, kind.settings = settings.Policies.Resolve(kind.record.Policy, settings.Described(descriptor))
	c.eased = true
	config, values, err := form.Resolve(descriptor, kind.record.Values)
	kind.config, kind.settings, kind.configProblem = config, append(kind.settings, values...), ""
	if err != nil {
		kind.configProblem = err.Error()
	}
	kind.cron = nil
	if kind.policy.DetectionSchedule != "" {
		kind.cron, _ = settings.ParseCron(kind.policy.DetectionSchedule, kind.policy.DetectionTimeZone) // The table has checked both.
	}
	kind.planDetection()

	if old.ExclusiveGroup != kind.policy.ExclusiveGroup {
		c.regroup(kind)
	}
	if old.KeyConcurrency != kind.policy.KeyConcurrency {
		c.keyLimitChanged(kind)
	}
	for _, r := range kind.runs.active {
		c.watchRun(r)
	}
	if kind.attempts() == 0 {
		return
	}
	for _, w := range inOrder(c.workers) {
		for _, a := range inOrder(w.attempts) {
			if a.job != nil && a.offer.kind == kind {
				c.watch(a)
			}
		}
	}
}

// editRecord replaces a type's record with a copy that may be changed.
func (c *Core) editRecord(kind *jobType) *pb.TypeRecord {
	old := kind.record
	kind.record = &pb.TypeRecord{
		Name: old.Name, TypeDescriptor: old.TypeDescriptor, DescriptorDigest: old.DescriptorDigest,
		Policy: old.Policy, Values: old.Values, DescribedAt: old.DescribedAt, Revision: old.Revision,
	}
	c.saveType(kind, typeRecord)
	return kind.record
}
