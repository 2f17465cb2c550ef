package line

import "github.com/muster/muster/scheduler/internal/core/ordered"

// A share is the time that a tenant has had of something, in seconds divided by its weight. Whoever
// has had the least goes next. This is start-time fair queueing: a job is charged an estimate when
// it starts, and the difference as that becomes known.
type share struct {
	used float64
	// served and then arrived break ties.
	served, arrived uint64
}

func (s *share) before(other *share) bool {
	switch {
	case s.used != other.used:
		return s.used < other.used
	case s.served != other.served:
		return s.served < other.served
	}
	return s.arrived < other.arrived
}

// A level is the use at which a tenant owes nothing. One that is below it is lifted to it when it is
// served, so that nobody gains by having been idle or held back.
type level struct {
	at float64
	// highest is the most that any tenant has used.
	highest float64
	// overrun is how much jobs have taken beyond their estimates since forgive.
	overrun float64
}

// forgive raises the level towards the use of the least served tenant that waits. It
// goes only as far as jobs have overrun, since the rest of that use may be an estimate.
func (l *level) forgive(leastServed float64) {
	l.at, l.overrun = max(l.at, min(leastServed, l.at+l.overrun)), 0
}

// forgiveAll is for when nobody waits.
func (l *level) forgiveAll() { l.at, l.overrun = l.highest, 0 }

// A balance is a share that can be charged.
type balance struct {
	share
	// credit is a refund that would have put used below the level. It is kept
	// for later charges, so that a bad estimate buys no burst.
	credit float64
}

func (b *balance) start(cost float64, level *level, serial uint64) {
	if b.used < level.at {
		b.used, b.credit = level.at, 0
	}
	b.used, b.served = b.used+cost, serial
	level.highest = max(level.highest, b.used)
}

func (b *balance) correct(by float64, level *level) {
	if by > 0 {
		covered := min(by, b.credit)
		b.used, b.credit = b.used+by-covered, b.credit-covered
		level.highest, level.overrun = max(level.highest, b.used), level.overrun+by
		return
	}
	refund := min(-by, max(b.used-level.at, 0))
	b.used, b.credit = b.used-refund, b.credit-by-refund
}

// reweigh applies a new weight to what is owed, since that is time too.
func (b *balance) reweigh(factor float64, level *level) {
	if b.used > level.at {
		b.used = level.at + (b.used-level.at)*factor
		level.highest = max(level.highest, b.used)
	}
}

// turns share something between the tenants that wait for it, whatever they use elsewhere:
// a type's limit, a concurrency key, or the devices that a class needs.
type turns struct {
	waiting ordered.Heap[*account]
	level   level
	// scarce is set from when it runs out until nobody waits for it. Only then do the turns count.
	scarce bool
}

type accountID struct {
	turns  *turns
	tenant *Tenant
}

// An account is a tenant's balance in some turns. It lasts while the tenant has a live job there.
type account struct {
	ordered.InHeap
	accountID
	balance
	live, ready int32
}

func (a *account) Before(other *account) bool { return a.before(&other.share) }

func (l *Line) open(in *turns, t *Tenant) *account {
	id := accountID{in, t}
	a := l.accounts[id]
	if a == nil {
		a = &account{accountID: id}
		a.arrived, l.accounts[id] = t.arrived, a
	}
	a.live++
	return a
}

func (l *Line) close(a *account) {
	if a == nil {
		return
	}
	if a.live--; a.live == 0 {
		delete(l.accounts, a.accountID)
	}
}

func (a *account) countReady(by int) {
	if a == nil {
		return
	}
	if a.ready += int32(by); a.ready == 0 {
		a.turns.waiting.Remove(a)
	} else if int(a.ready) == by {
		a.turns.waiting.Put(a)
	}
	if t := a.turns; len(t.waiting) == 0 {
		t.scarce = false
		t.level.forgiveAll()
	}
}

// changed follows a change of balance.
func (a *account) changed() {
	t := a.turns
	if a.ready > 0 {
		t.waiting.Put(a)
	}
	if first := t.waiting.Top(); first != nil {
		t.level.forgive(first.used)
	}
}

// The things that can be scarce, in the order that their turns are taken.
const (
	typeLimit = iota
	classDevices
	keyLimit
	scarceThings
)

func (k *keyLine) account(thing int) *account {
	return [...]*account{typeLimit: k.line.ofType, classDevices: k.line.ofClass, keyLimit: k.ofKey}[thing]
}

// noteScarce is for a job that is about to go. It returns the job's account for a thing, if that is scarce.
func (k *keyLine) noteScarce(thing int) *account {
	a, c := k.account(thing), k.line.class
	if a == nil {
		return nil
	}
	switch t := c.typ; thing {
	case typeLimit:
		a.turns.scarce = (t.Concurrency > 0 || t.Rate.Most > 0) && (a.turns.scarce || t.Scarce())
	case classDevices:
		a.turns.scarce = c.NeedsDevices()
	default:
		a.turns.scarce = t.KeyConcurrency > 0 && (a.turns.scarce || k.key.Running+1 >= t.KeyConcurrency)
	}
	if !a.turns.scarce {
		return nil
	}
	return a
}
