package core

import (
	"slices"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// proof goes into every commit, so that a reader can tell whether it has all of the queue.
type proof struct {
	base, firstEvent uint64
	gaps             []*pb.Gap
}

func (p *proof) message(store *jobs.Store[live]) *pb.Proof {
	// Retention would have taken what such a gap lacks by now.
	outlived := func(gap *pb.Gap) bool {
		if gap.Shelf == pb.Shelf_SHELF_UNSPECIFIED {
			return gap.Last < p.firstEvent
		}
		return gap.Last <= store.Forgotten(gap.Shelf)
	}
	if slices.ContainsFunc(p.gaps, outlived) {
		p.gaps = slices.DeleteFunc(slices.Clone(p.gaps), outlived)
	}
	return &pb.Proof{Base: p.base, Live: store.InJournal(), FirstEvent: p.firstEvent, Gaps: p.gaps}
}

// ForgetEvents must be committed before history lets go of the events before a number.
func (c *Core) ForgetEvents(before uint64) {
	if before > c.proof.firstEvent {
		c.proof.firstEvent = before
		c.step.Commit()
	}
}

// NoteDamage records that stored data was found damaged.
func (c *Core) NoteDamage(detail string) {
	c.damages++
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_STORAGE_DAMAGED, Detail: limits.Clip(detail, limits.Error)})
}

// NoteRepair records one that was made from what the last owner had in memory.
func (c *Core) NoteRepair(caller, detail string) {
	c.step.Emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_QUEUE_REPAIRED, Actor: caller, Detail: limits.Clip(detail, limits.Error)})
}
