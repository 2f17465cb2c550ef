package jobs

import (
	"cmp"
	"slices"

	"github.com/google/btree"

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
	if j.has(privateKey) {
		return ""
	}
	return j.Options().GetDedupeKey()
}

func (j *Job[L]) scoped(key string) string {
	return scoped(key, j.has(privateKey), j.Caller(), j.Tenant())
}

// setKeys goes by the caller's role at present, and so also holds for the jobs that release 1 stored.
func (s *Store[L]) setKeys(j *Job[L], live bool) {
	options := j.Options()
	if options.GetDedupeKey() == "" && options.GetConcurrencyKey() == "" {
		return
	}
	if live {
		j.set(privateKey, options.Run == "" && s.private(j.Caller()))
	}
	if place := (turn[L]{j.scoped(options.ConcurrencyKey), j}); options.ConcurrencyKey != "" && live {
		j.Type.turns.ReplaceOrInsert(place)
	} else if options.ConcurrencyKey != "" {
		j.Type.turns.Delete(place)
	}
	if options.DedupeKey == "" {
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

// Twins are the live jobs with a job's dedupe key, oldest first. Only replace and follow make more than one.
func (j *Job[L]) Twins() []*Job[L] {
	if key := j.Options().GetDedupeKey(); key != "" {
		return j.Type.byKey[j.scoped(key)]
	}
	return nil
}

// FirstTwin is the one of those whose turn comes first, or nil.
func (j *Job[L]) FirstTwin() *Job[L] {
	if twins := j.Twins(); len(twins) > 0 {
		return slices.MinFunc(twins, compareTurns)
	}
	return nil
}

// Leader returns the job that one is kept behind by its on_duplicate, or nil.
func (j *Job[L]) Leader() *Job[L] {
	if j.Options().GetOnDuplicate() <= pb.OnDuplicate_ON_DUPLICATE_DROP {
		return nil
	}
	for _, twin := range j.Twins() {
		if twin != j && (compareTurns(twin, j) < 0 || twin.state != Pending) {
			return twin
		}
	}
	return nil
}

// compareTurns is the order in which the jobs of one key run. It is that of submission, except that a child takes its parent's
// place, just ahead of it. A job only ever waits for jobs that come before it in this order, so no waits can form a circle.
func compareTurns[L any](a, b *Job[L]) int {
	for depth := 0; ; depth++ {
		x, aEnds := a.ancestorAt(depth)
		y, bEnds := b.ancestorAt(depth)
		switch {
		case x != y || aEnds && bEnds:
			return cmp.Compare(x, y)
		case aEnds:
			return 1
		case bEnds:
			return -1
		}
	}
}

// ancestorAt counts from the top, and ends with the job's own ordinal.
func (j *Job[L]) ancestorAt(depth int) (ordinal uint64, own bool) {
	if lineage := j.Options().GetLineage(); depth < len(lineage) {
		return lineage[depth], false
	}
	return j.Ordinal, true
}

// A turn is a live job with a concurrency key. One with no job comes before all of its key.
type turn[L any] struct {
	key string
	job *Job[L]
}

func newTurns[L any]() *btree.BTreeG[turn[L]] {
	return btree.NewG(32, func(a, b turn[L]) bool {
		switch order := cmp.Compare(a.key, b.key); {
		case order != 0:
			return order < 0
		case a.job == nil || b.job == nil:
			return b.job != nil
		}
		return compareTurns(a.job, b.job) < 0
	})
}

// FirstOfKey returns the live job with a job's concurrency key whose turn comes first, or nil.
// A submitter's keys are its own here too, so that it cannot hold up others.
func (j *Job[L]) FirstOfKey() *Job[L] { return j.ofKeyAfter(nil) }

// NextOfKey returns the one whose turn comes after the job's own, or nil.
func (j *Job[L]) NextOfKey() *Job[L] { return j.ofKeyAfter(j) }

func (j *Job[L]) ofKeyAfter(from *Job[L]) (found *Job[L]) {
	if key := j.Options().GetConcurrencyKey(); key != "" {
		key = j.scoped(key)
		j.Type.turns.AscendGreaterOrEqual(turn[L]{key, from}, func(next turn[L]) bool {
			if next.key == key && next.job != from {
				found = next.job
			}
			return next.job == from
		})
	}
	return found
}
