package core

import (
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/placement"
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
		// The view is written only when the record changes, so it has nothing that passes sooner.
		info := c.typeInfo(t, true)
		if info.State, info.Problem = "", t.whyUnusable(); info.Problem == "" && !t.described() {
			info.Problem = c.whyHeld(t, placement.Undescribed)
		}
		c.out.Types = append(c.out.Types, info)
	} else {
		c.out.GoneTypes = append(c.out.GoneTypes, t.Name)
	}
}
