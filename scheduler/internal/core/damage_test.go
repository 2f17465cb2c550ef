package core

import (
	"cmp"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
)

func (s *storage) commits() (commits []*pb.Commit) {
	for _, data := range s.journal {
		commit := &pb.Commit{}
		expect.Must(0, proto.Unmarshal(data, commit))
		commits = append(commits, commit)
	}
	return commits
}

func withoutProofs(commits []*pb.Commit) []*pb.Commit {
	for _, commit := range commits {
		commit.Counters.Proof = nil
	}
	return commits
}

// tally also returns the commits that count.
func (s *storage) tally(commits []*pb.Commit) (_ *tally.Tally, run []*pb.Commit) {
	counted := &tally.Tally{}
	for _, commit := range commits {
		if counted.Commit(commit) {
			run = nil
		}
		run = append(run, commit)
	}
	for _, item := range s.history {
		counted.Batch(item.List, item.Position, item.Position)
	}
	counted.Batch(tally.Events, 1, s.behind.Event)
	return counted, run
}

func lacks(counted *tally.Tally) string {
	_, history := counted.History()
	return cmp.Or(counted.JournalLacks(), history)
}

func dropSome[T any](t *rapid.T, items []T) []T {
	for range pick(t, 0, 1, 1, 2) {
		from := rapid.IntRange(0, len(items)).Draw(t, "from")
		items = slices.Delete(items, from, min(from+pick(t, 1, 1, 3, 1000), len(items)))
	}
	return items
}

func TestAnyLossIsHarmlessOrNoticedAndARepairedQueueWorks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := someHistory(t, true)
		before, newest := m.snapshot(), m.counters.Commit
		m.journal, m.history = dropSome(t, m.journal), dropSome(t, m.history)
		counted, _ := m.tally(m.commits())
		endLost := counted.Counters.GetCommit() != newest
		if !endLost && lacks(counted) == "" {
			m.rewind(counted)
			m.load()
			expect.Equal(t, m.snapshot(), before)
			return
		}
		had := m.jobs
		report := m.repair(t, tally.Occasion{Now: m.now, JournalDamaged: endLost || counted.JournalLacks() != "", EndLost: endLost, Commit: newest})
		for id := range had {
			if m.jobs[id] == nil && len(report.Lost) == 0 {
				t.Fatalf("%s is gone, and the repair says that nothing was lost", id)
			}
		}
		for _, id := range report.LostJobs {
			expect.Equal(t, m.jobs[id], nil)
		}
		m.resume()
		m.reload()
		m.windDown()
	})
}

// rewind drops the part of history that follows a hole.
func (m *model) rewind(counted *tally.Tally) {
	sound, _ := counted.History()
	m.history = slices.DeleteFunc(m.history, func(item jobs.HistoryItem) bool { return item.Position > sound[item.List] })
	m.behind.Archived = &pb.ShelfMarks{Done: sound[tally.Done], Failed: sound[tally.Failed]}
}

// repair has the model start again from what was salvaged.
func (m *model) repair(t *rapid.T, occasion tally.Occasion) *pb.Repair {
	salvage := tally.NewSalvage(tally.Marks{})
	for _, commit := range m.commits() {
		salvage.Commit(commit)
	}
	for _, item := range m.history {
		salvage.Shelved(item.List, item.Position, proto.CloneOf(item.Job), item.Withdrawn)
	}
	salvage.Events(m.events[:m.behind.Event])
	for _, job := range ordered.Values(m.view) {
		if pick(t, true, false) {
			salvage.Tracked(proto.CloneOf(job))
		}
	}
	commit, report := salvage.Finish(occasion)
	m.journal, m.counters = append(m.journal, expect.Must(proto.Marshal(commit))), commit.Counters
	counted, _ := m.tally(m.commits())
	m.rewind(counted)
	m.behind.Viewed, m.lastEvent, m.repaired = 1<<62, commit.Counters.Event, true
	m.load()
	m.jobs = map[string]*pb.Job{}
	for e := range m.core.jobs.Before(never, nil) {
		expect.Equal(t, m.jobs[e.ID], nil)
		if m.jobs[e.ID] = e.Record(nil); m.jobs[e.ID] == nil {
			m.jobs[e.ID] = m.fetch(e.Place())
		}
	}
	expect.Equal(t, uint64(len(m.jobs)), report.LiveJobs+report.FinishedJobs)
	clear(m.starts)
	return report
}
