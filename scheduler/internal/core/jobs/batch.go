package jobs

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/google/btree"

	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/subjects"
)

// The kinds of batch, for short.
const (
	Named    = pb.BatchKind_BATCH_KIND_NAMED
	Pipeline = pb.BatchKind_BATCH_KIND_PIPELINE
	Children = pb.BatchKind_BATCH_KIND_CHILDREN
	Run      = pb.BatchKind_BATCH_KIND_RUN
)

// Kinds are in the order in which a name is looked up.
var Kinds = []pb.BatchKind{Named, Pipeline, Children, Run}

// A Batch is jobs that are counted and changed together. A job is in at most two: its family, which is
// the pipeline, the children or the run that it was made with, and a named one.
type Batch[L any] struct {
	Kind pb.BatchKind
	Name string
	// Ordinal, Caller and SubmittedAt are those of its first job.
	Ordinal                            uint64
	Caller                             string
	SubmittedAt, startedAt, finishedAt int64
	// Counts has every job that it has had, and Skipped those of the canceled that were.
	Counts  Counts
	Skipped uint32
	// Parent is the job whose children these are, for as long as it is kept.
	Parent *Entry[L]
	// Stirred is set while its waiting jobs have yet to follow the end of one.
	Stirred bool

	// members are in order of submission. Some may have been forgotten, and kept counts the others.
	members         []*Entry[L]
	kept, inJournal int32
	// leaving is set while it is in Store.leaving, and held while a retry needs its jobs in the journal.
	leaving, held bool
	alone         membership[L]
	pace          pace
	steps         *steps[L]
	// notes is nil until it has something that its jobs do not tell.
	notes *notes[L]
}

// A membership is the batches of a job. Those that are in only one share it.
type membership[L any] struct{ family, named *Batch[L] }

type batchKey struct {
	kind pb.BatchKind
	name string
}

// batches finds them by name, and in order.
type batches[L any] struct {
	byName  map[batchKey]*Batch[L]
	inOrder *btree.BTreeG[*Batch[L]]
	// ended has those with notes and no live job, by kind, and endedBytes is the size of their records.
	ended      [Run + 1]ordered.Heap[*notes[L]]
	endedBytes int64
	changed    []*notes[L]
}

func newBatches[L any]() batches[L] {
	return batches[L]{byName: map[batchKey]*Batch[L]{}, inOrder: btree.NewG(32, func(a, b *Batch[L]) bool {
		return cmp.Or(cmp.Compare(a.Ordinal, b.Ordinal), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name)) < 0
	})}
}

// Batch is nil for one that is not known.
func (s *Store[L]) Batch(kind pb.BatchKind, name string) *Batch[L] {
	return s.batches.byName[batchKey{kind, name}]
}

// BatchesBefore yields those that come before one, or with nil all, newest first.
func (s *Store[L]) BatchesBefore(from *Batch[L], yield func(*Batch[L]) bool) {
	if from == nil {
		s.batches.inOrder.Descend(yield)
		return
	}
	s.batches.inOrder.DescendLessOrEqual(from, func(b *Batch[L]) bool { return b.Kind == from.Kind && b.Name == from.Name || yield(b) })
}

func (s *Store[L]) batchNamed(kind pb.BatchKind, name string) *Batch[L] {
	b := s.Batch(kind, name)
	if b != nil || name == "" {
		return b
	}
	b = &Batch[L]{Kind: kind, Name: name}
	if b.alone.family = b; kind == Named {
		b.alone = membership[L]{named: b}
	}
	s.batches.byName[batchKey{kind, name}] = b
	return b
}

// begin gives a new batch its place in the order.
func (s *Store[L]) begin(b *Batch[L], ordinal uint64, caller string, at int64) {
	if b.Ordinal == 0 {
		b.Ordinal, b.Caller, b.SubmittedAt = ordinal, caller, cmp.Or(b.SubmittedAt, at)
		s.batches.inOrder.ReplaceOrInsert(b)
	}
}

// Open makes a named batch ahead of its jobs, unless it is there.
func (s *Store[L]) Open(name, caller string) *Batch[L] {
	b := s.batchNamed(Named, name)
	if b.Ordinal == 0 {
		s.begin(b, s.lastOrdinal+1, caller, s.step.Now)
		s.note(b)
	}
	return b
}

// Retire frees the name of a family whose jobs have all been forgotten, for a new one.
func (s *Store[L]) Retire(kind pb.BatchKind, name string) {
	if b := s.Batch(kind, name); b != nil && b.kept == 0 {
		s.dropNotes(b)
	}
}

func (s *Store[L]) membershipOf(spec *pb.JobSpec) *membership[L] {
	if spec.Options == nil && spec.Parent == "" && spec.Batch == "" {
		return nil
	}
	family := cmp.Or(s.batchNamed(Children, spec.Parent), s.batchNamed(Pipeline, spec.Options.GetPipeline()), s.batchNamed(Run, spec.Options.GetRun()))
	switch named := s.batchNamed(Named, spec.Batch); {
	case family != nil && named != nil:
		return &membership[L]{family, named}
	case family != nil:
		return &family.alone
	case named != nil:
		return &named.alone
	}
	return nil
}

// Family is the pipeline, the children or the run that a job was made with, or nil.
func (e *Entry[L]) Family() *Batch[L] {
	if e.in == nil {
		return nil
	}
	return e.in.family
}

// NamedBatch may be nil.
func (e *Entry[L]) NamedBatch() *Batch[L] {
	if e.in == nil {
		return nil
	}
	return e.in.named
}

// Batches yields a job's family, and its named batch.
func (e *Entry[L]) Batches(yield func(*Batch[L]) bool) {
	_ = e.in == nil || (e.in.family == nil || yield(e.in.family)) && (e.in.named == nil || yield(e.in.named))
}

func (e *Entry[L]) familyOf(kind pb.BatchKind) *Batch[L] {
	if b := e.Family(); b != nil && b.Kind == kind {
		return b
	}
	return nil
}

// Address is a name that no batch of another kind has.
func (b *Batch[L]) Address() string {
	if b.Kind == Named {
		return b.Name
	}
	return b.Kind.Word() + ":" + b.Name
}

// Total is how many jobs it has had, and Kept how many of those retention has left.
func (b *Batch[L]) Total() int { return b.Counts.Live() + b.Counts.Finished() }

// Kept is 0 for nil.
func (b *Batch[L]) Kept() int {
	if b == nil {
		return 0
	}
	return int(b.kept)
}

// Failures counts the failed and the stale.
func (b *Batch[L]) Failures() int { return int(b.Counts[Failed] + b.Counts[Stale]) }

// Broken counts those too, and the canceled that were not skipped.
func (b *Batch[L]) Broken() int { return b.Failures() + int(b.Counts[Canceled]-b.Skipped) }

func (b *Batch[L]) indexOf(ordinal uint64) int {
	at, _ := slices.BinarySearchFunc(b.members, ordinal, func(e *Entry[L], o uint64) int { return cmp.Compare(e.Ordinal, o) })
	return at
}

// From yields the jobs that are kept from an ordinal on, oldest first.
func (b *Batch[L]) From(ordinal uint64) iter.Seq[*Entry[L]] {
	return func(yield func(*Entry[L]) bool) {
		for _, e := range b.members[b.indexOf(ordinal):] {
			if e.chunk != nil && !yield(e) {
				return
			}
		}
	}
}

// Before yields those below an ordinal, newest first.
func (b *Batch[L]) Before(ordinal uint64) iter.Seq[*Entry[L]] {
	return func(yield func(*Entry[L]) bool) {
		for _, e := range slices.Backward(b.members[:b.indexOf(ordinal)]) {
			if e.chunk != nil && !yield(e) {
				return
			}
		}
	}
}

// countIn adds a job to the counts of its batches, or with -1 takes it off.
func (s *Store[L]) countIn(e *Entry[L], by int) {
	for b := range e.Batches {
		if b.Counts[e.state] += uint32(by); e.Skipped() {
			b.Skipped += uint32(by)
		}
		if n := b.notes; n != nil {
			n.Limit.Running = int(b.Counts[Assigned] + b.Counts[Running])
		}
	}
}

// follow comes after a job has been made, or has changed its state.
func (s *Store[L]) follow(e *Entry[L]) {
	now := s.step.Now
	for b := range e.Batches {
		switch {
		case e.state == Assigned && b.Counts[Assigned]+b.Counts[Running] == 1 && b.startedAt == 0:
			b.startedAt = now
			b.pace.restart(now, b.Counts.Finished())
		case e.state.Final():
			b.finishedAt = now
			b.pace.advance(now, b.Counts.Finished())
		}
		if n := b.notes; n != nil && (b.Counts.Live() == 0) != n.filed() {
			s.save(n)
		}
	}
}

// leaveBatches is for a job that is forgotten. Its batches go on counting it.
func (s *Store[L]) leaveBatches(e *Entry[L]) {
	if children := s.ChildrenOf(e); children != nil {
		children.Parent = nil
	}
	for b := range e.Batches {
		n := s.note(b)
		if n.forgotten[e.state]++; e.Skipped() {
			n.skipped++
		}
		if b.kept--; int(b.kept) <= len(b.members)/2 && (b.Kind != Pipeline || b.kept == 0) {
			b.members, b.steps = slices.Clone(slices.DeleteFunc(b.members, func(e *Entry[L]) bool { return e.chunk == nil })), nil
		}
	}
}

// Info is the batch as users see it, if its jobs alone decide its state.
func (b *Batch[L]) Info(now int64) *pb.BatchInfo {
	info := &pb.BatchInfo{
		Name: b.Name, Kind: b.Kind, Jobs: b.Counts.Message(), Total: uint32(b.Total()), Skipped: b.Skipped, Forgotten: uint32(b.Total() - b.Kept()),
		Missing: uint32(b.Missing()), SubmittedAt: step.Timestamp(b.SubmittedAt), State: b.state(now), Rate: b.pace.rate(now, b.Counts.Finished()),
	}
	if b.Caller != subjects.Anonymous {
		info.SubmittedBy = b.Caller
	}
	if info.State.Final() {
		if info.FinishedAt, info.Rate = step.Timestamp(cmp.Or(b.finishedAt, b.SubmittedAt)), 0; b.startedAt != 0 && b.finishedAt > b.startedAt {
			info.Rate = float64(b.Total()-int(b.Counts[Canceled])) / time.Duration(b.finishedAt-b.startedAt).Seconds()
		}
	}
	if n := b.notes; n != nil {
		if info.MaxRunning, info.Stopped, info.Errors = uint32(n.Limit.Most), n.stop.GetReason(), n.errors.commonest(); n.maxFailures != settings.Unlimited {
			info.MaxFailures = new(uint32(n.maxFailures))
		}
	}
	if info.State.Final() && info.Missing > 0 && info.Stopped == "" {
		info.Stopped = fmt.Sprintf("only %d of the %d jobs of its file have joined it: the submit did not finish, or the others were there already outside the batch", info.Total, info.Total+info.Missing)
	}
	return info
}

func (b *Batch[L]) state(now int64) pb.JobState {
	switch {
	case b.Counts.Live() > 0 || b.Expects(now):
		if b.startedAt == 0 {
			return Pending
		}
		return Running
	case b.Failures() > 0:
		return Failed
	case b.Broken() > 0:
		return Canceled
	case b.Missing() > 0:
		return Failed
	}
	return Completed
}
