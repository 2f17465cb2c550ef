package jobs

import (
	"cmp"
	"hash/crc32"
	"iter"
	"slices"

	"github.com/google/btree"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A Failure is what is kept in memory of why a job failed or went stale, so that failures can be sorted and grouped without history.
type Failure struct {
	// At is when, moved on by a few nanoseconds where that is needed to make it unique.
	At    int64
	Cause api.CauseID
	// Wording tells the errors of one cause apart.
	Wording uint32
}

func failureOf(typeName string, status *pb.JobStatus) Failure {
	line := api.CauseLine(status.Error)
	return Failure{status.FinishedAt, api.CauseOf(typeName, line), crc32.ChecksumIEEE([]byte(line))}
}

// IsFailure reports whether a state is failed or stale.
func IsFailure(state pb.JobState) bool { return state == Failed || state == Stale }

type failedEntry[L any] struct {
	at    int64
	entry *Entry[L]
}

// failures has the failed and stale jobs that are kept.
type failures[L any] struct {
	of     map[*Entry[L]]Failure
	byTime *btree.BTreeG[failedEntry[L]]
	latest int64
}

func newFailures[L any]() failures[L] {
	return failures[L]{of: map[*Entry[L]]Failure{}, byTime: btree.NewG(32, func(a, b failedEntry[L]) bool { return a.at < b.at })}
}

// add takes them in the order that they ended.
func (fs *failures[L]) add(e *Entry[L], f Failure) {
	fs.latest = max(f.At, fs.latest+1)
	f.At, e.Type.lastFailure = fs.latest, fs.latest
	fs.of[e] = f
	fs.byTime.ReplaceOrInsert(failedEntry[L]{f.At, e})
}

// addAll takes them in any order.
func (fs *failures[L]) addAll(entries []*Entry[L], of map[*Entry[L]]Failure) {
	var failed []failedEntry[L]
	for _, e := range entries {
		if e.Job != nil && IsFailure(e.state) {
			of[e] = failureOf(e.Type.Name, e.Job.status)
		}
		if IsFailure(e.state) {
			failed = append(failed, failedEntry[L]{of[e].At, e})
		}
	}
	slices.SortStableFunc(failed, func(a, b failedEntry[L]) int { return cmp.Compare(a.at, b.at) })
	for _, f := range failed {
		fs.add(f.entry, of[f.entry])
	}
}

func (fs *failures[L]) remove(e *Entry[L]) {
	if IsFailure(e.state) {
		fs.byTime.Delete(failedEntry[L]{at: fs.of[e].At})
		delete(fs.of, e)
	}
}

// FailureOf is zero for a job that neither failed nor went stale.
func (s *Store[L]) FailureOf(e *Entry[L]) Failure { return s.failures.of[e] }

// FailedBy yields the jobs whose Failure is at or before an instant, the latest first.
func (s *Store[L]) FailedBy(at int64) iter.Seq[*Entry[L]] {
	return func(yield func(*Entry[L]) bool) {
		s.failures.byTime.DescendLessOrEqual(failedEntry[L]{at: at}, func(f failedEntry[L]) bool { return yield(f.entry) })
	}
}

// LastFailureOf is when a job of a type last failed or went stale, or 0 if that is not known.
func (s *Store[L]) LastFailureOf(typeName string) int64 {
	if t := s.types[typeName]; t != nil {
		return t.lastFailure
	}
	return 0
}
