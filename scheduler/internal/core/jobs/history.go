package jobs

import (
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// History has two lists, each with a retention of its own. The stored records call them shelves.
const (
	// doneList has completed and canceled jobs. failedList has failed and stale ones, with the rest of their
	// pipelines or joins, and the jobs that max_failures canceled for them.
	doneList   = pb.Shelf_SHELF_DONE
	failedList = pb.Shelf_SHELF_FAILED
)

// A Place is where history holds a finished job.
type Place struct {
	List     pb.Shelf
	Position uint64
}

// A HistoryItem is what goes to one Place: a job, or the withdrawal of an earlier position.
type HistoryItem struct {
	Place
	Job       *pb.Job
	Withdrawn uint64
}

// A historyList is finished jobs in the order that they ended. Retention takes from its front.
type historyList[L any] struct {
	// entries start at position forgotten+1. A withdrawal leaves two nils, which jobs does not count.
	entries             []*Entry[L]
	jobs                int
	forgotten, archived uint64
	pins                []pin
}

func (h *historyList[L]) last() uint64 { return h.forgotten + uint64(len(h.entries)) }

// spare is how many jobs the list has, or none if they are only its newest job or pipeline.
func (h *historyList[L]) spare() int {
	if h.jobs <= 1 || h.jobs <= h.entries[0].Pipeline().Kept() {
		return 0
	}
	return h.jobs
}

func (h *historyList[L]) olderThan(other *historyList[L]) bool {
	return h.jobs > 0 && (other.jobs == 0 || h.entries[0].listedAt < other.entries[0].listedAt)
}

// Place is where history has the job, once it has left the journal.
func (e *Entry[L]) Place() Place {
	if e.past == nil {
		return Place{}
	}
	return Place{pb.Shelf(e.list), e.position}
}

func (s *Store[L]) listOf(name pb.Shelf) *historyList[L] {
	if name == failedList {
		return &s.history[1]
	}
	return &s.history[0]
}

// MarkOf returns one list's position.
func MarkOf(marks *pb.ShelfMarks, list pb.Shelf) uint64 {
	if list == failedList {
		return marks.GetFailed()
	}
	return marks.GetDone()
}

// Marks returns the last position of each list, and the last that has been forgotten.
func (s *Store[L]) Marks() (last, forgotten *pb.ShelfMarks) {
	done, failed := s.listOf(doneList), s.listOf(failedList)
	return &pb.ShelfMarks{Done: done.last(), Failed: failed.last()}, &pb.ShelfMarks{Done: done.forgotten, Failed: failed.forgotten}
}

// Forgotten is the last position of a list that has been.
func (s *Store[L]) Forgotten(list pb.Shelf) uint64 { return s.listOf(list).forgotten }

// ForgottenIncomplete counts the forgotten jobs that neither completed nor were skipped.
func (s *Store[L]) ForgottenIncomplete() uint64 { return s.incomplete }

// bytesPerJob is how many cost as much to write as a job does.
const bytesPerJob = 1 << 10

// Archive sends the jobs that have ended to history. A pipeline's steps go together, after the last.
func (s *Store[L]) Archive() {
	budget := step.Slice
	for len(s.ended) > 0 || len(s.leaving) > 0 {
		// A parent may join s.ended meanwhile.
		left := 0
		for i := 0; i < len(s.ended); i++ {
			if ended := s.ended[i]; !s.archiveEnded(ended, &budget) {
				s.ended[left], left = ended, left+1
			}
		}
		clear(s.ended[left:])
		for s.ended = s.ended[:left]; len(s.leaving) > 0; s.leaving = s.leaving[1:] {
			d := s.leaving[0]
			if d.batch.leaving = !s.archiveChildren(&d, &budget); d.batch.leaving {
				s.leaving[0] = d
				break
			}
			s.leaving[0] = departure[L]{}
		}
		if budget <= 0 {
			s.step.WakeBy(s.step.Now)
			return
		}
	}
}

// archiveEnded reports false for a job that must wait for another step. One that waits for other jobs goes when they do.
func (s *Store[L]) archiveEnded(j *Job[L], budget *int) (settled bool) {
	if j.Job != j || !j.state.Final() || s.waitsForChildren(j.Entry) {
		return true
	}
	switch p, siblings := j.Pipeline(), j.Siblings(); {
	case siblings.Then() != nil && (siblings.open() || siblings.leaving || siblings.inJournal > 1):
		s.considerLeaving(siblings)
	case p == nil:
		s.archive(j, shelfFor(j))
	case p.Counts.Live() > 0 || slices.ContainsFunc(p.members, s.waitsForChildren):
	case *budget <= 0:
		return false
	default:
		p.steps, *budget = nil, *budget-len(p.members)
		for _, e := range p.members {
			s.archive(e.Job, listFor(p))
		}
	}
	return true
}

func shelfFor[L any](j *Job[L]) pb.Shelf {
	switch siblings := j.Siblings(); {
	case siblings.Then() != nil:
		return listFor(siblings)
	case j.state == Failed || j.state == Stale || j.CanceledFor() == pb.CanceledFor_CANCELED_FOR_MAX_FAILURES:
		return failedList
	}
	return doneList
}

// listFor is where the jobs of a family go that stay together.
func listFor[L any](family *Batch[L]) pb.Shelf {
	if family.Failures() > 0 || family.Parent != nil && family.Parent.state == Failed {
		return failedList
	}
	return doneList
}

func (s *Store[L]) countInJournal(e *Entry[L], by int) {
	s.inJournal += uint64(by)
	for b := range e.Batches {
		if b.inJournal += int32(by); b.inJournal == 0 && b.Parent != nil && b.Parent.Job != nil {
			s.ended = append(s.ended, b.Parent.Job)
		}
	}
}

func (s *Store[L]) archive(j *Job[L], list pb.Shelf) {
	h := s.listOf(list)
	h.entries, h.jobs = append(h.entries, j.Entry), h.jobs+1
	status := s.Edit(j)
	j.list, j.past = uint8(list), &past{position: h.last(), listedAt: s.step.Now}
	status.Shelf, status.Position, status.ShelvedAt = list, j.position, j.listedAt
	j.Job, j.unarchived = nil, j.Message()
	s.countInJournal(j.Entry, -1)
	s.pinPayload(j.Place(), j.Stored())
	s.countPayload(j, -1)
	s.out.History = append(s.out.History, HistoryItem{Place: j.Place(), Job: j.unarchived})
}

// Withdraw brings a job back into the journal, in the state that it ended in, and a step with its whole pipeline.
func (s *Store[L]) Withdraw(of *Entry[L], fetched map[Place]*pb.Job) {
	if of.Job != nil {
		return
	}
	together := []*Entry[L]{of}
	if p := of.Pipeline(); p != nil {
		together = p.members
	}
	for _, e := range together {
		from := e.Place()
		h, record := s.listOf(from.List), e.Record(fetched)
		delete(fetched, from)
		h.entries[e.position-h.forgotten-1] = nil
		h.entries, h.jobs = append(h.entries, nil), h.jobs-1
		commit := s.step.Commit()
		commit.Withdrawals = append(commit.Withdrawals, &pb.Withdrawal{Shelf: from.List, Position: h.last(), Withdrawn: e.position})
		s.out.History = append(s.out.History, HistoryItem{Place: Place{from.List, h.last()}, Withdrawn: e.position})
		e.list, e.past = 0, nil
		j := newJob(e, record.Spec)
		j.status = record.Status
		j.set(unsavedSpec, true)
		s.countInJournal(e, 1)
		s.countPayload(j, 1)
		s.Edit(j)
		s.reweigh(j)
	}
}

// Archived says that history has every position up to these.
func (s *Store[L]) Archived(marks *pb.ShelfMarks) {
	for _, list := range [...]pb.Shelf{doneList, failedList} {
		h, through := s.listOf(list), MarkOf(marks, list)
		for position := max(h.archived, h.forgotten) + 1; position <= through; position++ {
			if e := h.entries[position-h.forgotten-1]; e != nil {
				e.unarchived = nil
			}
		}
		h.archived = max(h.archived, through)
	}
}

// Shed forgets a part of the finished jobs early, to free storage.
func (s *Store[L]) Shed(part float64) {
	s.shed = max(s.shed, int(part*float64(s.Counts.Finished()))+1)
}

// Retention is how many finished jobs are kept, and for how long.
type Retention struct {
	Done, Failed time.Duration
	Most         int
	// BatchBytes, unless it is 0, bounds the records of the batches that have ended.
	BatchBytes int64
}

// Expire forgets a slice of the jobs that retention no longer keeps. When there are too many it takes from the
// longer list, so that neither a flood of failures nor one of successes pushes out the newest of the other.
func (s *Store[L]) Expire(keep Retention) {
	s.expireNotes(keep)
	done, failed := s.listOf(doneList), s.listOf(failedList)
	for budget := 4 * step.Slice; budget > 0; {
		from := done
		switch {
		case s.expired(done, keep.Done):
		case s.expired(failed, keep.Failed):
			from = failed
		case done.jobs+failed.jobs == 0 || done.jobs+failed.jobs <= keep.Most && s.shed <= 0:
			s.shed = 0
			return
		case failed.spare() > done.spare() || failed.spare() == done.spare() && failed.olderThan(done):
			from = failed
		}
		forgotten := s.forgetFirst(from)
		budget, s.shed = budget-max(forgotten, 1), s.shed-forgotten
	}
	s.step.WakeBy(s.step.Now)
}

// expired also reports a withdrawn position at the front.
func (s *Store[L]) expired(h *historyList[L], keep time.Duration) bool {
	if len(h.entries) == 0 || h.entries[0] == nil {
		return len(h.entries) > 0
	}
	expiry := h.entries[0].listedAt + int64(keep)
	if expiry > s.step.Now {
		// Waking late lets many go in one commit.
		s.step.WakeBy(expiry + int64(min(keep/10, time.Second)))
	}
	return expiry <= s.step.Now
}

// forgetFirst takes a pipeline whole, and returns how many jobs went.
func (s *Store[L]) forgetFirst(h *historyList[L]) (jobs int) {
	s.step.Commit()
	for first := h.entries[0]; ; {
		if e := h.entries[0]; e != nil {
			if s.remove(e); e.Type.Counts == (Counts{}) {
				delete(s.types, e.Type.Name)
			}
			if e.unarchived, h.jobs, jobs = nil, h.jobs-1, jobs+1; e.Broken() {
				s.incomplete++
			}
			s.leaveBatches(e)
			s.failures.remove(e)
			s.out.Forgotten = append(s.out.Forgotten, e.ID)
		}
		h.entries[0], h.entries, h.forgotten = nil, h.entries[1:], h.forgotten+1
		s.unpinForgotten(h)
		if first == nil || first.Pipeline() == nil || len(h.entries) == 0 || h.entries[0] == nil || h.entries[0].Pipeline() != first.Pipeline() {
			return jobs
		}
	}
}
