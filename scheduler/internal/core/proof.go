package core

import (
	"slices"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
)

// proof goes into every commit, so that a reader can tell whether it has all of the queue.
type proof struct {
	base, live, firstEvent uint64
	gaps                   []*pb.Gap
}

func (c *Core) prove() *pb.Proof {
	p := &c.proof
	if slices.ContainsFunc(p.gaps, c.outlived) {
		p.gaps = slices.DeleteFunc(slices.Clone(p.gaps), c.outlived)
	}
	return &pb.Proof{Base: p.base, Live: p.live, FirstEvent: p.firstEvent, Gaps: p.gaps}
}

// outlived reports whether retention would have taken what a gap lacks by now.
func (c *Core) outlived(gap *pb.Gap) bool {
	if gap.Shelf == pb.Shelf_SHELF_UNSPECIFIED {
		return gap.Last < c.proof.firstEvent
	}
	return gap.Last <= c.shelf(gap.Shelf).forgotten
}

// ForgetEvents must be committed before history lets go of the events before a number.
func (c *Core) ForgetEvents(before uint64) {
	if before > c.proof.firstEvent {
		c.proof.firstEvent, c.changes.any = before, true
	}
}

// NoteDamage records that stored data was found damaged.
func (c *Core) NoteDamage(detail string) {
	c.damages++
	c.emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_STORAGE_DAMAGED, Detail: limits.Clip(detail, limits.Error)})
}

// NoteRepair records one that was made from what the last owner had in memory.
func (c *Core) NoteRepair(caller, detail string) {
	c.emit(&pb.Event{Kind: pb.EventKind_EVENT_KIND_QUEUE_REPAIRED, Actor: caller, Detail: limits.Clip(detail, limits.Error)})
}
