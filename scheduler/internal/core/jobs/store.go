// Package jobs stores a queue's jobs in memory: it finds them by id, notes which have changed,
// moves finished ones to history, forgets them in time, and loads them again from the records.
// It decides nothing about when they run.
//
// The type parameter L is whatever its user keeps with each live job.
package jobs

import (
	"slices"
	"unique"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// The states, for short.
const (
	Pending   = pb.JobState_JOB_STATE_PENDING
	Assigned  = pb.JobState_JOB_STATE_ASSIGNED
	Running   = pb.JobState_JOB_STATE_RUNNING
	Completed = pb.JobState_JOB_STATE_COMPLETED
	Failed    = pb.JobState_JOB_STATE_FAILED
	Canceled  = pb.JobState_JOB_STATE_CANCELED
	Stale     = pb.JobState_JOB_STATE_STALE
)

// A Store has every job that is kept.
type Store[L any] struct {
	table[L]
	step *step.Step
	// private reports whether a caller's dedupe keys are its own.
	private func(caller string) bool
	// types has those with a job that is kept.
	types map[string]*Type[L]
	Held  Held

	lastOrdinal uint64
	// inJournal counts the jobs that have not gone to history.
	inJournal uint64
	batches   batches[L]
	failures  failures[L]
	payloads  payloadChunks
	leaving   []departure[L]
	history   [2]historyList[L]
	// shed is how many finished jobs to forget early.
	shed int
	// incomplete counts the forgotten jobs that were broken.
	incomplete uint64
	sweep      sweep

	changed, ended []*Job[L]
	out            Changes
}

// Changes is what a step has for the writers behind the journal.
type Changes struct {
	// History goes to history, and Changed and then Forgotten to the view.
	History   []HistoryItem
	Changed   []*pb.Job
	Forgotten []string
	// Unused are the chunks of payloads that no job has any more.
	Unused []uint64
}

// New returns an empty store. private reports whether a caller's dedupe keys are its own.
func New[L any](s *step.Step, private func(caller string) bool) *Store[L] {
	return &Store[L]{
		table: table[L]{index: newIndex(0)}, step: s, private: private, types: map[string]*Type[L]{}, batches: newBatches[L](), failures: newFailures[L](),
		payloads: payloadChunks{byID: map[uint64]*payloadChunk{}, sparse: map[uint64]*payloadChunk{}},
		Held:     Held{tenantBytes: map[string]int64{}, bySubmitters: map[string]Part{}},
	}
}

// LastOrdinal is how many jobs the queue has ever had.
func (s *Store[L]) LastOrdinal() uint64 { return s.lastOrdinal }

// InJournal is how many jobs have not gone to history.
func (s *Store[L]) InJournal() uint64 { return s.inJournal }

func (s *Store[L]) newEntry(spec *pb.JobSpec) *Entry[L] {
	bySubmitter := spec.Options.GetRun() == "" && s.private(spec.SubmittedBy)
	return &Entry[L]{
		ID: spec.Id, origin: unique.Make(origin{spec.Tenant, spec.SubmittedBy, bySubmitter}), Type: s.typeNamed(spec.Type),
		Ordinal: spec.Ordinal, state: Pending, in: s.membershipOf(spec), then: spec.Then,
	}
}

// take is for an entry that is not listed yet.
func (e *Entry[L]) take(status *pb.JobStatus) {
	e.state, e.canceledFor, e.hasChildren = status.State, uint8(status.CanceledFor), status.Children > 0
}

// list takes entries in rising order of ordinal.
func (s *Store[L]) list(e *Entry[L]) {
	s.add(e)
	s.countIn(e, 1)
	for b := range e.Batches {
		s.begin(b, e.Ordinal, e.Caller(), s.step.Now)
		if b.members, b.kept = append(b.members, e), b.kept+1; e.Job != nil {
			b.inJournal++
		}
	}
	if e.Job != nil {
		s.countPayload(e.Job, 1)
	}
	if !e.state.Final() {
		s.setLive(e.Job, true)
	}
}

// Create makes a pending job of a spec that has been checked.
func (s *Store[L]) Create(spec *pb.JobSpec) *Job[L] {
	s.lastOrdinal++
	s.inJournal++
	spec.Ordinal, spec.SubmittedAt = s.lastOrdinal, s.step.Now
	j := newJob(s.newEntry(spec), spec)
	j.set(unsavedSpec, true)
	s.list(j.Entry)
	s.follow(j.Entry)
	s.reweigh(j)
	s.touch(j)
	return j
}

// SetState makes a job live, or keeps it so. It returns the job's status, as Edit does.
func (s *Store[L]) SetState(j *Job[L], state pb.JobState) *pb.JobStatus {
	if j.state.Final() {
		s.reopen(j)
	}
	return s.move(j, state, pb.CanceledFor_CANCELED_FOR_UNSPECIFIED)
}

func (s *Store[L]) reopen(j *Job[L]) {
	s.setLive(j, true)
	s.failures.remove(j.Entry)
	for b := range j.Batches {
		if b.Counts.Live() == 0 {
			b.pace.restart(s.step.Now, b.Counts.Finished()-1)
		}
		if b.steps = nil; b.notes != nil && IsFailure(j.state) {
			s.note(b).errors.remove(j.status.Error)
		}
	}
}

// End gives a live job a final state, and returns its status as Edit does.
func (s *Store[L]) End(j *Job[L], state pb.JobState, cause pb.CanceledFor, reason string) *pb.JobStatus {
	s.setLive(j, false)
	s.ended = append(s.ended, j)
	status := s.move(j, state, cause)
	if status.Error, status.FinishedAt = reason, s.step.Now; IsFailure(state) {
		s.failures.add(j.Entry, failureOf(j.Type.Name, status))
		for b := range j.Batches {
			s.note(b).errors.add(reason)
		}
	}
	return status
}

func (s *Store[L]) move(j *Job[L], state pb.JobState, cause pb.CanceledFor) *pb.JobStatus {
	s.count(j.Entry, -1)
	s.countIn(j.Entry, -1)
	j.state, j.canceledFor = state, uint8(cause)
	s.count(j.Entry, 1)
	s.countIn(j.Entry, 1)
	s.follow(j.Entry)
	status := s.Edit(j)
	status.State, status.CanceledFor = state, cause
	return status
}

// Respecify gives a waiting job another spec, with the same keys and batches.
func (s *Store[L]) Respecify(j *Job[L], spec *pb.JobSpec) {
	if j.status != nil {
		// Edit takes the status of an unsaved job for one that has not been handed out.
		s.Edit(j)
	}
	// The new payload is counted first, since it may be the old one.
	old := *j
	j.spec, j.Payload, j.Priority = spec, spec.Payload, spec.Priority
	j.set(unsavedSpec, true)
	s.countPayload(j, 1)
	s.countPayload(&old, -1)
	s.touch(j)
	s.reweigh(j)
}

// Edit returns a status that may be changed, along with its last attempt. One
// that has been handed out is copied first.
func (s *Store[L]) Edit(j *Job[L]) *pb.JobStatus {
	if !j.has(unsaved) || j.status == nil {
		j.copyStatus()
		s.touch(j)
	}
	return j.status
}

func (s *Store[L]) touch(j *Job[L]) {
	if !j.has(unsaved) {
		j.set(unsaved, true)
		s.changed = append(s.changed, j)
	}
}

// Event records something that happened to a job.
func (s *Store[L]) Event(j *Job[L], kind pb.EventKind, actor, detail string) {
	event := &pb.Event{
		Kind: kind, Actor: actor, Detail: detail,
		Job: j.ID, Type: j.Type.Name, Tenant: j.GivenTenant(), Run: j.Options().GetRun(),
	}
	if last := j.LastAttempt(); last != nil && (last.FinishedAt == 0 || last.FinishedAt == s.step.Now) {
		event.Worker, event.Attempt = last.Worker, last.Number
	}
	s.step.Emit(event)
}

// Write adds the jobs and batches that have changed to the step's commit.
func (s *Store[L]) Write() Changes {
	s.out.Changed = slices.Grow(s.out.Changed, len(s.changed))
	for _, j := range s.changed {
		commit, record := s.step.Commit(), (*pb.Job)(nil)
		if j.past != nil {
			record = j.unarchived
		}
		if record == nil || record.Status != j.status {
			record = j.Message()
		}
		if j.has(unsavedSpec) {
			commit.Specs = append(commit.Specs, record.Spec)
		}
		if j.status != nil {
			commit.Statuses = append(commit.Statuses, j.status)
		}
		if j.set(unsaved|unsavedSpec, false); j.status != nil {
			s.reweigh(j)
		}
		s.out.Changed = append(s.out.Changed, record)
		j.pack()
	}
	clear(s.changed)
	s.writeBatches()
	// A later job of the same submit may have come to use one again.
	s.out.Unused = slices.DeleteFunc(s.out.Unused, s.UsesChunk)
	out := s.out
	s.changed, s.out = s.changed[:0], Changes{}
	return out
}
