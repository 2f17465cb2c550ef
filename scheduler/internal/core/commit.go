package core

import (
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
)

func (c *Core) buildCommit() {
	c.out.Changes = c.jobs.Write()
	for _, t := range c.changedTypes {
		commit := c.step.Commit()
		if t.unsavedRecord {
			commit.Types = append(commit.Types, t.record)
			c.publishType(t)
		}
		if t.unsavedStarts != nil {
			commit.Ledgers = append(commit.Ledgers, t.unsavedStarts)
		}
		t.unsavedRecord, t.unsavedStarts = false, nil
	}
	c.changedTypes, c.out.Stirred = nil, append(c.out.Stirred, c.detection.Write()...)
	c.tenants.write(&c.step)
	if reserved := c.line.Reserved(); !slices.Equal(reserved, c.reserved) {
		c.reserved = reserved
		c.step.Commit()
	}
	if c.out.Commit = c.step.TakeCommit(); c.out.Commit == nil {
		return
	}
	c.commits++
	last, forgotten := c.jobs.Marks()
	c.out.Commit.Counters = &pb.Counters{
		Commit: c.commits, Ordinal: c.jobs.LastOrdinal(), Token: c.lastToken, Event: c.step.LastEvent, Completion: c.completionsDone(),
		Shelved: last, Forgotten: forgotten, Takeovers: c.takeovers, Damages: c.damages, Proof: c.proof.message(c.jobs),
		Levels: c.line.Levels(), Reserved: c.reserved, ForgottenIncomplete: c.jobs.ForgottenIncomplete(),
	}
}

func (c *Core) publishType(t *jobType) {
	if t.configured() {
		c.out.Types = append(c.out.Types, c.typeInfo(t, true))
	} else {
		c.out.GoneTypes = append(c.out.GoneTypes, t.Name)
	}
}
