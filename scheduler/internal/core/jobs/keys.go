package jobs

import (
	"cmp"
	"slices"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Twin returns the newest live job whose dedupe key keeps a caller's job from being made, or nil.
func (s *Store[L]) Twin(typeName, caller, tenant, key string) *Job[L] {
	if t := s.types[typeName]; t != nil && key != "" {
		if twins := t.byKey[scoped(key, s.private(caller), caller, tenant)]; len(twins) > 0 {
			return twins[len(twins)-1]
		}
	}
	return nil
}

// scoped joins with a byte that UTF-8 lacks, so that no key can pass for another caller's.
func scoped(key string, private bool, caller, tenant string) string {
	if !private {
		return key
	}
	return caller + "\xff" + cmp.Or(tenant, api.DefaultTenant) + "\xff" + key
}

// KeyHolder is the caller in whose name a job has its keys. Those of a detector's jobs are everyone's.
func KeyHolder(spec *pb.JobSpec) string {
	if spec.Options.GetRun() != "" {
		return ""
	}
	return spec.SubmittedBy
}

// SharedKey is the job's dedupe key, if detectors and operators go by it.
func (j *Job[L]) SharedKey() string {
	if j.privateKey {
		return ""
	}
	return j.Options().GetDedupeKey()
}

func (j *Job[L]) scoped(key string) string { return scoped(key, j.privateKey, j.Caller(), j.Tenant()) }

// setKeys goes by the caller's role at present, and so also holds for the jobs that release 1 stored.
func (s *Store[L]) setKeys(j *Job[L], live bool) {
	options := j.Options()
	if options.GetDedupeKey() == "" && options.GetConcurrencyKey() == "" {
		return
	}
	if live {
		j.privateKey = options.Run == "" && s.private(j.Caller())
	}
	if s.setInTurn(j, live && !j.hasChildren); options.DedupeKey == "" {
		return
	}
	t, key := j.Type, j.scoped(options.DedupeKey)
	twins := slices.DeleteFunc(t.byKey[key], func(other *Job[L]) bool { return other == j })
	if live {
		at, _ := slices.BinarySearchFunc(twins, j.Ordinal, func(other *Job[L], o uint64) int { return cmp.Compare(other.Ordinal, o) })
		twins = slices.Insert(twins, at, j)
	}
	if t.byKey[key] = twins; len(twins) == 0 {
		delete(t.byKey, key)
	}
}

// Twins are the live jobs with a job's dedupe key, oldest first. Only on_duplicate=follow makes more than one.
func (j *Job[L]) Twins() []*Job[L] {
	if key := j.Options().GetDedupeKey(); key != "" {
		return j.Type.byKey[j.scoped(key)]
	}
	return nil
}

// Leader returns the job that one is kept behind by on_duplicate=follow, or nil. A parent leads none,
// since a job that it waits for could be the follower.
func (j *Job[L]) Leader() *Job[L] {
	if j.Options().GetOnDuplicate() != pb.OnDuplicate_ON_DUPLICATE_FOLLOW {
		return nil
	}
	for _, twin := range j.Twins() {
		if twin.Ordinal < j.Ordinal && !twin.hasChildren {
			return twin
		}
	}
	return nil
}

// A sequence has the jobs of one concurrency key whose programs have yet to run to their end, oldest first.
// Others may be left among them for a while, but never first.
type sequence[L any] struct {
	entries []*Entry[L]
	waiting int
}

func (e *Entry[L]) inTurn() bool { return e.Job != nil && e.Job.inSequence }

func (s *Store[L]) setInTurn(j *Job[L], in bool) {
	if j.inSequence == in || j.Options().GetConcurrencyKey() == "" {
		return
	}
	t, key := j.Type, j.scoped(j.Options().ConcurrencyKey)
	q := t.sequences[key]
	if j.inSequence = in; in {
		at, found := slices.BinarySearchFunc(q.entries, j.Ordinal, func(e *Entry[L], o uint64) int { return cmp.Compare(e.Ordinal, o) })
		if q.waiting++; !found {
			q.entries = slices.Insert(q.entries, at, j.Entry)
		}
	} else if q.waiting--; q.waiting < len(q.entries)/2 {
		q.entries = slices.DeleteFunc(q.entries, func(e *Entry[L]) bool { return !e.inTurn() })
	}
	for len(q.entries) > 0 && !q.entries[0].inTurn() {
		q.entries[0], q.entries = nil, q.entries[1:]
	}
	if t.sequences[key] = q; q.waiting == 0 {
		delete(t.sequences, key)
	}
}

// FirstOfKey returns the oldest job with a job's concurrency key whose program has yet to run to its end, or nil.
// A submitter's keys are its own here too, so that it cannot hold up others.
func (j *Job[L]) FirstOfKey() *Job[L] {
	if key := j.Options().GetConcurrencyKey(); key != "" {
		if q := j.Type.sequences[j.scoped(key)]; q.waiting > 0 {
			return q.entries[0].Job
		}
	}
	return nil
}
