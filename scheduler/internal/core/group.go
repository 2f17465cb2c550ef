package core

import (
	"slices"
)

// A group is types that take turns, in alphabetical order. A turn is one whole
// run. Jobs that were submitted by hand go with their type's run, or else get one
// wave of slots a turn while another type is due.
type group struct {
	name    string
	members []*jobType
	// holder has the turn, or had the last one.
	holder *jobType
	// inTurn is false between turns.
	inTurn bool
	// detected is set once the turn's run has begun.
	detected bool
	// waveStep is the step in which the turn first started a job, or 0.
	waveStep uint64
	// contested is set while a member other than the holder is due.
	contested bool
}

func (c *Core) regroup(kind *jobType) {
	if old := kind.group; old != nil {
		if old.holder == kind {
			c.setHolder(old, nil)
		}
		if old.members = without(old.members, kind); len(old.members) == 0 {
			c.groups = without(c.groups, old)
		}
	}
	name := kind.policy.ExclusiveGroup
	if kind.group = nil; name == "" {
		return
	}
	at := slices.IndexFunc(c.groups, func(g *group) bool { return g.name == name })
	if at < 0 {
		at, c.groups = len(c.groups), append(c.groups, &group{name: name})
	}
	g := c.groups[at]
	kind.group, g.members = g, nil
	for _, member := range c.typeOrder {
		if member.group == g {
			g.members = append(g.members, member)
		}
	}
}

func (c *Core) setHolder(g *group, kind *jobType) {
	if g.holder != kind {
		for _, changed := range []*jobType{g.holder, kind} {
			if changed != nil {
				changed.detection.HasTurn = changed == kind
				c.saveType(changed, detectionRecord)
			}
		}
	}
	g.holder, g.inTurn, g.detected, g.waveStep = kind, kind != nil, false, 0
}

func (c *Core) passTurn(g *group) {
	if !g.inTurn || c.turnOver(g) {
		g.inTurn = false
		after := slices.Index(g.members, g.holder) + 1
		for i := range g.members {
			if member := g.members[(after+i)%len(g.members)]; member.busy() || c.due(member) {
				c.setHolder(g, member)
				break
			}
		}
	}
	g.contested = slices.ContainsFunc(g.members, func(member *jobType) bool { return member != g.holder && c.due(member) })
}

func (c *Core) turnOver(g *group) bool {
	holder := g.holder
	switch {
	case holder.busy():
		return false
	case holder.policy.Enabled && holder.sound() && holder.midRun():
		return false
	}
	return g.detected || g.waveStep != 0 || !c.due(holder)
}

// busy reports whether workers are doing something for the type. A preview does not count.
func (kind *jobType) busy() bool {
	return kind.attempts() > 0 || kind.runs.detecting != nil && !kind.runs.detecting.preview()
}

func (kind *jobType) midRun() bool {
	return slices.ContainsFunc(kind.runs.active, func(r *run) bool { return !r.preview() && r.run().StartedAt != nil })
}

// due reports whether a type could use a turn now.
func (c *Core) due(kind *jobType) bool {
	if !kind.policy.Enabled || !kind.sound() {
		return false
	}
	asked := slices.ContainsFunc(kind.runs.waiting, func(r *run) bool { return !r.preview() })
	if next := c.nextDetection(kind); asked || next <= c.now {
		if slices.ContainsFunc(kind.detectors, func(o *offer) bool { return o.worker.takesWork() && !o.unread }) {
			return true
		}
	} else {
		c.wakeBy(next)
	}
	for _, r := range kind.routes {
		if r.waiting > 0 && r.staffed() {
			return !c.rateLimited(kind)
		}
	}
	return false
}

// hasTurn also waits for members that were running when they joined the group.
func (kind *jobType) hasTurn() bool {
	g := kind.group
	return g.inTurn && g.holder == kind &&
		!slices.ContainsFunc(g.members, func(member *jobType) bool { return member != kind && member.busy() })
}

func (c *Core) mayDetect(kind *jobType) bool {
	resumes := len(kind.runs.waiting) > 0 && kind.runs.waiting[0].run().StartedAt != nil
	g := kind.group
	return kind.hasTurn() && (resumes || !kind.midRun() && (!g.detected || !g.contested))
}

func (c *Core) mayStartJobs(kind *jobType) bool {
	g := kind.group
	firstWave := !g.detected && (g.waveStep == 0 || g.waveStep == c.step)
	return kind.hasTurn() && (!g.contested || firstWave || kind.midRun())
}

func (c *Core) noteWave(kind *jobType) {
	if g := kind.group; g != nil && g.waveStep == 0 {
		g.waveStep = c.step
	}
}

func (c *Core) noteDetection(kind *jobType) {
	if kind.group != nil {
		kind.group.detected = true
	}
}
