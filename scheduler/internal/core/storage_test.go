package core

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
)

// storage plays the journal, history and the view. The last two are written only
// when a test says so, and lose what they have not written at a reload.
type storage struct {
	journal  [][]byte
	counters *pb.Counters
	epoch    uint64
	// A sweep began at the index sweepStart, unless that is -1, and ended with the commit sweepEnd.
	sweepStart int
	sweepEnd   uint64

	behind     jobs.Behind
	history    []jobs.HistoryItem
	unarchived []jobs.HistoryItem
	archivedAt uint64
	view       map[string]*pb.Job
	unviewed   map[string]*pb.Job
}

func newStorage() storage {
	return storage{sweepStart: -1, view: map[string]*pb.Job{}, unviewed: map[string]*pb.Job{}, behind: jobs.Behind{Archived: &pb.ShelfMarks{}}}
}

func (s *storage) store(out Output) {
	if out.Commit == nil {
		return
	}
	s.journal, s.counters = append(s.journal, expect.Must(proto.Marshal(out.Commit))), out.Commit.Counters
	s.unarchived = append(s.unarchived, out.History...)
	for _, job := range out.Changed {
		s.unviewed[job.Spec.Id] = job
	}
	for _, id := range out.Forgotten {
		s.unviewed[id] = nil
	}
	if out.Swept {
		s.sweepEnd = s.counters.Commit
	}
}

func (h *harness) archive() {
	for _, item := range h.unarchived {
		item.Job = proto.CloneOf(item.Job)
		h.history = append(h.history, item)
	}
	h.unarchived, h.archivedAt = nil, h.counters.Commit
	h.behind.Archived, h.behind.Event = h.counters.Shelved, h.counters.Event
	h.step(func(c *Core) { c.Archived(h.behind.Archived) })
}

func (s *storage) updateView() {
	maps.Copy(s.view, s.unviewed)
	maps.DeleteFunc(s.view, func(_ string, job *pb.Job) bool { return job == nil })
	clear(s.unviewed)
	s.behind.Viewed, s.behind.ViewForgot = s.counters.Commit, s.counters.Forgotten
}

// loseView is a power cut, which can take all of a view that is not synced.
func (h *harness) loseView() {
	clear(h.view)
	h.behind.Viewed, h.behind.ViewForgot = 0, nil
	h.reload()
}

func (h *harness) sweep() {
	if h.sweepStart < 0 {
		h.sweepStart = len(h.journal)
		h.step((*Core).Sweep)
	}
}

// trim removes what the housekeeper may. A purge that is cut short removes only a part.
func (s *storage) trim(part float64) {
	if s.sweepEnd != 0 && s.archivedAt >= s.sweepEnd && s.behind.Viewed >= s.sweepEnd {
		s.journal = s.journal[int(part*float64(s.sweepStart)):]
		s.sweepStart, s.sweepEnd = -1, 0
	}
	s.history = slices.DeleteFunc(s.history, func(item jobs.HistoryItem) bool {
		return item.Position <= jobs.MarkOf(s.behind.ViewForgot, item.List) && item.Position < jobs.MarkOf(s.behind.Archived, item.List)
	})
}

func (s *storage) fetch(place jobs.Place) *pb.Job {
	return s.history[slices.IndexFunc(s.history, func(item jobs.HistoryItem) bool { return item.Place == place })].Job
}

func (h *harness) load() {
	h.epoch++
	counted, commits := h.tally(h.commits())
	expect.Equal(h.t, lacks(counted), "")
	if len(counted.Proof().Gaps) == 0 && counted.Counters.GetDamages() == 0 {
		asRelease1, _ := h.tally(withoutProofs(h.commits()))
		expect.Equal(h.t, lacks(asRelease1), "")
	}
	loader := NewLoader(Config{Queue: "test", Admin: "admin", Epoch: h.epoch, WorkerTimeout: testTimeout, NewID: h.newID, Callers: h.callers}, h.behind, h.now)
	for _, commit := range commits {
		loader.Commit(commit)
	}
	for _, item := range h.history {
		loader.History(item)
	}
	loaded, backlog, err := loader.Finish(counted.Proof(), h.now)
	h.core, h.unarchived, h.sweepStart, h.sweepEnd = expect.Must(loaded, err), backlog.History, -1, 0

	clear(h.unviewed)
	if backlog.Rebuild {
		clear(h.view)
		for _, item := range h.history {
			if item.Job != nil && item.Position > jobs.MarkOf(backlog.Counters.GetForgotten(), item.List) && !backlog.Withdrawn[item.Place] {
				h.view[item.Job.Spec.Id] = item.Job
			}
		}
	}
	for _, id := range backlog.Forgotten {
		h.unviewed[id] = nil
	}
	for _, job := range backlog.Changed {
		h.unviewed[job.Spec.Id] = job
	}
	if backlog.Rebuild {
		maps.Copy(h.view, h.unviewed)
		h.behind.Viewed = 1 << 62
	}
}

// reload is a new owner, whose workers come back at once.
func (h *harness) reload() {
	h.load()
	h.resume()
}

func (h *harness) resume() {
	h.step(func(*Core) {})
	for _, w := range ordered.Values(h.workers) {
		h.heartbeat(w)
	}
}
