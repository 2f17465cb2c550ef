package jobs

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// notesMemory is how long a batch keeps its notes after its last job has ended, unless retention is longer.
const notesMemory = 30 * 24 * time.Hour

// notes are what a batch has beyond its jobs, and all that is stored of it. Its other counts
// follow from the jobs at each load, so the two cannot disagree.
type notes[L any] struct {
	ordered.InHeap
	batch *Batch[L]
	saved map[string]string
	// Limit and maxFailures follow from saved.
	Limit       placement.BatchLimit
	maxFailures int
	// forgotten counts the jobs that retention has let go, and skipped those of them that were.
	forgotten Counts
	skipped   uint32
	errors    causes
	stop      *pb.Stop
	filling   *pb.Filling

	// endedAt and size are as of when it was filed among the ended.
	endedAt, size    int64
	unsaved, removed bool
}

// Before puts first the one that ended first.
func (n *notes[L]) Before(other *notes[L]) bool { return n.endedAt < other.endedAt }

func (n *notes[L]) filed() bool { return n.endedAt != 0 }

// note returns a batch's notes, which may be changed.
func (s *Store[L]) note(b *Batch[L]) *notes[L] {
	if b.notes == nil {
		b.notes = newNotes(b)
	}
	s.save(b.notes)
	return b.notes
}

func newNotes[L any](b *Batch[L]) *notes[L] {
	return &notes[L]{batch: b, maxFailures: settings.Unlimited, Limit: placement.BatchLimit{
		Name: b.Name, Address: b.Address(), Running: int(b.Counts[Assigned] + b.Counts[Running]),
	}}
}

func (s *Store[L]) save(n *notes[L]) {
	if !n.unsaved {
		n.unsaved, s.batches.changed = true, append(s.batches.changed, n)
	}
}

// Settings returns those that are saved. They must not be changed.
func (b *Batch[L]) Settings() map[string]string {
	if b.notes == nil {
		return nil
	}
	return b.notes.saved
}

// Configure takes settings that have been checked.
func (s *Store[L]) Configure(b *Batch[L], saved map[string]string) { s.note(b).configure(saved) }

func (n *notes[L]) configure(saved map[string]string) {
	resolved, _ := settings.Batches.Resolve(saved, nil)
	n.saved, n.Limit.Most, n.maxFailures = saved, resolved.MaxRunning, resolved.MaxFailures
}

// Limit is nil for a batch that has no max_running, and for nil.
func (b *Batch[L]) Limit() *placement.BatchLimit {
	if b == nil || b.notes == nil || b.notes.Limit.Most == 0 {
		return nil
	}
	return &b.notes.Limit
}

// MaxFailures may be settings.Unlimited.
func (b *Batch[L]) MaxFailures() int {
	if b.notes == nil {
		return settings.Unlimited
	}
	return b.notes.maxFailures
}

// Stop is nil unless its jobs are being canceled, or it has passed max_failures.
func (b *Batch[L]) Stop() *pb.Stop {
	if b.notes == nil {
		return nil
	}
	return b.notes.stop
}

// SetStop takes nil for none.
func (s *Store[L]) SetStop(b *Batch[L], stop *pb.Stop) { s.note(b).stop = stop }

// Filling may be nil, and must not be changed.
func (b *Batch[L]) Filling() *pb.Filling {
	if b == nil || b.notes == nil {
		return nil
	}
	return b.notes.filling
}

// SetFilling replaces it.
func (s *Store[L]) SetFilling(b *Batch[L], filling *pb.Filling) { s.note(b).filling = filling }

// Expects reports whether more jobs are on their way, so that the batch has not ended.
func (b *Batch[L]) Expects(now int64) bool { return b.Filling().GetUntil() > now }

// Missing counts the jobs that were announced and have not joined.
func (b *Batch[L]) Missing() int { return max(int(b.Filling().GetExpected())-b.Total(), 0) }

// ForgottenBroken counts the jobs that did not succeed, and that retention has let go.
func (b *Batch[L]) ForgottenBroken() int {
	if b.notes == nil {
		return 0
	}
	return b.notes.forgotten.Finished() - int(b.notes.forgotten[Completed]+b.notes.skipped)
}

func (n *notes[L]) record() *pb.BatchRecord {
	b := n.batch
	if n.removed {
		return &pb.BatchRecord{Kind: b.Kind, Name: b.Name, Removed: true}
	}
	return &pb.BatchRecord{
		Kind: b.Kind, Name: b.Name, Ordinal: b.Ordinal, SubmittedBy: b.Caller, SubmittedAt: b.SubmittedAt, StartedAt: b.startedAt, FinishedAt: b.finishedAt,
		Settings: n.saved, Forgotten: n.forgotten.Message(), Skipped: n.skipped, Errors: n.errors.messages(), Stop: n.stop, Filling: n.filling,
	}
}

// restore comes before the batch's jobs are listed.
func (s *Store[L]) restore(record *pb.BatchRecord) {
	b := s.batchNamed(record.Kind, record.Name)
	if together := b.Kind == Pipeline || b.Kind == Children; together && b.SubmittedAt != 0 && b.SubmittedAt != record.SubmittedAt {
		// An admin of release 1 has given the name to other jobs.
		return
	}
	b.SubmittedAt, b.startedAt, b.finishedAt = record.SubmittedAt, cmp.Or(record.StartedAt, b.startedAt), max(b.finishedAt, record.FinishedAt)
	s.begin(b, record.Ordinal, record.SubmittedBy, record.SubmittedAt)
	n, gone := newNotes(b), record.Forgotten
	n.configure(record.Settings)
	n.forgotten = Counts{Completed: gone.GetCompleted(), Failed: gone.GetFailed(), Canceled: gone.GetCanceled(), Stale: gone.GetStale()}
	for _, count := range record.Errors {
		n.errors = append(n.errors, newCause(count.Error, count.Jobs))
	}
	n.skipped, n.stop, n.filling = record.Skipped, record.Stop, record.Filling
	b.notes, b.Counts, b.Skipped = n, n.forgotten, n.skipped
}

// file keeps the notes among the ended for as long as their batch has no live job.
func (s *Store[L]) file(n *notes[L], record *pb.BatchRecord) {
	b, all := n.batch, &s.batches
	all.ended[b.Kind].Remove(n)
	all.endedBytes -= n.size
	if n.endedAt, n.size = 0, 0; !n.removed && b.Counts.Live() == 0 {
		n.endedAt, n.size = max(b.finishedAt, b.SubmittedAt, 1), int64(proto.Size(record))
		all.ended[b.Kind].Put(n)
		all.endedBytes += n.size
	}
}

func (s *Store[L]) writeBatches() {
	for _, n := range s.batches.changed {
		record := n.record()
		s.file(n, record)
		n.unsaved, s.step.Commit().Batches = false, append(s.step.Commit().Batches, record)
	}
	clear(s.batches.changed)
	s.batches.changed = s.batches.changed[:0]
}

// expireNotes drops a slice of those that are too old or too many. Named batches are the last to lose theirs.
func (s *Store[L]) expireNotes(keep Retention) {
	all, budget := &s.batches, step.Slice
	for _, kind := range slices.Backward(Kinds) {
		for ended := &all.ended[kind]; len(*ended) > 0; budget-- {
			n := ended.Top()
			expiry := n.endedAt + int64(max(notesMemory, keep.Done, keep.Failed))
			if expiry > s.step.Now && len(*ended) <= limits.EndedBatches && (keep.BatchBytes == 0 || all.endedBytes <= keep.BatchBytes) {
				s.step.WakeBy(expiry)
				break
			}
			if b := n.batch; budget <= 0 || n.unsaved {
				s.step.WakeBy(s.step.Now)
				break
			} else if b.Expects(s.step.Now) || b.Parent != nil && !b.Parent.state.Final() {
				break
			}
			s.dropNotes(n.batch)
		}
	}
}

// dropNotes leaves a batch with only the jobs that are kept, and removes one that has none.
func (s *Store[L]) dropNotes(b *Batch[L]) {
	n := s.note(b)
	n.removed, b.notes, b.Skipped = true, nil, b.Skipped-n.skipped
	s.file(n, nil)
	for state, count := range n.forgotten {
		b.Counts[state] -= count
	}
	if b.kept == 0 {
		delete(s.batches.byName, batchKey{b.Kind, b.Name})
		s.batches.inOrder.Delete(b)
	}
}

// SweepBatches is the work of saving all the notes again. count lowers the budget for one record.
func (s *Store[L]) SweepBatches(count func(budget *int, bytes int)) step.Work {
	var last *Batch[L]
	return func(budget *int) bool {
		visits := 0
		s.BatchesBefore(last, func(b *Batch[L]) bool {
			if last, visits = b, visits+1; b.notes != nil {
				s.save(b.notes)
				count(budget, proto.Size(b.notes.record()))
			} else if visits%32 == 0 {
				*budget--
			}
			return *budget > 0
		})
		return *budget > 0
	}
}
