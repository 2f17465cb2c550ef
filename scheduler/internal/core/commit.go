package core

import (
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/muster/muster/proto/muster/v1"
)

// changes is what the present step has yet to write.
type changes struct {
	commit *pb.Commit
	// any is set when the counters alone need a commit.
	any     bool
	jobs    []*job
	ended   []*job
	types   []*jobType
	runs    []*run
	tenants []*tenant
	// shed is how many finished jobs to forget early.
	shed int
}

func (c *Core) commit() *pb.Commit {
	if c.changes.commit == nil {
		c.changes.commit = &pb.Commit{}
	}
	return c.changes.commit
}

func (c *Core) emit(event *pb.Event) {
	c.lastEvent++
	event.Number, event.Time = c.lastEvent, c.stamp
	commit := c.commit()
	commit.Events = append(commit.Events, event)
}

func (c *Core) buildCommit() {
	c.out.Changed = slices.Grow(c.out.Changed, len(c.changes.jobs))
	for _, j := range c.changes.jobs {
		c.writeJob(j)
	}
	for _, kind := range c.changes.types {
		c.writeType(kind)
	}
	for _, r := range c.changes.runs {
		r.unsaved = false
		c.commit().Runs = append(c.commit().Runs, proto.CloneOf(r.record))
	}
	for _, t := range c.changes.tenants {
		t.unsaved = false
		c.commit().Tenants = append(c.commit().Tenants, t.record())
	}
	if c.changes.any || c.changes.commit != nil {
		c.commits++
		c.out.Commit = c.commit()
		c.out.Commit.Counters = &pb.Counters{
			Commit: c.commits, Ordinal: c.lastOrdinal, Token: c.lastToken, Event: c.lastEvent, Completion: c.lastCompletion,
			Shelved:   &pb.ShelfMarks{Done: c.shelves[doneShelf].last(), Failed: c.shelves[failedShelf].last()},
			Forgotten: &pb.ShelfMarks{Done: c.shelves[doneShelf].forgotten, Failed: c.shelves[failedShelf].forgotten},
			FairClock: c.clock, Takeovers: c.takeovers, Damages: c.damages, Proof: c.prove(),
		}
	}
	clear(c.changes.jobs)
	clear(c.changes.ended)
	c.changes = changes{jobs: c.changes.jobs[:0], ended: c.changes.ended[:0]}
}

func (c *Core) writeJob(j *job) {
	commit, record := c.commit(), j.unarchived
	if record == nil || record.Status != j.status {
		record = j.message()
	}
	if j.unsavedSpec {
		commit.Specs = append(commit.Specs, record.Spec)
	}
	if j.status != nil {
		commit.Statuses = append(commit.Statuses, j.status)
	}
	j.unsaved, j.unsavedSpec = false, false
	c.reweigh(j)
	c.out.Changed = append(c.out.Changed, record)
	j.pack()
}

func (c *Core) writeType(kind *jobType) {
	commit := c.commit()
	if kind.unsaved&typeRecord != 0 {
		commit.Types = append(commit.Types, kind.record)
		c.out.Types = append(c.out.Types, c.typeInfo(kind, true))
	}
	if kind.unsaved&detectionRecord != 0 {
		commit.Detections = append(commit.Detections, proto.CloneOf(kind.detection))
	}
	if kind.unsaved&ledgerRecord != 0 {
		commit.Ledgers = append(commit.Ledgers, kind.ledger.news)
		kind.ledger.news = nil
	}
	kind.unsaved = 0
}
