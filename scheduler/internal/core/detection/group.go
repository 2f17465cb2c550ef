package detection

import (
	"cmp"
	"slices"

	"github.com/muster/muster/scheduler/internal/core/ordered"
)

// A Group is types that take turns, in alphabetical order. A turn is one whole run. Jobs that were
// submitted by hand go with their type's run. With no run, a turn is the jobs that can start at once.
type Group struct {
	Name    string
	members []*member
	// holder has the turn, or had the last one.
	holder *member
	// inTurn is false between turns.
	inTurn bool
	// detected is set once the turn's run has begun.
	detected bool
	// startedIn is the step in which the turn first started a job, or 0.
	startedIn uint64
}

type member struct {
	*Type
	Prospects
}

// Prospects is what a type could do with a turn.
type Prospects struct {
	// Held is set for a type that is paused, or that cannot be given to workers.
	Held bool
	// Running is set while it has attempts, and HasDetector while a worker could take its detection.
	Running, HasDetector bool
	Jobs                 Outlook
}

// An Outlook is the best that can be said of a type's ready jobs.
type Outlook uint8

const (
	// NoJobs are ready.
	NoJobs Outlook = iota
	// Stuck jobs will not start until someone changes the fleet or a setting.
	Stuck
	// Limited jobs wait for a limit to pass.
	Limited
	// LackRoom says that a job waits for other jobs to end.
	LackRoom
	// CanStart says that a job would start if it had the turn.
	CanStart
	// Starving says that a job has waited too long, and that the group should wait with it.
	Starving
)

// Group is nil for a type that is in none.
func (t *Type) Group() *Group { return t.group }

func (t *Type) regroup() {
	q, name := t.queue, t.policy.ExclusiveGroup
	if old := t.group; old != nil {
		if old.Name == name {
			return
		}
		if old.holder != nil && old.holder.Type == t {
			old.give(nil)
		}
		if old.members = slices.DeleteFunc(old.members, func(m *member) bool { return m.Type == t }); len(old.members) == 0 {
			q.groups = ordered.Without(q.groups, old)
		}
	}
	if t.group = nil; name == "" {
		return
	}
	at := slices.IndexFunc(q.groups, func(g *Group) bool { return g.Name == name })
	if at < 0 {
		at, q.groups = len(q.groups), append(q.groups, &Group{Name: name})
	}
	g := q.groups[at]
	t.group, g.members = g, append(g.members, &member{Type: t})
	slices.SortFunc(g.members, func(a, b *member) int { return cmp.Compare(a.Name, b.Name) })
}

// restoreTurn takes the holder to have had its run or its jobs, so that it keeps the turn only for what it has begun.
func (g *Group) restoreTurn() {
	for _, m := range g.members {
		if m.Record.HasTurn {
			g.holder, g.inTurn, g.detected = m, true, true
		}
	}
}

func (g *Group) give(to *member) {
	if g.holder != to {
		for _, changed := range []*member{g.holder, to} {
			if changed != nil {
				changed.Record.HasTurn = changed == to
				changed.save()
			}
		}
	}
	g.holder, g.inTurn, g.detected, g.startedIn = to, to != nil, false, 0
}

// PassTurns moves each group's turn on if it is over, and reports whether any new one has begun.
func (q *Queue) PassTurns(prospectsOf func(*Type) Prospects) (begun bool) {
	for _, g := range q.groups {
		for _, m := range g.members {
			m.Prospects = prospectsOf(m.Type)
		}
		if !g.inTurn || g.turnOver() {
			// A type that only lacks room has the turn while no other can use it, so that it can reserve.
			g.inTurn = false
			if next := cmp.Or(g.next(func(m *member) bool { return m.busy() || m.due() }), g.next((*member).hopeful)); next != nil {
				g.give(next)
				begun = true
			}
		}
	}
	return begun
}

// next returns the first after the holder that is wanted, which may be the holder itself.
func (g *Group) next(wanted func(*member) bool) *member {
	after := slices.Index(g.members, g.holder) + 1
	for i := range g.members {
		if m := g.members[(after+i)%len(g.members)]; wanted(m) {
			return m
		}
	}
	return nil
}

func (g *Group) other(than *Type, wanted func(*member) bool) *member {
	return g.next(func(m *member) bool { return m.Type != than && wanted(m) })
}

func (g *Group) turnOver() bool {
	switch holder := g.holder; {
	case holder.busy() || holder.runGoesOn():
		return false
	case g.detected || g.startedIn != 0:
		return true
	default:
		return !holder.due() && (!holder.hopeful() || g.other(holder.Type, (*member).due) != nil)
	}
}

// busy reports whether workers are doing something for the type. A preview does not count.
func (m *member) busy() bool { return m.Running || m.Detecting != nil && !m.Detecting.Preview() }

// runGoesOn reports whether the type is in a run that can get further. Its parents may wait for children of another type in the group.
func (m *member) runGoesOn() bool {
	return !m.Held && slices.ContainsFunc(m.active, func(r *Run) bool {
		return r.started() && (r.live > r.parents && m.Jobs != Stuck || r.Summary().State == Waiting && m.HasDetector)
	})
}

// due reports whether the type could use a turn now.
func (m *member) due() bool {
	if m.Held {
		return false
	}
	asked := slices.ContainsFunc(m.waiting, func(r *Run) bool { return !r.Preview() })
	detects := m.resumes() || !m.MidRun() && (asked || m.NextAt() <= m.queue.step.Now)
	return m.Jobs >= CanStart || detects && m.HasDetector
}

func (m *member) hopeful() bool { return !m.Held && m.Jobs == LackRoom }

func (m *member) wantsTurn() bool { return m.due() || m.hopeful() }

// MidRun reports whether a run has started and not ended.
func (t *Type) MidRun() bool { return slices.ContainsFunc(t.active, (*Run).started) }

// resumes reports whether the next detection is one that was handed back.
func (t *Type) resumes() bool { return len(t.waiting) > 0 && t.waiting[0].started() }

// hasTurn also waits for members that were running when they joined the group.
func (t *Type) hasTurn() bool {
	g := t.group
	return g.inTurn && g.holder.Type == t && g.other(t, (*member).busy) == nil
}

// MayDetect reports whether the type's group lets it start a detection.
func (t *Type) MayDetect() bool {
	g := t.group
	return g == nil || t.hasTurn() && (t.resumes() || !t.MidRun() && (!g.detected || g.other(t, (*member).wantsTurn) == nil))
}

// MayStartJobs reports whether the type's group lets it.
func (t *Type) MayStartJobs() bool {
	g := t.group
	if g == nil || !t.hasTurn() {
		return g == nil
	}
	first := !g.detected && (g.startedIn == 0 || g.startedIn == t.queue.step.Number)
	return first || t.MidRun() || g.other(t, (*member).wantsTurn) == nil
}

// MayReserve is false for a type that has the turn because a job of its can start, while another waits for it.
// A reservation could keep that job from starting, and the turn would go round with nothing done.
func (t *Type) MayReserve() bool {
	g := t.group
	return g == nil || !t.hasTurn() || g.holder.Jobs != CanStart || t.MidRun() || g.other(t, (*member).wantsTurn) == nil
}

// JobStarted is for the type's group.
func (t *Type) JobStarted() {
	if g := t.group; g != nil && g.startedIn == 0 {
		g.startedIn = t.queue.step.Number
	}
}

func (g *Group) noteDetection() {
	if g != nil {
		g.detected = true
	}
}

// Rival returns the type that keeps one in a group from going, or nil if there is none.
func (t *Type) Rival() *Type {
	g := t.group
	rival := g.holder
	if !g.inTurn || rival.Type == t {
		rival = cmp.Or(g.other(t, (*member).busy), g.other(t, (*member).wantsTurn))
	}
	if rival == nil {
		return nil
	}
	return rival.Type
}

// AwaitsFreeSlot reports whether a type would compete for its group's turn as soon as a slot came free.
func (t *Type) AwaitsFreeSlot() bool {
	g := t.group
	return g != nil && g.next((*member).busy) == nil && g.next(func(m *member) bool { return m.Type == t && !m.Held && m.Jobs >= LackRoom }) != nil
}
