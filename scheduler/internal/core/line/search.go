package line

import (
	"slices"

	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// A test says whether a job will do. One that passes must also pass with a smaller size, or with no tenant.
type test func(j placement.Job) bool

// A sizeTest asks a test about each size once, at most. An answer holds for many other sizes too.
type sizeTest struct {
	test test
	job  placement.Job
	// passed is the last size that did, and failed the last that did not.
	passed, failed       resource.Size
	anyPassed, anyFailed bool
}

func (t *sizeTest) fits(size resource.Size) bool {
	switch {
	case t.anyPassed && size.Within(t.passed):
		return true
	case t.anyFailed && t.failed.Within(size):
		return false
	}
	if t.job.Size = size; t.test(t.job) {
		t.passed, t.anyPassed = size, true
		return true
	}
	t.failed, t.anyFailed = size, true
	return false
}

// best returns the fifo of the line's best job that passes a test and whose key has room, if that is better than than.
func (cl *classLine) best(passes test, than *fifo) *fifo {
	if cl.keyLines.Empty() || than != nil && !cl.rank.before(&than.rank) {
		return than
	}
	sizes := sizeTest{test: passes, job: cl.job(resource.Size{})}
	if first := cl.keyLines.First(); !first.keyFull() && sizes.fits(first.fifos.First().size) {
		return first.fifos.First()
	}
	cl.keyLines.Walk(sizes.fits, func(k *keyLine) bool {
		if than != nil && !k.rank.before(&than.rank) {
			return false
		}
		if !k.keyFull() {
			k.fifos.Walk(sizes.fits, func(f *fifo) bool {
				if than == nil || f.Before(than) {
					than = f
				}
				return false
			})
		}
		return true
	})
	return than
}

// best looks at each of the tenant's lines, parked or not: those in a pool, or with nil all.
func (t *Tenant) best(in *pool, passes test) (best *fifo) {
	for _, cl := range t.lines.Items() {
		if in == nil || cl.entryIn(in) != nil {
			best = cl.best(passes, best)
		}
	}
	return best
}

// A search finds the jobs of a pool that pass a test, in the order of their turns.
// A job that has failed the test must go on failing it for as long as the search is used.
//
// It spends its budget only on work that the next round need not repeat. Otherwise a
// round that is cut short could be cut short at the same place for ever.
type search struct {
	id     uint64
	line   *Line
	pool   *pool
	passes test
	budget *int
	// open are the waitlists that may have a job that passes.
	open []*waitlist
}

func (l *Line) newSearch(p *pool, passes test, budget *int) search {
	s := search{id: l.next(), line: l, pool: p, passes: passes, budget: budget}
	for _, w := range p.waitlists.Items() {
		if passes(placement.Job{Class: &w.class.Class, Size: w.entries.Least()}) {
			s.open = append(s.open, w)
		}
	}
	return s
}

// first returns the first tenant that has such a job, and its best one. It parks what it passes
// over. It finds nothing once that has spent the budget.
func (s *search) first() (*poolAccount, *fifo) {
	for *s.budget > 0 {
		a := s.pool.accounts.Top()
		if s.unparkUpTo(a) {
			continue
		}
		if a == nil {
			break
		}
		if f := s.bestOf(a); f != nil {
			return a, f
		}
	}
	return nil, nil
}

// unparkUpTo takes from each waitlist its first entry that may pass, unless that comes after an account.
func (s *search) unparkUpTo(first *poolAccount) (some bool) {
	if len(s.open) == 0 {
		return false
	}
	late := func(e *parkedEntry) bool { return first != nil && first.before(&e.share) }
	s.open = slices.DeleteFunc(s.open, func(w *waitlist) bool {
		if w.entries.Empty() || late(w.entries.First()) {
			return w.entries.Empty()
		}
		var found *parkedEntry
		sizes := sizeTest{test: s.passes, job: placement.Job{Class: &w.class.Class}}
		w.entries.Walk(sizes.fits, func(e *parkedEntry) bool {
			if late(e) || e.seenIn != s.id && (s.belongsElsewhere(e.line) || e.line.best(s.passes, nil) != nil) {
				found = e
			} else {
				e.seenIn = s.id
			}
			return found == nil
		})
		if found != nil && !late(found) {
			if found.share != found.account.share {
				*s.budget--
			}
			(*entry)(found).activate()
			some, found.seenIn = true, s.id
		}
		return found == nil
	})
	return some
}

// belongsElsewhere reports whether a line would be parked with its tenant or a key. On a waitlist it would be looked at in every round.
func (s *search) belongsElsewhere(cl *classLine) bool {
	return s.atLimit(cl.tenant) || cl.keyLines.First().keyFull() || s.overOwnQuota(cl)
}

func (s *search) atLimit(t *Tenant) bool { return !s.pool.workers.Services && t.Full() }

func (s *search) overOwnQuota(cl *classLine) bool {
	least := cl.job(cl.keyLines.Least())
	return s.line.fleet.OwnQuotaStops(&least)
}

// bestOf returns an account's best job that passes, or else parks one thing.
func (s *search) bestOf(a *poolAccount) *fifo {
	e := a.entries.Top()
	if s.atLimit(a.tenant) {
		a.parkWithTenant()
		*s.budget--
		return nil
	}
	if k := e.line.keyLines.First(); k.keyFull() {
		s.line.parkKeyLine(k)
		*s.budget--
		return nil
	}
	best := e.line.best(s.passes, nil)
	if best == nil {
		s.line.noteQuota(e.line.keyLines.First().fifos.First().first())
	}
	switch {
	case best == nil && s.overOwnQuota(e.line):
		e.parkWithTenant()
		*s.budget--
	case best == nil:
		if e.parkOnWaitlist(); e.seenIn != s.id {
			*s.budget--
		}
		e.seenIn = s.id
	case best.rank != e.line.rank:
		// It is not the line's first job, so another line may have a better one.
		a.entries.Descend(func(other *entry) bool {
			if other != e {
				best = other.line.best(s.passes, best)
			}
			return other.line.rank.before(&best.rank)
		})
	}
	return best
}

func (l *Line) noteQuota(j *Job) {
	if j.overQuota || l.OverQuota == nil {
		return
	}
	job := j.Placement()
	if o := l.fleet.CheckQuotas(&job); o.Blocks() {
		j.overQuota = true
		l.OverQuota(j, o)
	}
}
