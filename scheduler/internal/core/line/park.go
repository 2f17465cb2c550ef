package line

import (
	"slices"

	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// What is found to be held back is parked with whatever will say that it may go again:
//
//	a keyLine whose key is full       with the key, until one of its attempts ends
//	an account at max_running         with the tenant, likewise
//	an entry over its tenant's quota  with the tenant, likewise
//	any other entry                   on its class's waitlist, which each round looks at once

// keyLinesPerOpening is how many lines a key with room gives back at a time. It gives
// more if none of those takes the room.
const keyLinesPerOpening = 32

// An entry is a classLine in one pool.
type entry struct {
	ordered.InHeap
	line    *classLine
	account *poolAccount

	// These are for a waitlist. share is its account's when it was parked, and may since have risen.
	waitlist *waitlist
	node     ordered.Node[*parkedEntry]
	share    share
	// seenIn is the search that last took it from a waitlist, or found that it does not pass.
	seenIn uint64
}

func (e *entry) Before(other *entry) bool { return e.line.rank.before(&other.line.rank) }

// parkedEntry is an entry in the order of its waitlist.
type parkedEntry entry

func (e *parkedEntry) Before(other *parkedEntry) bool { return e.share.before(&other.share) }

// A waitlist has the parked entries of one class in one pool, in the order of their tenants' turns.
type waitlist struct {
	class   *class
	pool    *pool
	entries ordered.Tree[*parkedEntry]
}

// follow is for an entry whose line has a new best job, or a new least size.
func (e *entry) follow(least resource.Size) {
	switch {
	case e.waitlist == nil:
		e.activate()
	case e.node.Size() != least:
		e.waitlist.entries.Put(&e.node, least)
	}
}

func (e *entry) activate() {
	e.unpark()
	a := e.account
	if a.entries.Put(e); len(a.entries) == 1 && !a.atLimit {
		a.pool.accounts.Put(a)
	}
}

// detach takes an entry from wherever it is.
func (e *entry) detach() {
	e.unpark()
	a := e.account
	if a.entries.Remove(e); len(a.entries) == 0 {
		a.pool.accounts.Remove(a)
	}
}

func (e *entry) unpark() {
	e.line.tenant.parked.Remove(e)
	w := e.waitlist
	if w == nil {
		return
	}
	e.waitlist = nil
	e.account.parked.Remove(e)
	if w.entries.Remove(&e.node); w.entries.Empty() {
		w.pool.waitlists.Remove(w)
		w.class.waitlists = ordered.Without(w.class.waitlists, w)
	}
}

func (e *entry) parkWithTenant() {
	e.detach()
	e.line.tenant.parked.Add(e)
}

func (e *entry) parkOnWaitlist() {
	e.detach()
	a, c := e.account, e.line.class
	at := slices.IndexFunc(c.waitlists, func(w *waitlist) bool { return w.pool == a.pool })
	if at < 0 {
		at, c.waitlists = len(c.waitlists), append(c.waitlists, &waitlist{class: c, pool: a.pool})
		a.pool.waitlists.Add(c.waitlists[at])
	}
	e.waitlist, e.share, a.parkedAt = c.waitlists[at], a.share, max(a.parkedAt, a.used)
	e.waitlist.entries.Put(&e.node, e.line.keyLines.Least())
	a.parked.Add(e)
}

func (a *poolAccount) parkWithTenant() {
	a.atLimit = true
	a.pool.accounts.Remove(a)
}

// changed follows a change of balance. A parked entry that is too far forward is only looked at
// early, so those are left alone unless the balance has fallen.
func (a *poolAccount) changed() {
	if *a.HeapIndex() != 0 {
		a.pool.accounts.Put(a)
	}
	if a.used >= a.parkedAt {
		return
	}
	a.parkedAt = a.used
	for _, e := range a.parked.Items() {
		if a.before(&e.share) {
			e.share = a.share
			e.waitlist.entries.Put(&e.node, e.node.Size())
		}
	}
}

func (l *Line) parkKeyLine(k *keyLine) {
	k.parked = true
	k.key.parked.Add(k)
	l.placeKeyLine(k)
}

func (l *Line) unparkKeyLine(k *keyLine) {
	k.parked = false
	k.key.parked.Remove(k)
	l.placeKeyLine(k)
}

// eased follows the end of an attempt.
func (l *Line) eased(k *keyLine, held *placement.Need) {
	if k.key != nil && k.key.parked.Len() > 0 {
		l.freedKeys.Add(k.key)
	}
	if k.line.tenant.resume(); !held.Each.OnlySlots() {
		k.line.tenant.unpark()
	}
}

func (t *Tenant) resume() {
	for _, a := range t.accounts {
		if a.atLimit {
			if a.atLimit = false; len(a.entries) > 0 {
				a.pool.accounts.Put(a)
			}
		}
	}
}

func (t *Tenant) unpark() {
	for t.parked.Len() > 0 {
		t.parked.Pop().activate()
	}
}

// openKeys unparks some lines of each key that has room, and reports whether there were any.
func (l *Line) openKeys(budget *int) (some bool) {
	for at := l.freedKeys.Len() - 1; at >= 0 && *budget > 0; at-- {
		k := l.freedKeys.Items()[at]
		full := k.typ.KeyFull(&k.Key)
		for n := 0; n < keyLinesPerOpening && !full && k.parked.Len() > 0; n++ {
			l.unparkKeyLine(k.parked.Items()[0])
			some, *budget = true, *budget-1
		}
		if full || k.parked.Len() == 0 {
			l.freedKeys.Remove(k)
		}
	}
	return some
}
