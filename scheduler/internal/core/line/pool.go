package line

import (
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
)

// A pool is the line for one pool of workers. A tenant's use of one has no bearing on its turn in another.
type pool struct {
	id uint64
	// workers is nil for a pool that is known only from the records, or that has gone.
	workers *placement.Pool
	gone    bool
	level   level
	// accounts has the tenants with an entry that is not parked, and waitlists the parked entries.
	accounts  ordered.Heap[*poolAccount]
	waitlists ordered.Set[*waitlist]
}

// A poolAccount is a tenant's balance in a pool, with its lines there.
type poolAccount struct {
	ordered.InHeap
	balance
	tenant *Tenant
	pool   *pool
	// entries are those that are not parked, and parked those on waitlists.
	entries ordered.Heap[*entry]
	parked  ordered.Set[*entry]
	// parkedAt is the most that it had used when any of those was parked.
	parkedAt float64
	// atLimit keeps it out of its pool's heap while its tenant is at max_running.
	atLimit bool
}

func (a *poolAccount) Before(other *poolAccount) bool { return a.before(&other.share) }

// place is where the tenant stands in the pool's order, for a saved turn to be held against.
func (a *poolAccount) place() float64 { return max(a.used, a.pool.level.at) }

func (l *Line) poolByID(id uint64) *pool {
	for _, p := range l.pools {
		if p.id == id {
			return p
		}
	}
	l.pools = append(l.pools, &pool{id: id})
	return l.pools[len(l.pools)-1]
}

func (l *Line) poolOf(workers *placement.Pool) *pool {
	p := l.poolByID(workers.ID)
	p.workers = workers
	return p
}

func (l *Line) services() *pool { return l.poolOf(l.fleet.Services()) }

// matchPools follows the fleet's.
func (l *Line) matchPools() {
	if l.version == l.fleet.Version() {
		return
	}
	l.version, l.review.wanted = l.fleet.Version(), true
	current := l.fleet.Pools()
	for _, workers := range current {
		l.poolOf(workers)
	}
	l.dropPools(func(p *pool) bool { return p.workers != nil && !slices.Contains(current, p.workers) })
}

func (l *Line) dropPools(gone func(*pool) bool) {
	l.pools = slices.DeleteFunc(l.pools, func(p *pool) bool {
		p.gone = gone(p)
		return p.gone
	})
}

func (l *Line) accountIn(t *Tenant, p *pool) *poolAccount {
	for _, a := range t.accounts {
		if a.pool == p {
			return a
		}
	}
	a := &poolAccount{tenant: t, pool: p}
	a.arrived = t.arrived
	t.accounts = append(slices.DeleteFunc(t.accounts, func(a *poolAccount) bool { return a.pool.gone }), a)
	return a
}

// matchEntries gives a line an entry in each pool that may have workers for it, and unparks those that its tenant held back.
func (l *Line) matchEntries(cl *classLine) {
	if cl.ofClass == nil && cl.class.NeedsDevices() {
		cl.ofClass = l.open(&cl.class.turns, cl.tenant)
		cl.ofClass.countReady(cl.readyFifos)
	}
	pools := l.fleet.PoolsOf(&cl.class.Class)
	cl.entries = slices.DeleteFunc(cl.entries, func(e *entry) bool {
		unwanted := e.account.pool.gone || !slices.Contains(pools, e.account.pool.workers)
		if unwanted {
			e.detach()
		}
		return unwanted
	})
	for _, workers := range pools {
		if p := l.poolOf(workers); cl.entryIn(p) == nil {
			e := &entry{line: cl, account: l.accountIn(cl.tenant, p)}
			e.node.Item, cl.entries = (*parkedEntry)(e), append(cl.entries, e)
		}
	}
}

func (cl *classLine) entryIn(p *pool) *entry {
	for _, e := range cl.entries {
		if e.account.pool == p {
			return e
		}
	}
	return nil
}

// Levels is what must be stored of the pools.
func (l *Line) Levels() (levels []*pb.Share) {
	for _, p := range l.pools {
		if p.level.at > 0 {
			levels = append(levels, &pb.Share{Pool: p.id, Used: p.level.at})
		}
	}
	return levels
}

// RestoreLevels comes before any RestoreShares.
func (l *Line) RestoreLevels(levels []*pb.Share) {
	for _, stored := range levels {
		l.poolByID(stored.Pool).level = level{at: stored.Used, highest: stored.Used}
	}
}

// Shares is what must be stored of a tenant: what it owes, and when it was last served.
func (t *Tenant) Shares() (shares []*pb.Share, served uint64) {
	for _, a := range t.accounts {
		if p := a.pool; !p.gone && a.used > 0 && a.used >= p.level.at && (p.workers == nil || !p.workers.Services) {
			shares = append(shares, &pb.Share{Pool: p.id, Used: a.used, Credit: a.credit})
		}
	}
	return shares, t.served
}

// RestoreShares is for a tenant that has no job yet.
func (l *Line) RestoreShares(t *Tenant, shares []*pb.Share, served uint64) {
	t.served, l.serial = served, max(l.serial, served)
	t.arrived = l.next()
	for _, stored := range shares {
		a := l.accountIn(t, l.poolByID(stored.Pool))
		a.used, a.credit, a.served = stored.Used, stored.Credit, served
		a.pool.level.highest = max(a.pool.level.highest, a.used)
	}
}
