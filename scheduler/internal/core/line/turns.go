package line

import (
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
)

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

// takeTurns gives what is scarce to the tenant that has had least of it, if that one's best job needs it too.
// If not, that tenant lets its turn go by.
func (r *round) takeTurns(p pick) pick {
	if p.saved != nil || p.pool.workers.Services {
		return p
	}
	for thing := range scarceThings {
		own := p.job.fifo.keyLine.noteScarce(thing)
		for passes := 0; own != nil && own.turns.waiting.Top() != own && passes < maxPasses; passes++ {
			first := own.turns.waiting.Top()
			if k := p.job.fifo.keyLine.key; k != nil && first.turns == &k.turns {
				r.unparkFor(first.tenant, k)
			}
			if f := first.tenant.best(nil, r.canGoInBatch); f != nil && f.keyLine.account(thing) == first {
				p = r.place(pick{job: f.first()})
				break
			}
			first.used = max(first.used, own.used)
			first.start(p.job.fifo.keyLine.line.expected()/first.tenant.weight, &first.turns.level, r.next())
			first.changed()
		}
	}
	return p
}

func (l *Line) canGoInBatch(j placement.Job) bool { return !j.Class.Type.Service && l.canGoAnywhere(j) }

func (l *Line) unparkFor(t *Tenant, k *key) {
	for _, cl := range t.lines.Items() {
		if parked := l.keyLines[keyLineID{cl, k}]; parked != nil && parked.parked {
			l.unparkKeyLine(parked)
		}
	}
}
