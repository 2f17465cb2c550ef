package core

import (
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/line"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// prospects says what a type could do with its group's turn.
func (c *Core) prospects(of *detection.Type) detection.Prospects {
	t := c.types[of.Name]
	p := detection.Prospects{Held: t.Hold != placement.None, Running: t.Running > 0, HasDetector: t.hasDetector(), Jobs: detection.NoJobs}
	find := func(when placement.Horizon) *line.Job {
		return c.line.Find(&t.Type, placement.Question{When: when, AsIfItsTurn: true})
	}
	competing := find(placement.GivenRoom)
	t.patience.follow(competing, c.line, &c.step)
	switch {
	case t.Ready() == 0:
	case competing == nil && find(placement.Eventually) == nil && c.awaited == 0:
		p.Jobs = detection.Stuck
	case competing == nil:
		p.Jobs = detection.Limited
	case t.patience.starving:
		p.Jobs, t.patience.hasChance = detection.Starving, !t.OutOfTurn && find(placement.Now) != nil
	case find(placement.Now) != nil:
		p.Jobs = detection.CanStart
	default:
		p.Jobs = detection.LackRoom
	}
	return p
}

// patience says when an exclusive group should wait for one of its types. It starts afresh with each job of the type.
type patience struct {
	starving bool
	// hasChance is set while a starving type has both the turn and room. If it is still set after the
	// dispatch, other jobs went first, and the group is not to blame. The wait then counts from lostAt.
	hasChance bool
	lostAt    int64
}

func (p *patience) follow(competing *line.Job, l *line.Line, s *step.Step) {
	switch {
	case p.hasChance:
		*p = patience{lostAt: s.Now}
	case competing == nil:
		p.starving = false
	}
	if competing == nil {
		return
	}
	if at := l.StarvesAt(max(competing.Since(), p.lostAt)); at > s.Now {
		s.WakeBy(at)
	} else {
		p.starving = true
	}
}
