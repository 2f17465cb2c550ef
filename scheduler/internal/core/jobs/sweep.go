package jobs

const (
	// A step's part of a sweep is small, so that dispatch goes on beside it.
	sweepBytesPerStep  = 512 << 10
	sweepVisitsPerStep = 50_000
	// Overhead is about what a record takes in the journal, besides its texts.
	Overhead = 64
)

// A sweep writes every job in the journal again, newest first.
type sweep struct {
	// below is the ordinal that it has come down to.
	below uint64
}

// JournalBytes is about how much a sweep would write.
func (s *Store[L]) JournalBytes() int64 { return s.Held.Bytes.Total() - s.Held.Stored.Total() }

// BeginSweep is for the jobs that there are now.
func (s *Store[L]) BeginSweep() { s.sweep.below = s.lastOrdinal + 1 }

// Sweep adds a slice of the jobs to the step's commit, and reports whether that was the last.
func (s *Store[L]) Sweep() (done bool) {
	commit, bytes, visits := s.step.Commit(), 0, 0
	// A stretch with no live job can still have a finished one that its family holds.
	for e := range s.Before(s.sweep.below, func(n *Counts) bool { return n.Live() > 0 || s.inJournal > uint64(s.Counts.Live()) }) {
		if bytes >= sweepBytesPerStep || visits >= sweepVisitsPerStep {
			return false
		}
		s.sweep.below, visits = e.Ordinal, visits+1
		switch j := e.Job; {
		case j == nil:
		case j.has(unsaved):
			j.set(unsavedSpec, true)
			bytes += j.inJournal()
		default:
			commit.Specs, bytes = append(commit.Specs, j.unpacked()), bytes+j.inJournal()
			if j.status != nil {
				commit.Statuses = append(commit.Statuses, j.status)
			}
		}
	}
	s.sweep.below = 0
	return true
}

func (j *Job[L]) inJournal() int { return j.weight() - int(j.Stored().GetSize()) }
