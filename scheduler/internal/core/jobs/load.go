package jobs

import (
	"cmp"
	"maps"
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
)

// Behind says how far the writers behind the journal had come.
type Behind struct {
	// Archived and Event are the last that history has.
	Archived *pb.ShelfMarks
	Event    uint64
	// Viewed is the last commit that the view has, and ViewForgot what it had forgotten by then.
	Viewed     uint64
	ViewForgot *pb.ShelfMarks
}

// Backlog is what those writers have yet to write.
type Backlog struct {
	History []HistoryItem
	Events  []*pb.Event
	// Forgotten and then Changed go to the view.
	Forgotten []string
	Changed   []*pb.Job
	// Rebuild is set if the view must start afresh: from history, less the places
	// that were withdrawn, and then from Changed.
	Rebuild   bool
	Withdrawn map[Place]bool
	// Counters are those of the last commit.
	Counters *pb.Counters
}

// A Loader fills an empty Store. It takes every commit in the journal, and then every item of history.
type Loader[L any] struct {
	store   *Store[L]
	behind  Behind
	backlog Backlog

	jobs map[uint64]*Job[L]
	// unviewed has the jobs that changed after the view's last commit.
	unviewed map[uint64]*Job[L]
	finished map[Place]*Entry[L]
	begun    map[pb.Shelf]bool
	batches  map[batchKey]*pb.BatchRecord
	dates    []dates[L]
	failures map[*Entry[L]]Failure
	payloads map[*Entry[L]]*pb.StoredPayload
}

// Load starts loading.
func (s *Store[L]) Load(behind Behind) *Loader[L] {
	return &Loader[L]{
		store: s, behind: behind, backlog: Backlog{Withdrawn: map[Place]bool{}},
		jobs: map[uint64]*Job[L]{}, unviewed: map[uint64]*Job[L]{}, finished: map[Place]*Entry[L]{}, begun: map[pb.Shelf]bool{},
		batches: map[batchKey]*pb.BatchRecord{}, failures: map[*Entry[L]]Failure{}, payloads: map[*Entry[L]]*pb.StoredPayload{},
	}
}

// Commit takes the journal's next commit.
func (l *Loader[L]) Commit(commit *pb.Commit) {
	if l.backlog.Counters == nil {
		l.backlog.Rebuild = commit.Counters.GetCommit() > l.behind.Viewed+1
	}
	l.backlog.Counters = commit.Counters
	for _, event := range commit.Events {
		if event.Number > l.behind.Event {
			l.backlog.Events = append(l.backlog.Events, event)
		}
	}
	unviewed := commit.Counters.GetCommit() > l.behind.Viewed
	for _, w := range commit.Withdrawals {
		l.replay(HistoryItem{Place: Place{w.Shelf, w.Position}, Withdrawn: w.Withdrawn})
	}
	for _, record := range commit.Batches {
		key := batchKey{record.Kind, record.Name}
		if l.batches[key] = record; record.Removed {
			delete(l.batches, key)
		}
	}
	for _, spec := range commit.Specs {
		j := newJob(l.store.newEntry(spec), spec)
		j.pack()
		if l.jobs[spec.Ordinal] = j; unviewed {
			l.unviewed[spec.Ordinal] = j
		}
	}
	for _, status := range commit.Statuses {
		// A status with no spec is older than the last sweep, which wrote both again if they mattered.
		j := l.jobs[status.Ordinal]
		if j == nil {
			continue
		}
		j.status = status
		if j.take(status); unviewed {
			l.unviewed[status.Ordinal] = j
		}
		if status.Position != 0 {
			delete(l.jobs, status.Ordinal)
			l.replay(HistoryItem{Place: Place{status.Shelf, status.Position}, Job: j.Message()})
		}
	}
}

func (l *Loader[L]) replay(item HistoryItem) {
	if item.Position > MarkOf(l.behind.Archived, item.List) {
		l.backlog.History = append(l.backlog.History, item)
	}
}

// History takes its next item.
func (l *Loader[L]) History(item HistoryItem) {
	if !l.begun[item.List] && item.Position > MarkOf(l.behind.ViewForgot, item.List)+1 {
		// History no longer says which jobs the view has yet to forget.
		l.backlog.Rebuild = true
	}
	l.begun[item.List] = true
	l.index(item, false)
}

func (l *Loader[L]) index(item HistoryItem, unarchived bool) {
	if item.Job == nil {
		delete(l.finished, Place{item.List, item.Withdrawn})
		l.backlog.Withdrawn[Place{item.List, item.Withdrawn}] = true
		return
	}
	spec := item.Job.Spec
	if item.Position <= MarkOf(l.backlog.Counters.GetForgotten(), item.List) {
		if item.Position > MarkOf(l.behind.ViewForgot, item.List) {
			l.backlog.Forgotten = append(l.backlog.Forgotten, spec.Id)
		}
		return
	}
	e := l.store.newEntry(spec)
	if e.take(item.Job.Status); IsFailure(e.state) {
		l.failures[e] = failureOf(spec.Type, item.Job.Status)
	}
	if place := spec.StoredPayload; place != nil {
		l.payloads[e] = place
	}
	if e.in != nil {
		l.dates = append(l.dates, datesOf(e, spec.SubmittedAt, item.Job.Status))
	}
	e.list, e.past = uint8(item.List), &past{position: item.Position, listedAt: item.Job.Status.ShelvedAt}
	if unarchived {
		e.unarchived = item.Job
	}
	l.finished[item.Place] = e
}

// Finish leaves the store whole.
func (l *Loader[L]) Finish() Backlog {
	s, counters := l.store, l.backlog.Counters
	s.lastOrdinal, s.inJournal, s.incomplete = counters.GetOrdinal(), uint64(len(l.jobs)), counters.GetForgottenIncomplete()
	slices.SortStableFunc(l.backlog.History, func(a, b HistoryItem) int { return cmp.Compare(a.Position, b.Position) })
	for _, item := range l.backlog.History {
		l.index(item, true)
	}
	for _, list := range [...]pb.Shelf{doneList, failedList} {
		h := s.listOf(list)
		h.forgotten, h.archived = MarkOf(counters.GetForgotten(), list), MarkOf(l.behind.Archived, list)
		h.entries = make([]*Entry[L], MarkOf(counters.GetShelved(), list)-h.forgotten)
	}
	entries := make([]*Entry[L], 0, len(l.finished)+len(l.jobs))
	for _, e := range l.finished {
		h := s.listOf(pb.Shelf(e.list))
		h.entries[e.position-h.forgotten-1], h.jobs = e, h.jobs+1
		entries = append(entries, e)
	}
	for _, j := range l.jobs {
		entries = append(entries, j.Entry)
		datesOf(j.Entry, j.submittedAt, j.status).giveToBatches()
	}
	for _, d := range l.dates {
		// One that was withdrawn may be of an earlier batch with the same name.
		if l.finished[d.entry.Place()] == d.entry {
			d.giveToBatches()
		}
	}
	for _, record := range l.batches {
		s.restore(record)
	}
	slices.SortFunc(entries, func(a, b *Entry[L]) int { return cmp.Compare(a.Ordinal, b.Ordinal) })
	s.index = newIndex(len(entries))
	for _, e := range entries {
		if s.list(e); e.Job == nil {
			continue
		}
		if s.reweigh(e.Job); e.state.Final() {
			s.ended = append(s.ended, e.Job)
		}
	}
	for i := range s.history {
		for _, e := range s.history[i].entries {
			if place := l.payloads[e]; place != nil {
				s.pinPayload(e.Place(), place)
			}
		}
	}
	s.failures.addAll(entries, l.failures)
	l.finishBatches()
	maps.DeleteFunc(s.types, func(_ string, t *Type[L]) bool { return t.Counts == Counts{} })
	l.listUnviewed()
	return l.backlog
}

// dates are the times of a job, from which those of its batches follow.
type dates[L any] struct {
	entry                        *Entry[L]
	submitted, started, finished int64
}

func datesOf[L any](e *Entry[L], submittedAt int64, status *pb.JobStatus) dates[L] {
	d := dates[L]{entry: e, submitted: submittedAt, finished: status.GetFinishedAt()}
	if attempts := status.GetAttempts(); len(attempts) > 0 {
		d.started = attempts[0].StartedAt
	}
	return d
}

func (d dates[L]) giveToBatches() {
	for b := range d.entry.Batches {
		b.SubmittedAt, b.finishedAt = min(cmp.Or(b.SubmittedAt, d.submitted), d.submitted), max(b.finishedAt, d.finished)
		if d.started != 0 {
			b.startedAt = min(cmp.Or(b.startedAt, d.started), d.started)
		}
	}
}

func (l *Loader[L]) finishBatches() {
	s := l.store
	// Jobs that have since been forgotten may have left a name.
	maps.DeleteFunc(s.batches.byName, func(_ batchKey, b *Batch[L]) bool { return b.Ordinal == 0 })
	s.BatchesBefore(nil, func(b *Batch[L]) bool {
		if parent := s.ByID(b.Name); b.Kind == Children && parent != nil && parent.hasChildren && parent.Ordinal < b.Ordinal {
			b.Parent = parent
		}
		if b.pace.restart(b.startedAt, 0); b.notes != nil {
			s.file(b.notes, b.notes.record())
		}
		return true
	})
}

func (l *Loader[L]) listUnviewed() {
	s := l.store
	if l.backlog.Rebuild = l.backlog.Rebuild || l.behind.Viewed > l.backlog.Counters.GetCommit(); l.backlog.Rebuild {
		l.backlog.Forgotten, l.unviewed = nil, l.jobs
		for _, e := range l.finished {
			if e.unarchived != nil {
				l.backlog.Changed = append(l.backlog.Changed, e.unarchived)
			}
		}
	}
	l.backlog.Forgotten = slices.DeleteFunc(l.backlog.Forgotten, func(id string) bool { return s.ByID(id) != nil })
	for _, j := range l.unviewed {
		if e := s.ByID(j.ID); e == nil {
			l.backlog.Forgotten = append(l.backlog.Forgotten, j.ID)
		} else if e.Ordinal == j.Ordinal {
			l.backlog.Changed = append(l.backlog.Changed, j.Message())
		}
	}
}
