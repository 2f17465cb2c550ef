package line

import (
	"slices"

	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// The questions here change nothing, and each does a bounded amount of work.

// MostAhead is as far as Standing counts.
const MostAhead = 1000

// Find returns a ready job of a type that passes a question, or nil. Of those that are first in their
// class, it is the one that has waited longest. Past a slice of tenants it looks no further.
func (l *Line) Find(t *Type, q placement.Question) (oldest *Job) {
	found := func(j *Job) {
		if oldest == nil || j.since < oldest.since {
			oldest = j
		}
	}
	for _, j := range l.reserved {
		// Such a job would find its own reservation in the way.
		if q.When != placement.Now && j.Ready() && j.fifo.keyLine.line.class.typ == t {
			found(j)
		}
	}
	passes, budget := func(j placement.Job) bool { return l.passes(&j, q) }, step.Slice
	for _, c := range t.ordered.Items() {
		sizes := sizeTest{test: passes, job: placement.Job{Class: &c.Class}}
		c.ready.Walk(sizes.fits, func(cl *byArrival) bool {
			best := (*classLine)(cl).best(passes, nil)
			if budget--; best != nil {
				found(best.first())
			}
			return best == nil && budget > 0
		})
		if budget <= 0 && oldest != nil {
			break
		}
	}
	return oldest
}

// A Standing is where a ready job is among those that want the same workers.
type Standing struct {
	// Turn is another tenant that goes before its own, or nil.
	Turn *Tenant
	// Ahead counts its tenant's better jobs, up to MostAhead. It leaves out those that something else holds back.
	Ahead int
}

// StandingOf is for a job that lacks only room.
func (l *Line) StandingOf(j *Job) (s Standing) {
	own, rank := j.fifo.keyLine.line, l.rankOf(j)
	var pools []*pool
	for _, e := range own.entries {
		if p := e.account.pool; !p.gone && l.competes(p)(j.Placement()) {
			pools = append(pools, p)
		}
	}
	for _, p := range pools {
		if s.Turn = l.turnBefore(l.accountIn(own.tenant, p)); s.Turn == nil {
			break
		}
	}
	// Keys that are full are not counted, and there may be many.
	budget := 4 * MostAhead
	for _, cl := range own.tenant.lines.Items() {
		if l.fleet.Looks++; s.Ahead == MostAhead || cl.keyLines.Empty() || !cl.rank.before(&rank) {
			continue
		}
		sizes := sizeTest{job: cl.job(resource.Size{}), test: func(other placement.Job) bool {
			return slices.ContainsFunc(pools, func(p *pool) bool { return cl.entryIn(p) != nil && l.competes(p)(other) })
		}}
		cl.keyLines.Walk(sizes.fits, func(k *keyLine) bool {
			if l.fleet.Looks, budget = l.fleet.Looks+4, budget-1; budget < 0 {
				s.Ahead = MostAhead
			} else if !k.keyFull() {
				k.fifos.Walk(sizes.fits, func(f *fifo) bool {
					l.fleet.Looks += 4
					s.Ahead += l.countBefore(f, &rank, MostAhead-s.Ahead)
					return f.rank.before(&rank) && s.Ahead < MostAhead
				})
			}
			return k.rank.before(&rank) && s.Ahead < MostAhead
		})
	}
	return s
}

func (l *Line) countBefore(f *fifo, limit *rank, most int) (n int) {
	count := func(j *Job) bool {
		l.fleet.Looks++
		if rank := l.rankOf(j); n == most || !rank.before(limit) {
			return false
		}
		n++
		return true
	}
	for j := f.head; j != nil && count(j); {
		j = j.next
	}
	f.others.Descend(count)
	return n
}

// turnBefore returns a tenant that competes in an account's pool and comes before it, if it finds one among the first few.
func (l *Line) turnBefore(own *poolAccount) *Tenant {
	first, competes, budget := own, l.competes(own.pool), maxPasses
	consider := func(a *poolAccount, cl *classLine) {
		if budget--; a.Before(first) && cl.best(competes, nil) != nil {
			first = a
		}
	}
	own.pool.accounts.Descend(func(a *poolAccount) bool {
		a.entries.Descend(func(e *entry) bool {
			consider(a, e.line)
			return budget > 0 && a.Before(first)
		})
		return budget > 0 && a.Before(first)
	})
	for _, w := range own.pool.waitlists.Items()[:min(own.pool.waitlists.Len(), maxPasses)] {
		e := w.entries.First()
		consider(e.account, e.line)
	}
	if first == own {
		return nil
	}
	return first.tenant
}

// Front lists some ready jobs whose turn is near, roughly in order: up to depth from each of up to width lines.
func (l *Line) Front(width, depth int) (front [][]*Job) {
	var lines []*classLine
	add := func(cl *classLine) bool {
		if len(lines) < width && !cl.keyLines.Empty() && !slices.Contains(lines, cl) {
			lines = append(lines, cl)
		}
		return len(lines) < width
	}
	for _, j := range l.reserved {
		if j.Ready() {
			add(j.fifo.keyLine.line)
		}
	}
	for _, p := range l.pools {
		p.accounts.Descend(func(a *poolAccount) bool {
			a.entries.Descend(func(e *entry) bool { return add(e.line) })
			return len(lines) < width
		})
		for _, w := range p.waitlists.Items()[:min(p.waitlists.Len(), width)] {
			add(w.entries.First().line)
		}
	}
	for _, cl := range lines {
		f := cl.keyLines.First().fifos.First()
		jobs := []*Job{f.first()}
		for j := f.head; j != nil && len(jobs) < depth; j = j.next {
			if j != jobs[0] {
				jobs = append(jobs, j)
			}
		}
		front = append(front, jobs)
	}
	return front
}

// Size counts the things that the line holds for live jobs. With none of those it is 0.
func (l *Line) Size() int {
	size := len(l.classLines) + len(l.keyLines) + len(l.fifos) + len(l.accounts) + int(l.classes.Total()) + l.ready + len(l.delayed) + l.boosts.Len() +
		len(l.review.fifos) + len(l.saved) + len(l.inherited) + len(l.reserved)
	for _, p := range l.pools {
		size += len(p.accounts) + p.waitlists.Len()
	}
	return size
}
