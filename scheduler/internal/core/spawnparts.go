package core

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/ration"
)

// Children that do not fit in their completion come ahead of it, on the completions stream. The owner keeps them only
// in memory. Its commits say that it has read no further than the first part, so a new owner reads them all again.
// The stream takes whatever it is sent, so a worker first asks for room.

const (
	// partPatience is how long the owner waits for the next part, on the slowest link.
	partPatience = 10 * time.Minute
	// mostPartBytes is for all the attempts of a queue.
	mostPartBytes = 16 * limits.ChildBytes
)

// A partialSpawn is the children that an attempt has sent so far.
type partialSpawn struct {
	attempt  *attempt
	children []*pb.Child
	// bytes have arrived, of those that were granted.
	bytes, granted int64
	// first is the sequence of its first part, or 0.
	first uint64
	timer timer
}

// A spentSpawn is parts that stay on the stream until it is trimmed through a sequence.
type spentSpawn struct {
	through uint64
	bytes   int64
}

// grantRoom lets an attempt send so many bytes of children ahead. It has the worker ask again if other children are in the way.
func (c *Core) grantRoom(a *attempt, asked uint64) error {
	bytes := int64(min(asked, 2*limits.ChildBytes))
	if c.spawns[a] != nil {
		return nil
	}
	if err := c.roomInQueue(a.job.Caller(), demand{bytes: bytes}); err != nil {
		return err
	}
	if own := c.AheadBytes(); own+bytes > mostPartBytes/2 || c.config.RoomAhead != nil && !c.config.RoomAhead(own, bytes) {
		return api.Errorf(api.ErrUnavailable, "the children of other jobs are being stored")
	}
	c.awaitPart(a).granted = bytes
	c.step.Commit()
	return nil
}

// AheadBytes is the room in the completions stream that children have, or have been granted.
func (c *Core) AheadBytes() (bytes int64) {
	done := c.completionsDone()
	c.spent = slices.DeleteFunc(c.spent, func(s spentSpawn) bool { return s.through <= done })
	for _, s := range c.spent {
		bytes += s.bytes
	}
	for _, s := range c.spawns {
		bytes += max(s.bytes, s.granted)
	}
	return bytes
}

func (c *Core) awaitPart(a *attempt) *partialSpawn {
	s := c.spawns[a]
	if s == nil {
		s = &partialSpawn{attempt: a}
		s.timer.Target, c.spawns[a] = s, s
	}
	c.timers.Set(&s.timer, c.step.After(partPatience))
	return s
}

func (c *Core) collectSpawns(w *worker, sequence uint64, parts []*pb.Spawn) {
	for _, part := range parts {
		a := w.attempts.byToken[part.Token]
		if a == nil || a.job == nil {
			continue
		}
		s := c.awaitPart(a)
		s.first = cmp.Or(s.first, sequence)
		// A repeat is passed over. So is what follows a gap, which the completion's count then shows.
		size, caller := int64(proto.Size(part)), w.name.Caller()
		if int(part.Offset) == len(s.children) && s.bytes <= 2*limits.ChildBytes && c.spawnBytes.Admits(ration.Bytes(mostPartBytes), c.config.Callers, caller, size) {
			s.children, s.bytes = append(s.children, part.Children...), s.bytes+size
			c.spawnBytes.Add(caller, size)
		}
	}
}

func (s *partialSpawn) expire(c *Core) { c.dropSpawn(s.attempt) }

func (c *Core) dropSpawn(a *attempt) {
	if s := c.spawns[a]; s != nil {
		c.timers.Stop(&s.timer)
		c.spawnBytes.Add(a.offer.worker.name.Caller(), -s.bytes)
		delete(c.spawns, a)
		c.spent = append(c.spent, spentSpawn{c.lastCompletion, s.bytes})
		c.step.Commit()
	}
}

// completionsDone is the place in the completions stream before which nothing is needed.
func (c *Core) completionsDone() uint64 {
	done := c.lastCompletion
	for _, s := range c.spawns {
		if s.first != 0 {
			done = min(done, s.first-1)
		}
	}
	return done
}

// attachChildren leaves a completion with all its children, if they count. If some have not come, it gives the attempt up and reports false.
func (c *Core) attachChildren(a *attempt, completion *pb.Completion) bool {
	if completion.Outcome == pb.Outcome_OUTCOME_SPAWNED {
		completion.Outcome = pb.Outcome_OUTCOME_COMPLETED
	}
	if completion.Outcome != pb.Outcome_OUTCOME_COMPLETED || a.rank != 0 {
		completion.Children = nil
		return true
	}
	if completion.ChildrenSent == 0 {
		return true
	}
	var ahead []*pb.Child
	if s := c.spawns[a]; s != nil {
		ahead = s.children
	}
	if len(ahead) != int(completion.ChildrenSent) {
		c.report(a, nil)
		c.lose(a, fmt.Sprintf("%d of the %d children that worker %s sent have arrived", len(ahead), completion.ChildrenSent, a.offer.worker.ID))
		return false
	}
	completion.Children = append(ahead, completion.Children...)
	return true
}
