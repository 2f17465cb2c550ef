package core

import (
	"cmp"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/why"
	"github.com/muster/muster/scheduler/internal/ration"
)

// A demand is some new jobs, and about what they will take, with their payloads.
type demand struct {
	jobs  int
	bytes int64
}

// demandOf is that of one job with some texts.
func demandOf(texts ...string) demand {
	const usualID = 32
	d := demand{1, jobs.Overhead + usualID}
	for _, text := range texts {
		d.bytes += int64(len(text))
	}
	return d
}

func (d demand) plus(other demand) demand { return demand{d.jobs + other.jobs, d.bytes + other.bytes} }

func (c *Core) backlogOf(t *tenant) int {
	return cmp.Or(t.settings.MaxBacklog, c.settings.TenantBacklog)
}

// roomForTenant has no reserve for submitters. Operators and detectors have one, where submitters are in their way.
func (c *Core) roomForTenant(caller, name string, more demand) error {
	t := c.tenants.lookUp(name)
	passes := func(limit ration.Limit, held, bySubmitters, more int64) bool {
		return more > 0 && held+more > limit.Most && (c.isSubmitter(caller) || held-bySubmitters+more > min(limit.Most, limit.Reserve()))
	}
	theirs := c.jobs.Held.BySubmitters(t.Name)
	switch held, most := c.jobs.Held.BytesOf(t.Name), int64(t.settings.MaxBacklogBytes); {
	case passes(ration.Count(c.backlogOf(t)), int64(t.live), int64(theirs.Jobs), int64(more.jobs)):
		return backlogFull(fmt.Sprintf("tenant %q", t.Name), why.TenantSet(t.Name), t.live, more.jobs, c.backlogOf(t))
	case passes(ration.Bytes(most), held, theirs.Bytes, more.bytes):
		return backlogTooLarge(fmt.Sprintf("tenant %q", t.Name), why.TenantSet(t.Name), held, more.bytes, most)
	}
	return nil
}

func (c *Core) roomInQueue(caller string, more demand) error {
	if more == (demand{}) {
		return nil
	}
	if c.config.Room != nil {
		if err := c.config.Room(caller, more.bytes); err != nil {
			return err
		}
	}
	switch held, most := &c.jobs.Held, int64(c.settings.MaxBacklogBytes); {
	case more.jobs > 0 && !held.Jobs.Admits(ration.Count(c.settings.MaxBacklog), c.config.Callers, caller, int64(more.jobs)):
		return backlogFull("queue "+c.config.Queue, "queue set", c.Live(), more.jobs, c.settings.MaxBacklog)
	case !held.Bytes.Admits(ration.Bytes(most), c.config.Callers, caller, more.bytes):
		return backlogTooLarge("queue "+c.config.Queue, "queue set", held.Bytes.Total(), more.bytes, most)
	}
	return nil
}

// smallGrowth is what a live job may gain in an error or a result even when there is no room.
const smallGrowth = 200

// outgrown says why a job cannot keep a text. Jobs grow after they were let in, by their attempts' errors and the results that their families keep.
func (c *Core) outgrown(j *job, text string) error {
	if len(text) <= smallGrowth || c.config.Outgrown == nil {
		return nil
	}
	return c.config.Outgrown(j.Caller())
}

// HeldBytes is about what each caller's live jobs take in the journal.
func (c *Core) HeldBytes() *ration.Ledger { return &c.jobs.Held.Bytes }

// backlogFull says to wait only if that can help.
func backlogFull(holder, command string, live, more, limit int) error {
	remedy := fmt.Sprintf("`muster %s max_backlog=N`", command)
	err := api.Errorf(api.ErrFull, "%s has %s, and %d more would pass its max_backlog of %d: wait, or raise it with %s",
		holder, spelling.Count(live, "live job"), more, limit, remedy)
	if more > limit {
		err = api.Errorf(api.ErrFull, "%s at once can never fit the max_backlog of %s, which is %d: submit fewer at a time, or raise it with %s",
			spelling.Count(more, "job"), holder, limit, remedy)
	}
	err.Backlog = &pb.Backlog{Limit: uint64(limit), Live: uint64(live), Remedy: remedy}
	return err
}

func backlogTooLarge(holder, command string, held, more, limit int64) error {
	size := func(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
	remedy := fmt.Sprintf("`muster %s max_backlog_bytes=SIZE`", command)
	err := api.Errorf(api.ErrFull, "the live jobs of %s take %s, and %s more would pass its max_backlog_bytes of %s: wait, or raise it with %s",
		holder, size(held), size(more), size(limit), remedy)
	if more > limit {
		err = api.Errorf(api.ErrFull, "%s at once can never fit the max_backlog_bytes of %s, which is %s: submit less at a time, or raise it with %s",
			size(more), holder, size(limit), remedy)
	}
	err.Backlog = &pb.Backlog{Limit: uint64(limit), Live: uint64(held), Remedy: remedy, Bytes: true}
	return err
}
