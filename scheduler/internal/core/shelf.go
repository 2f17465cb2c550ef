package core

import (
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	doneShelf = iota
	failedShelf
	// forgetPerStep keeps a lowered retention from stalling the queue.
	forgetPerStep = 20_000
)

// A Place is where history holds a finished job.
type Place struct {
	Shelf    pb.Shelf
	Position uint64
}

// Shelved is what goes to one Place: a job, or the withdrawal of an earlier position.
type Shelved struct {
	Place
	Job       *pb.Job
	Withdrawn uint64
}

// A shelf is finished jobs in the order that they ended. Retention takes from its front.
type shelf struct {
	// entries start at position forgotten+1. A withdrawal leaves two nils.
	entries             []*entry
	forgotten, archived uint64
}

func (s *shelf) last() uint64 { return s.forgotten + uint64(len(s.entries)) }

func (e *entry) place() Place { return Place{e.shelf, e.position} }

func (c *Core) shelf(name pb.Shelf) *shelf {
	if name == pb.Shelf_SHELF_FAILED {
		return &c.shelves[failedShelf]
	}
	return &c.shelves[doneShelf]
}

func (c *Core) shelveEnded() {
	for _, ended := range c.changes.ended {
		if ended.job != ended {
			continue
		}
		family, name := ended.family(), pb.Shelf_SHELF_DONE
		for _, e := range family {
			if !e.state.Final() {
				family = nil
				break
			}
			if e.state == failed || e.state == stale {
				name = pb.Shelf_SHELF_FAILED
			}
		}
		for _, e := range family {
			c.shelve(e.job, name)
		}
	}
}

func (c *Core) shelve(j *job, name pb.Shelf) {
	s := c.shelf(name)
	s.entries = append(s.entries, j.entry)
	status := c.edit(j)
	j.shelf, j.position, j.shelvedAt = name, s.last(), c.now
	status.Shelf, status.Position, status.ShelvedAt = j.shelf, j.position, j.shelvedAt
	j.job, j.unarchived = nil, j.message()
	c.proof.live--
	c.out.Shelved = append(c.out.Shelved, Shelved{Place: j.place(), Job: j.unarchived})
}

// unshelve brings a job back into the journal, in the state that it ended in.
func (c *Core) unshelve(e *entry, record *pb.Job) {
	s := c.shelf(e.shelf)
	s.entries[e.position-s.forgotten-1] = nil
	s.entries = append(s.entries, nil)
	c.commit().Withdrawals = append(c.commit().Withdrawals, &pb.Withdrawal{Shelf: e.shelf, Position: s.last(), Withdrawn: e.position})
	c.out.Shelved = append(c.out.Shelved, Shelved{Place: Place{e.shelf, s.last()}, Withdrawn: e.position})

	e.shelf, e.position, e.shelvedAt, e.unarchived = pb.Shelf_SHELF_UNSPECIFIED, 0, 0, nil
	j := newJob(e, record.Spec)
	j.status, j.unsavedSpec = record.Status, true
	c.proof.live++
	c.edit(j)
}

// Archived says that history has every position up to these.
func (c *Core) Archived(marks *pb.ShelfMarks) {
	c.shelves[doneShelf].release(marks.GetDone())
	c.shelves[failedShelf].release(marks.GetFailed())
}

func (s *shelf) release(through uint64) {
	for position := max(s.archived, s.forgotten) + 1; position <= through; position++ {
		if e := s.entries[position-s.forgotten-1]; e != nil {
			e.unarchived = nil
		}
	}
	s.archived = max(s.archived, through)
}

// Shed forgets a part of the finished jobs early, to free storage.
func (c *Core) Shed(part float64) {
	c.changes.shed = int(part*float64(c.jobs.counts.finished())) + 1
}

// enforceRetention reaches the failed shelf, for count or for room, only when
// the other is empty.
func (c *Core) enforceRetention() {
	excess, budget := max(c.jobs.counts.finished()-c.settings.MaxFinished, c.changes.shed), forgetPerStep+c.changes.shed
	for i, keep := range []time.Duration{c.settings.Retention, c.settings.FailedRetention} {
		s := &c.shelves[i]
		var lastPipeline *pipeline
		for len(s.entries) > 0 {
			if e := s.entries[0]; e != nil {
				together := e.pipeline != nil && e.pipeline == lastPipeline
				if expiry := e.shelvedAt + int64(keep); !together && excess <= 0 && expiry > c.now {
					// Waking late lets many go in one commit.
					c.wakeBy(expiry + int64(min(keep/10, time.Second)))
					break
				}
				if !together && budget <= 0 {
					c.wakeBy(c.now)
					return
				}
				lastPipeline, excess, budget = e.pipeline, excess-1, budget-1
				c.forget(e)
			}
			s.entries[0], s.entries = nil, s.entries[1:]
			s.forgotten++
			c.changes.any = true
		}
	}
}

func (c *Core) forget(e *entry) {
	c.jobs.remove(e)
	e.unarchived = nil
	if e.pipeline != nil {
		delete(c.pipelines, e.pipeline.id)
	}
	c.out.Forgotten = append(c.out.Forgotten, e.id)
}
