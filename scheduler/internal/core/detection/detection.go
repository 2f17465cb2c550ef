// Package detection decides when a type's detector runs, which of its proposals become jobs,
// how a run ends, and whose turn it is in an exclusive group. It knows no workers, and jobs only by number.
package detection

import (
	"cmp"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/meter"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// A Queue has the runs and the groups of one.
type Queue struct {
	// Held stops scheduled detections, and not manual ones.
	Held bool
	// StartedFailing, if set, hears of the first detection in a row that fails.
	StartedFailing func(*Run)

	step       *step.Step
	runs       map[string]*Run
	lastSerial uint64
	groups     []*Group

	changedRuns  ordered.Set[*Run]
	changedTypes ordered.Set[*Type]
	stirred      []string
}

// New returns a Queue with no types.
func New(s *step.Step) *Queue { return &Queue{step: s, runs: map[string]*Run{}} }

// A Type is the detection of one job type.
type Type struct {
	Name   string
	Record *pb.DetectionRecord
	// Detecting is the run whose detector is at work, if any.
	Detecting *Run

	Meter *meter.Type

	queue  *Queue
	policy *settings.Policy
	cron   *settings.Cron
	// describedAt is when its schedule began to count, and dueAt when that or its interval next calls for a detection.
	describedAt, dueAt int64
	group              *Group
	ledger             ledger
	unsavedRecord      bool

	// Each list is oldest first. waiting are the active runs that have yet to get a detector,
	// and shown the manual ones whose proposals are kept.
	active, waiting, good, failed, previews, shown []*Run
}

// NewType needs a call of Configure.
func (q *Queue) NewType(name string, m *meter.Type) *Type {
	return &Type{Name: name, Record: &pb.DetectionRecord{Type: name}, queue: q, Meter: m}
}

// Configure makes a policy take effect.
func (t *Type) Configure(policy *settings.Policy, describedAt int64) {
	t.policy, t.describedAt, t.cron = policy, describedAt, nil
	if policy.DetectionSchedule != "" {
		t.cron, _ = settings.ParseStoredCron(policy.DetectionSchedule, policy.DetectionTimeZone) // The table has checked both.
	}
	t.plan()
	t.regroup()
}

// Drop forgets a type that has no active run.
func (t *Type) Drop() {
	for _, r := range slices.Concat(t.good, t.failed, t.previews) {
		delete(t.queue.runs, r.Summary().Id)
	}
}

// Reset makes a type that has no active run as good as new, in the records too.
func (t *Type) Reset() {
	t.Drop()
	t.Record, t.good, t.failed, t.previews, t.shown = &pb.DetectionRecord{Type: t.Name}, nil, nil, nil, nil
	t.ledger = ledger{cooled: t.ledger.cooled + len(t.ledger.coolingOrder)}
	t.news().ResetAll = true
	t.save()
}

// Active lists the runs that have not ended, oldest first.
func (t *Type) Active() []*Run { return t.active }

// Run is nil for one that is not kept.
func (q *Queue) Run(id string) *Run { return q.runs[id] }

// List returns the newest active runs, and the last good and failed ones.
func (t *Type) List(mostActive int) *pb.RunList {
	runs := slices.Concat(t.active[max(len(t.active)-mostActive, 0):], t.good, t.failed)
	slices.SortFunc(runs, func(a, b *Run) int { return cmp.Compare(b.Record.Serial, a.Record.Serial) })
	list := &pb.RunList{FollowUpDue: t.followUpDue() || t.Record.Repeat}
	for _, r := range runs {
		list.Runs = append(list.Runs, proto.CloneOf(r.Summary()))
	}
	return list
}

func (t *Type) save() {
	t.unsavedRecord = true
	t.queue.changedTypes.Add(t)
}

// Write adds what has changed to the step's commit. It returns the ids of the previews that have, which are not stored.
func (q *Queue) Write() (stirred []string) {
	for _, t := range q.changedTypes.Items() {
		commit := q.step.Commit()
		if t.unsavedRecord {
			commit.Detections = append(commit.Detections, proto.CloneOf(t.Record))
		}
		if t.ledger.news != nil {
			commit.Ledgers = append(commit.Ledgers, t.ledger.news)
		}
		t.unsavedRecord, t.ledger.news = false, nil
	}
	for _, r := range q.changedRuns.Items() {
		q.step.Commit().Runs = append(q.step.Commit().Runs, proto.CloneOf(r.Record))
	}
	stirred = q.stirred
	q.changedTypes, q.changedRuns, q.stirred = ordered.Set[*Type]{}, ordered.Set[*Run]{}, nil
	return stirred
}

// Restore takes the stored runs, once every type has been configured. It returns those that are active.
func (q *Queue) Restore(records map[string]*pb.RunRecord, typeNamed func(string) *Type) (active []*Run) {
	byEnd := func(a, b *pb.RunRecord) int {
		return cmp.Or(cmp.Compare(step.Instant(a.Run.FinishedAt), step.Instant(b.Run.FinishedAt)), cmp.Compare(a.Serial, b.Serial))
	}
	for _, record := range slices.SortedFunc(maps.Values(records), byEnd) {
		if r := typeNamed(record.Run.Type).addRun(record); r.Active() {
			active = append(active, r)
		}
	}
	for _, g := range q.groups {
		g.restoreTurn()
	}
	return active
}

// Sweep returns the work of writing all of a type's records again. That adds their size to bytes.
func (t *Type) Sweep(bytes *int64) step.Work {
	begun, ledger := false, t.sweepLedger(bytes)
	return func(budget *int) bool {
		if !begun {
			begun = true
			t.save()
			for _, r := range slices.Concat(t.active, t.good, t.failed) {
				r.save()
				*budget, *bytes = *budget-2, *bytes+int64(proto.Size(r.Record))
			}
		}
		return ledger(budget)
	}
}
