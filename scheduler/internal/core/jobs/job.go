package jobs

import (
	"cmp"
	"slices"
	"unique"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// An Entry is all that is kept in memory of a finished job, and the part of a live one that lists need.
type Entry[L any] struct {
	ID      string
	Ordinal uint64
	Type    *Type[L]
	// in is nil for a job that is in no batch.
	in *membership[L]
	// Job is set while the journal holds the job, and past after that.
	Job *Job[L]
	*past

	origin unique.Handle[origin]
	// chunk is nil once the entry is forgotten.
	chunk *chunk[L]
	state pb.JobState
	// These are small, to fit beside state.
	canceledFor, list uint8
	then, hasChildren bool
}

// past is what an entry has once its job is in history.
type past struct {
	position uint64
	listedAt int64
	// unarchived is the job's record, until history has it.
	unarchived *pb.Job
}

// An origin is whom a job is for, as it was given, and who submitted it. Jobs share theirs.
type origin struct {
	tenant, caller string
	// bySubmitter is as of when the job was made or loaded.
	bySubmitter bool
}

// State is the job's.
func (e *Entry[L]) State() pb.JobState { return e.state }

// CanceledFor is unspecified for any job but one that Muster canceled for such a cause.
func (e *Entry[L]) CanceledFor() pb.CanceledFor { return pb.CanceledFor(e.canceledFor) }

// Skipped reports whether it was canceled since there was no need to run it.
func (e *Entry[L]) Skipped() bool { return e.CanceledFor() == pb.CanceledFor_CANCELED_FOR_SKIPPED }

// Broken reports whether it has ended, and neither completed nor was skipped.
func (e *Entry[L]) Broken() bool { return e.state.Final() && e.state != Completed && !e.Skipped() }

// LatestSubmit is an instant at or after the job's submit. For one in history, the true one is in its record.
func (e *Entry[L]) LatestSubmit() int64 {
	if e.Job != nil {
		return e.Job.submittedAt
	}
	return e.listedAt
}

// GivenTenant is "" for a job that named none.
func (e *Entry[L]) GivenTenant() string { return e.origin.Value().tenant }

// Tenant is whom the job is for.
func (e *Entry[L]) Tenant() string { return cmp.Or(e.GivenTenant(), api.DefaultTenant) }

// Caller is who submitted it.
func (e *Entry[L]) Caller() string { return e.origin.Value().caller }

// Record returns nil for a job that only history has, unless that is among those fetched.
func (e *Entry[L]) Record(fetched map[Place]*pb.Job) *pb.Job {
	switch {
	case e.Job != nil:
		return e.Job.Message()
	case e.unarchived != nil:
		return e.unarchived
	}
	return fetched[e.Place()]
}

// A Job is one that the journal holds: a live one, or a finished one whose family may still need it.
type Job[L any] struct {
	*Entry[L]
	Live L

	// A waiting job with no options keeps only these three of its spec, which saves a fifth of a backlog's memory.
	Payload        string
	submittedAt    int64
	Priority       int32
	weightAndFlags uint32

	spec   *pb.JobSpec
	status *pb.JobStatus
}

// These flags share a word with the job's weight, which brings a job down to the next size that Go allocates.
const (
	// privateKey is set if its keys count only for its caller and tenant.
	privateKey uint32 = 1 << (31 - iota)
	unsaved
	unsavedSpec
	mostWeight = unsavedSpec - 1
)

func (j *Job[L]) has(flag uint32) bool { return j.weightAndFlags&flag != 0 }

func (j *Job[L]) set(flags uint32, on bool) {
	if j.weightAndFlags &^= flags; on {
		j.weightAndFlags |= flags
	}
}

// weight is about how many bytes the job takes, with its payload.
func (j *Job[L]) weight() int { return int(j.weightAndFlags & mostWeight) }

func newJob[L any](e *Entry[L], spec *pb.JobSpec) *Job[L] {
	e.Job = &Job[L]{Entry: e, spec: spec, Payload: spec.Payload, submittedAt: spec.SubmittedAt, Priority: spec.Priority}
	return e.Job
}

func (s *Store[L]) setLive(j *Job[L], live bool) {
	by := -1
	if live {
		by = 1
	}
	s.Held.addPart(j.origin.Value(), Part{Jobs: by})
	s.Held.Jobs.Add(j.Caller(), int64(by))
	s.setKeys(j, live)
}

// Options may be nil.
func (j *Job[L]) Options() *pb.JobOptions { return j.spec.GetOptions() }

// Status may be nil. Only one that Store.Edit has returned may be changed.
func (j *Job[L]) Status() *pb.JobStatus { return j.status }

// Since is when the job became ready, or will.
func (j *Job[L]) Since() int64 {
	return max(j.submittedAt, j.Options().GetNotBefore(), j.status.GetReadyAt())
}

// LastAttempt is nil before the first.
func (j *Job[L]) LastAttempt() *pb.Attempt {
	if attempts := j.status.GetAttempts(); len(attempts) > 0 {
		return attempts[len(attempts)-1]
	}
	return nil
}

func (j *Job[L]) pack() {
	if j.state == Pending && j.Options() == nil && j.Stored() == nil {
		j.spec = nil
	}
}

func (j *Job[L]) unpacked() *pb.JobSpec {
	if j.spec != nil {
		return j.spec
	}
	from := j.origin.Value()
	spec := &pb.JobSpec{
		Ordinal: j.Ordinal, Id: j.ID, Type: j.Type.Name, Tenant: from.tenant, Payload: j.Payload,
		SubmittedAt: j.submittedAt, SubmittedBy: from.caller, Priority: j.Priority, Then: j.then,
	}
	if b := j.NamedBatch(); b != nil {
		spec.Batch = b.Name
	}
	if b := j.Siblings(); b != nil {
		spec.Parent = b.Name
	}
	return spec
}

// Message shares the job's status, which the rest of the step may still change.
func (j *Job[L]) Message() *pb.Job { return &pb.Job{Spec: j.unpacked(), Status: j.status} }

// Snapshot is a Message that will not change.
func (j *Job[L]) Snapshot() *pb.Job {
	record := j.Message()
	if j.has(unsaved) {
		record.Status = proto.CloneOf(j.status)
	}
	return record
}

func (j *Job[L]) copyStatus() {
	old := j.status
	j.spec = j.unpacked()
	j.status = &pb.JobStatus{
		Ordinal: j.Ordinal, State: j.state, Attempts: slices.Clone(old.GetAttempts()),
		Result: old.GetResult(), Error: old.GetError(), ReadyAt: old.GetReadyAt(), Delay: old.GetDelay(),
		FinishedAt: old.GetFinishedAt(), Failures: old.GetFailures(), Interruptions: old.GetInterruptions(),
		Progress: old.GetProgress(), AvoidWorker: old.GetAvoidWorker(), RetryRequest: old.GetRetryRequest(),
		Orphaned: old.GetOrphaned(), Callers: old.GetCallers(), Children: old.GetChildren(), CanceledFor: old.GetCanceledFor(),
	}
	if last := j.LastAttempt(); last != nil && last.FinishedAt == 0 {
		open := &pb.Attempt{
			Number: last.Number, Token: last.Token, Worker: last.Worker, StartedAt: last.StartedAt,
			Gpus: last.Gpus, Service: last.Service, Endpoint: last.Endpoint, Request: last.Request, Usage: last.Usage,
		}
		if last.Gang != nil {
			open.Gang = proto.CloneOf(last.Gang)
		}
		j.status.Attempts[len(j.status.Attempts)-1] = open
	}
}
