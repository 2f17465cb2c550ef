package core

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/limits"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/ration"
)

// Children that do not fit in their completion come ahead of it, on the completions stream. The owner keeps them only
// in memory. Its commits say that it has read no further than the first part, so a new owner reads them all again.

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
	bytes    int64
	// first is the sequence of its first part.
	first uint64
	timer timer
}

func (c *Core) collectSpawns(w *worker, sequence uint64, parts []*pb.Spawn) {
	for _, part := range parts {
		a := w.attempts.byToken[part.Token]
		if a == nil || a.job == nil {
			continue
		}
		s := c.spawns[a]
		if s == nil {
			s = &partialSpawn{attempt: a, first: sequence}
			s.timer.Target, c.spawns[a] = s, s
		}
		c.timers.Set(&s.timer, c.step.After(partPatience))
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
		c.step.Commit()
	}
}

// completionsDone is the place in the completions stream before which nothing is needed.
func (c *Core) completionsDone() uint64 {
	done := c.lastCompletion
	for _, s := range c.spawns {
		done = min(done, s.first-1)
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
