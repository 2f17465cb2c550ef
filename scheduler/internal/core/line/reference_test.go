package line

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
)

// This is the scheduler of docs/scheduling.md, written as plainly as it can be. It goes through
// every job and worker for each decision, and shares none of the real one's structures.

type amounts map[string]int64

func (a amounts) add(other amounts, times int) amounts {
	for name, n := range other {
		a[name] += int64(times) * n
	}
	return a
}

// fitsIn takes a capacity that does not name a resource to have none of it, unless it is a quota.
func (a amounts) fitsIn(capacity, taken amounts, quota bool) bool {
	for name, n := range a {
		if most, limited := capacity[name]; n > 0 && (limited || !quota) && taken[name]+n > most {
			return false
		}
	}
	return true
}

type refType struct {
	name                           string
	held, service                  bool
	concurrency, perWorker, perKey int
	rate                           int
	starts                         []int64
	nodes                          int
	defaults, quota, tenantQuota   amounts
}

type refTenant struct {
	name            string
	weight          float64
	maxRunning      int
	quota           amounts
	arrived, served int
}

type refWorker struct {
	id string
	// pool is alike for the workers that are.
	pool                  uint64
	types                 []*refType
	labels                map[string]string
	capacity              amounts
	handlerLimit          int
	gangs, gone, draining bool
	mode                  pb.Mode
	lastUsed              int
}

type refJob struct {
	ordinal  uint64
	typ      *refType
	tenant   *refTenant
	key      string
	priority int32
	labels   map[string]string
	nodes    int
	asks     amounts
	avoid    string
	since    int64
	// class and estimate are taken from the real line: the docs leave them open.
	class    string
	estimate func() float64

	// These are for a job that runs.
	on        []*refWorker
	holds     amounts
	startedAt int64
	paid      []float64
}

type refReservation struct {
	job    *refJob
	scopes []string
	on     []*refWorker
	lacks  string
	// onQuota is set while it waits for a quota, and has no workers.
	onQuota bool
}

type refAccount struct {
	used, credit float64
	served       int
}

// A refContest is a pool, a type's limit, a class's devices or a key, with each tenant's use of it.
type refContest struct {
	level, highest, overrun float64
	scarce                  bool
	accounts                map[*refTenant]*refAccount
}

type refTurn struct {
	job    *refJob
	pool   uint64
	place  float64
	served int
	over   bool
}

const servicePool = 0

type reference struct {
	now          int64
	aging        Aging
	quota        amounts
	workers      []*refWorker
	jobs         []*refJob
	contests     map[string]*refContest
	pools        map[uint64]*refContest
	reservations []*refReservation
	saved        []*refTurn
	serial       int
	decisions    []string
}

func (r *reference) next() int {
	r.serial++
	return r.serial
}

// What a job needs

func (j *refJob) need() amounts {
	need := amounts{}.add(j.typ.defaults, 1)
	maps.Copy(need, j.asks)
	need[j.slot()] = 1
	maps.DeleteFunc(need, func(_ string, n int64) bool { return n == 0 })
	return need
}

func (j *refJob) slot() string {
	if j.typ.service {
		return "service slots"
	}
	return "slots"
}

func (j *refJob) gang() int { return cmp.Or(j.nodes, j.typ.nodes) }

func (j *refJob) workers() int { return max(j.gang(), 1) }

func total(each amounts, workers int) amounts {
	all := amounts{}.add(each, workers)
	all["service slots"] = each["service slots"]
	return all
}

func (j *refJob) large() bool {
	need := j.need()
	return j.gang() > 1 || need["CPUs"] > 0 || need["memory"] > 0 || slices.Max(slices.Collect(maps.Values(need))) > 1
}

func (r *reference) ready() (ready []*refJob) {
	for _, j := range r.jobs {
		if j.on == nil && j.since <= r.now {
			ready = append(ready, j)
		}
	}
	slices.SortFunc(ready, r.compareJobs)
	return ready
}

func (r *reference) compareJobs(a, b *refJob) int {
	score := func(j *refJob) float64 {
		priority := float64(j.priority) + r.aging.Rate.Count*float64(r.now-j.since)/float64(max(r.aging.Rate.Per, 1))
		if r.aging.Threshold > 0 && r.now-j.since >= int64(r.aging.Threshold) {
			priority += r.aging.Boost
		}
		return priority
	}
	return cmp.Or(cmp.Compare(score(b), score(a)), cmp.Compare(a.since, b.since), cmp.Compare(a.ordinal, b.ordinal))
}

// Whether it can start

// A view says what is counted: the attempts that run, or only the services among them, and the reservations.
type view struct{ running, reserved bool }

var asItIs = view{true, true}

func (r *reference) count(v view, match func(*refJob) bool) (n int) {
	for _, j := range r.jobs {
		if j.on != nil && match(j) && (v.running || j.typ.service) {
			n++
		}
	}
	return n
}

func (r *reference) withinLimits(j *refJob, v view) bool {
	t := j.typ
	under := func(limit, n int) bool { return limit == 0 || n < limit }
	return !t.held && under(t.concurrency, r.count(v, func(other *refJob) bool { return other.typ == t })) && (!v.running || under(t.rate, len(t.starts))) &&
		(j.key == "" || under(t.perKey, r.count(v, func(other *refJob) bool { return other.typ == t && other.key == j.key }))) &&
		(t.service || under(j.tenant.maxRunning, r.count(v, func(other *refJob) bool { return other.tenant == j.tenant && !other.typ.service })))
}

func (j *refJob) scopes() []string {
	return []string{j.typ.name + " of " + j.tenant.name, "of " + j.tenant.name, j.typ.name, "queue"}
}

// shortQuota returns the index of the narrowest quota that has no room for an amount, or -1. The first two are the tenant's own.
func (r *reference) shortQuota(j *refJob, amount amounts, own, shared view) int {
	for i, quota := range []amounts{j.typ.tenantQuota, j.tenant.quota, j.typ.quota, r.quota} {
		if v := []view{own, shared}[i/2]; !amount.fitsIn(quota, r.takenOfQuota(j.scopes()[i], v), true) {
			return i
		}
	}
	return -1
}

func (r *reference) takenOfQuota(scope string, v view) amounts {
	taken := amounts{}
	for _, other := range r.jobs {
		if other.on != nil && slices.Contains(other.scopes(), scope) && (v.running || other.typ.service) {
			taken.add(total(other.holds, len(other.on)), 1)
		}
	}
	for _, res := range r.reservations {
		if v.reserved && slices.Contains(res.scopes, scope) {
			taken.add(total(res.job.need(), res.job.workers()), 1)
		}
	}
	return taken
}

func (r *reference) takenOf(w *refWorker, v view, t *refType) (taken amounts, ofType int) {
	taken = amounts{}
	for _, j := range r.jobs {
		if slices.Contains(j.on, w) && (v.running || j.typ.service) {
			if taken.add(j.holds, 1); j.typ == t {
				ofType++
			}
		}
	}
	for _, res := range r.reservations {
		if v.reserved && slices.Contains(res.on, w) {
			if taken.add(res.job.need(), 1); res.job.typ == t {
				ofType++
			}
		}
	}
	return taken, ofType
}

func (w *refWorker) serves(service bool) bool {
	return !w.gone && !w.draining && w.mode != map[bool]pb.Mode{true: pb.Mode_MODE_BATCH, false: pb.Mode_MODE_SERVICE}[service]
}

func (r *reference) capped(w *refWorker, j *refJob, v view) bool {
	_, n := r.takenOf(w, v, j.typ)
	return w.handlerLimit > 0 && n >= w.handlerLimit || j.typ.perWorker > 0 && n >= j.typ.perWorker
}

func (r *reference) able(j *refJob, v view) (able []*refWorker) {
	for _, w := range r.workers {
		taken, _ := r.takenOf(w, v, nil)
		suits := w.serves(j.typ.service) && slices.Contains(w.types, j.typ) && (j.gang() == 0 || w.gangs)
		for name, value := range j.labels {
			suits = suits && w.labels[name] == value
		}
		if suits && j.need().fitsIn(w.capacity, taken, false) && !r.capped(w, j, v) {
			able = append(able, w)
		}
	}
	return able
}

func inPool(workers []*refWorker, pool uint64) []*refWorker {
	return slices.DeleteFunc(slices.Clone(workers), func(w *refWorker) bool { return pool != servicePool && w.pool != pool })
}

func (r *reference) canStart(j *refJob) bool {
	return r.withinLimits(j, asItIs) && r.shortQuota(j, total(j.need(), j.workers()), asItIs, asItIs) < 0 && len(r.able(j, asItIs)) >= j.workers()
}

// canReserve counts the limits as a view does. A job that renews its reservation leaves out those that will pass.
func (r *reference) canReserve(j *refJob, limits view) bool {
	all, some := total(j.need(), j.workers()), amounts{}
	for name, n := range all {
		some[name] = min(n, 1)
	}
	for i, quota := range []amounts{j.typ.tenantQuota, j.tenant.quota, j.typ.quota, r.quota} {
		scope := j.scopes()[i]
		awaited := i < 2 || slices.ContainsFunc(r.reservations, func(res *refReservation) bool { return res.onQuota && res.scopes[len(res.scopes)-1] == scope })
		if awaited && !some.fitsIn(quota, r.takenOfQuota(scope, asItIs), true) {
			return false
		}
	}
	return j.large() && r.withinLimits(j, limits) && r.shortQuota(j, all, view{}, view{}) < 0 &&
		len(r.prospects(j)) >= j.workers() && !slices.ContainsFunc(r.reservations, func(res *refReservation) bool {
		like := res.job
		return !res.onQuota && like.typ == j.typ && maps.Equal(like.labels, j.labels) && like.gang() <= j.gang() && like.need().fitsIn(j.need(), nil, false)
	}) && r.alike(j) < 3
}

// alike counts the jobs with room on workers that differ from one only in CPUs and memory.
func (r *reference) alike(j *refJob) (n int) {
	for _, res := range r.reservations {
		a, b := res.job.need(), j.need()
		a["CPUs"], a["memory"], b["CPUs"], b["memory"] = 0, 0, 0, 0
		if !res.onQuota && res.job.typ == j.typ && maps.Equal(res.job.labels, j.labels) && res.job.gang() == j.gang() && maps.Equal(a, b) {
			n++
		}
	}
	return n
}

// prospects are the workers that will have room for a job beside their services and reservations.
func (r *reference) prospects(j *refJob) []*refWorker {
	return slices.DeleteFunc(r.able(j, view{}), func(w *refWorker) bool {
		taken, ofType := r.takenOf(w, view{reserved: true}, j.typ)
		_, services := r.takenOf(w, view{}, j.typ)
		return !j.need().fitsIn(w.capacity, taken, false) || w.handlerLimit > 0 && ofType-services >= w.handlerLimit || j.typ.perWorker > 0 && ofType-services >= j.typ.perWorker
	})
}

func (r *reference) canGo(j *refJob, pool uint64) bool {
	switch {
	case j.typ.service != (pool == servicePool):
		return false
	case !j.large():
		return r.canStart(j) && len(inPool(r.able(j, asItIs), pool)) > 0
	}
	return len(inPool(r.able(j, view{}), pool)) > 0 && (r.canStart(j) || r.canReserve(j, asItIs))
}

// competes reports whether a job lacks nothing but room in a pool.
func (r *reference) competes(j *refJob, pool uint64) bool {
	able := r.able(j, view{})
	return !j.typ.service && r.withinLimits(j, asItIs) && r.shortQuota(j, total(j.need(), j.workers()), asItIs, view{}) < 0 &&
		len(able) >= j.workers() && len(inPool(able, pool)) > 0
}

// Which tenant

func (r *reference) contest(name string) *refContest {
	if r.contests[name] == nil {
		r.contests[name] = &refContest{accounts: map[*refTenant]*refAccount{}}
	}
	return r.contests[name]
}

func (r *reference) pool(id uint64) *refContest {
	r.pools[id] = r.contest(fmt.Sprint("pool ", id))
	return r.pools[id]
}

func (c *refContest) of(t *refTenant) *refAccount {
	if c.accounts[t] == nil {
		c.accounts[t] = &refAccount{}
	}
	return c.accounts[t]
}

func (c *refContest) place(t *refTenant) float64 { return max(c.of(t).used, c.level) }

// first returns the best job of the tenant whose turn it is, of some jobs that are in order.
func (c *refContest) first(jobs []*refJob) *refJob {
	if len(jobs) == 0 {
		return nil
	}
	return slices.MinFunc(jobs, func(a, b *refJob) int {
		x, y := c.of(a.tenant), c.of(b.tenant)
		return cmp.Or(cmp.Compare(x.used, y.used), x.served-y.served, a.tenant.arrived-b.tenant.arrived)
	})
}

func (c *refContest) charge(t *refTenant, cost float64, serial int) {
	a := c.of(t)
	if a.used < c.level {
		a.used, a.credit = c.level, 0
	}
	a.used, a.served = a.used+cost, serial
	c.highest = max(c.highest, a.used)
}

func (c *refContest) correct(t *refTenant, by float64) {
	if a := c.of(t); by > 0 {
		covered := min(by, a.credit)
		a.used, a.credit = a.used+by-covered, a.credit-covered
		c.highest, c.overrun = max(c.highest, a.used), c.overrun+by
	} else {
		refund := min(-by, max(a.used-c.level, 0))
		a.used, a.credit = a.used-refund, a.credit-by-refund
	}
}

func (r *reference) cost(t *refTenant, request amounts, pool uint64, seconds float64) float64 {
	all, slots := amounts{}, 1.0
	for _, w := range r.workers {
		if !w.gone && w.pool == pool {
			all.add(w.capacity, 1)
		}
	}
	for name, n := range request {
		if all[name] > 0 && name != "slots" {
			slots = max(slots, float64(n)/float64(all[name])*float64(all["slots"]))
		}
	}
	return seconds * slots / t.weight
}

// things names what a job shares with other tenants' jobs, besides workers.
func (j *refJob) things() []string {
	things := []string{"type " + j.typ.name, "class " + j.typ.name + j.class}
	if j.key != "" {
		things = append(things, "key "+j.typ.name+j.key)
	}
	return things
}

func where(jobs []*refJob, match func(*refJob) bool) []*refJob {
	return slices.DeleteFunc(slices.Clone(jobs), func(j *refJob) bool { return !match(j) })
}

func (r *reference) waitingFor(thing string) []*refJob {
	return where(r.ready(), func(j *refJob) bool { return slices.Contains(j.things(), thing) })
}

// forgive raises a level for the time that was not at the cost of some jobs that wait.
func (c *refContest) forgive(waiting []*refJob) {
	if first := c.first(waiting); first != nil {
		c.level = max(c.level, min(c.of(first.tenant).used, c.level+c.overrun))
	} else {
		c.level = c.highest
	}
	c.overrun = 0
}

func (r *reference) raise(thing string) {
	if waiting := r.waitingFor(thing); len(waiting) > 0 {
		r.contest(thing).forgive(waiting)
	}
}

// left follows a job's leaving the line, or its end.
func (r *reference) left(j *refJob, wasReady bool) {
	for _, thing := range j.things() {
		c, live := r.contest(thing), where(r.jobs, func(other *refJob) bool { return slices.Contains(other.things(), thing) })
		if wasReady && len(r.waitingFor(thing)) == 0 {
			c.scarce = false
			c.forgive(nil)
		}
		if !slices.ContainsFunc(live, func(other *refJob) bool { return other.tenant == j.tenant }) {
			delete(c.accounts, j.tenant)
		}
		if len(live) == 0 && !strings.HasPrefix(thing, "type") {
			delete(r.contests, thing)
		}
	}
}

func (r *reference) scarce(j *refJob, level int) bool {
	t, c, running := j.typ, r.contest(j.things()[level]), view{running: true}
	switch level {
	case 0:
		last := t.concurrency > 0 && r.count(running, func(other *refJob) bool { return other.typ == t })+1 >= t.concurrency || t.rate > 0 && len(t.starts)+1 >= t.rate
		c.scarce = (t.concurrency > 0 || t.rate > 0) && (c.scarce || last)
	case 1:
		c.scarce = j.need()["GPUs"] > 0 || j.need()["licence"] > 0
	default:
		c.scarce = t.perKey > 0 && (c.scarce || r.count(running, func(other *refJob) bool { return other.typ == t && other.key == j.key })+1 >= t.perKey)
	}
	return c.scarce
}

// The round

type refPick struct {
	job   *refJob
	pool  uint64
	saved *refTurn
	on    []*refWorker
	plan  *refReservation
}

func (r *reference) dispatch() {
	r.reservations, r.decisions = nil, nil
	var kept []*refTurn
	for {
		var picks []refPick
		pools := r.poolsWithAFreeSlot()
		for _, turn := range r.saved {
			pools = append(pools, turn.pool)
		}
		for _, pool := range slices.Compact(slices.Sorted(slices.Values(pools))) {
			if p := r.pickIn(pool); p.job != nil {
				picks = append(picks, p)
			}
		}
		if len(picks) == 0 {
			break
		}
		next := slices.MinFunc(picks, func(a, b refPick) int { return r.comparePicks(a, b, picks) })
		if p := r.takeTurns(r.keepOrder(next)); p.plan != nil {
			kept = append(kept, r.reserve(p)...)
		} else {
			r.start(p, kept)
		}
	}
	r.saved = kept
	for pool, c := range r.pools {
		waiting := where(r.ready(), func(j *refJob) bool {
			return r.competes(j, pool) || slices.ContainsFunc(r.saved, func(turn *refTurn) bool { return turn.job == j && turn.pool == pool })
		})
		if pool != servicePool {
			c.forgive(waiting)
		}
	}
}

func (r *reference) free(w *refWorker, name string) int64 {
	taken, _ := r.takenOf(w, view{running: true}, nil)
	return w.capacity[name] - taken[name]
}

func (r *reference) poolsWithAFreeSlot() (pools []uint64) {
	for _, w := range r.workers {
		if w.serves(true) && r.free(w, "service slots") > 0 {
			pools = append(pools, servicePool)
		}
		if w.serves(false) && r.free(w, "slots") > 0 {
			pools = append(pools, w.pool)
		}
	}
	return pools
}

func (r *reference) firstSaved(pool uint64, of *refTenant) (first *refTurn) {
	for _, turn := range r.saved {
		if !turn.over && turn.pool == pool && slices.Contains(r.ready(), turn.job) && (of == nil || turn.job.tenant == of) && (first == nil || turn.place < first.place) {
			first = turn
		}
	}
	return first
}

func (r *reference) pickIn(pool uint64) refPick {
	c, able := r.pool(pool), where(r.ready(), func(j *refJob) bool { return r.canGo(j, pool) })
	if pool == servicePool {
		for _, j := range r.jobs {
			services := r.count(view{}, func(other *refJob) bool { return other.tenant == j.tenant })
			c.of(j.tenant).used = float64(services) / j.tenant.weight
		}
	}
	first := c.first(able)
	if !slices.Contains(r.poolsWithAFreeSlot(), pool) {
		first = nil
	}
	for turn := r.firstSaved(pool, nil); turn != nil && (first == nil || turn.place <= c.place(first.tenant)); turn = r.firstSaved(pool, nil) {
		if own := where(able, func(j *refJob) bool { return j.tenant == turn.job.tenant }); len(own) > 0 && r.compareJobs(own[0], turn.job) <= 0 {
			return r.place(refPick{job: own[0], pool: pool, saved: turn})
		}
		if j := turn.job; len(inPool(r.able(j, view{}), pool)) > 0 && r.canReserve(j, view{}) {
			return r.place(refPick{job: j, pool: pool, saved: turn})
		}
		turn.over = true
	}
	if first == nil {
		return refPick{}
	}
	return r.place(refPick{job: first, pool: pool})
}

func (r *reference) compareWorkers(j *refJob, a, b *refWorker) int {
	packing := min(j.need()["GPUs"], 1) * (r.free(a, "GPUs") - r.free(b, "GPUs"))
	return cmp.Or(firstIf(a.id != j.avoid, b.id != j.avoid), int(packing), int(r.free(b, j.slot())-r.free(a, j.slot())), a.lastUsed-b.lastUsed, cmp.Compare(a.id, b.id))
}

func (r *reference) place(p refPick) refPick {
	j := p.job
	if r.canStart(j) {
		p.on = r.able(j, asItIs)
		if own := inPool(p.on, p.pool); j.workers() == 1 && len(own) > 0 {
			p.on = own
		}
		slices.SortFunc(p.on, func(a, b *refWorker) int { return r.compareWorkers(j, a, b) })
		p.on = p.on[:j.workers()]
		return p
	}
	p.plan = &refReservation{job: j, scopes: j.scopes()}
	order := []string{"slots", "service slots", "GPUs", "CPUs", "memory", "licence"}
	if short := r.shortQuota(j, total(j.need(), j.workers()), asItIs, asItIs); short >= 0 {
		p.plan.scopes, p.plan.onQuota = j.scopes()[:short+1], true
		p.plan.lacks = order[slices.IndexFunc(order, func(name string) bool {
			return r.shortQuota(j, amounts{name: total(j.need(), j.workers())[name]}, asItIs, asItIs) == short
		})]
		return p
	}
	missing := func(w *refWorker) (parts float64, lacks string) {
		if r.capped(w, j, asItIs) {
			parts, lacks = 1, j.slot()
		}
		taken, _ := r.takenOf(w, asItIs, nil)
		for _, name := range order {
			if n, free := j.need()[name], max(w.capacity[name]-taken[name], 0); n > free {
				parts, lacks = parts+(1-float64(free)/float64(n)), name
			}
		}
		return parts, lacks
	}
	p.on = r.prospects(j)
	slices.SortFunc(p.on, func(a, b *refWorker) int {
		x, _ := missing(a)
		y, _ := missing(b)
		return cmp.Or(cmp.Compare(x, y), cmp.Compare(a.id, b.id))
	})
	p.on = p.on[:j.workers()]
	for _, w := range p.on {
		_, lacks := missing(w)
		p.plan.on, p.plan.lacks = p.on, cmp.Or(p.plan.lacks, lacks)
	}
	return p
}

func (r *reference) comparePicks(a, b refPick, all []refPick) int {
	intrudes := func(p refPick) bool {
		return p.pool != servicePool && slices.ContainsFunc(all, func(other refPick) bool {
			return other.job != p.job && other.pool != p.pool && other.pool != servicePool && len(inPool(p.on, other.pool)) > 0
		})
	}
	outranked := func(p refPick) bool {
		return slices.ContainsFunc(all, func(other refPick) bool {
			return other.job.tenant == p.job.tenant && other.job.typ.service == p.job.typ.service && r.compareJobs(other.job, p.job) < 0 && !intrudes(other)
		})
	}
	served := func(p refPick) int {
		if p.saved != nil {
			return p.saved.served
		}
		return p.job.tenant.served
	}
	order := cmp.Or(firstIf(a.pool == servicePool, b.pool == servicePool), firstIf(!intrudes(a), !intrudes(b)), firstIf(!outranked(a), !outranked(b)),
		served(a)-served(b), a.job.tenant.arrived-b.job.tenant.arrived, r.compareJobs(a.job, b.job))
	if order == 0 && a.plan == nil {
		order = r.compareWorkers(a.job, a.on[0], b.on[0])
	}
	return cmp.Or(order, cmp.Compare(a.pool, b.pool))
}

func (r *reference) keepOrder(p refPick) refPick {
	for _, w := range p.on {
		better := where(r.ready(), func(j *refJob) bool {
			return j.tenant == p.job.tenant && r.compareJobs(j, p.job) < 0 && r.canGo(j, w.pool)
		})
		if p.plan == nil && p.pool != servicePool && w.pool != p.pool && len(better) > 0 {
			return r.keepOrder(r.place(refPick{job: better[0], pool: w.pool}))
		}
	}
	return p
}

func (r *reference) takeTurns(p refPick) refPick {
	if p.saved != nil || p.pool == servicePool {
		return p
	}
	for level := 0; level < len(p.job.things()); level++ {
		thing, own := p.job.things()[level], p.job.tenant
		for c, scarce := r.contest(thing), r.scarce(p.job, level); scarce; {
			first := c.first(r.waitingFor(thing)).tenant
			if first == own {
				break
			}
			best := where(r.ready(), func(j *refJob) bool {
				return j.tenant == first && !j.typ.service && (r.canStart(j) || r.canReserve(j, asItIs))
			})
			if len(best) > 0 && slices.Contains(best[0].things(), thing) {
				p = r.place(refPick{job: best[0], pool: servicePool})
				break
			}
			c.of(first).used = max(c.of(first).used, c.of(own).used)
			c.charge(first, p.job.estimate()/first.weight, r.next())
			r.raise(thing)
		}
	}
	return p
}

func (r *reference) reserve(p refPick) (turns []*refTurn) {
	var pools []uint64
	if p.pool != servicePool || p.job.typ.service {
		pools = append(pools, p.pool)
	}
	for _, w := range p.on {
		if !p.job.typ.service && !slices.Contains(pools, w.pool) {
			pools = append(pools, w.pool)
		}
	}
	for _, pool := range pools {
		turn := &refTurn{job: p.job, pool: pool, place: r.pool(pool).place(p.job.tenant), served: p.job.tenant.served}
		if earlier := r.firstSaved(pool, p.job.tenant); earlier != nil {
			turn.place, turn.served = min(turn.place, earlier.place), earlier.served
		}
		turns = append(turns, turn)
	}
	for _, turn := range r.saved {
		turn.over = turn.over || turn.job == p.job
	}
	r.reservations = append(r.reservations, p.plan)
	return turns
}

func (r *reference) start(p refPick, kept []*refTurn) {
	j, t, seconds := p.job, p.job.tenant, p.job.estimate()
	overtakes := slices.ContainsFunc(r.reservations, func(res *refReservation) bool {
		return j.need()[res.lacks] > 0 && slices.ContainsFunc(kept, func(turn *refTurn) bool { return turn.job == res.job && turn.pool == p.pool })
	})
	switch c := r.pool(p.pool); {
	case p.pool == servicePool:
	case p.saved != nil:
		p.saved.place += r.cost(t, j.need(), p.pool, seconds)
	case p.on[0].pool == p.pool && !overtakes:
		c.level = c.place(t)
	}
	if t.served = r.next(); j.typ.service {
		r.pool(servicePool).of(t).served = t.served
	} else {
		for _, w := range p.on {
			r.pool(w.pool).charge(t, r.cost(t, j.need(), w.pool, seconds), t.served)
		}
		for _, thing := range j.things() {
			if c := r.contest(thing); c.scarce {
				c.level = max(c.level, c.of(c.first(r.waitingFor(thing)).tenant).used)
				c.charge(t, seconds*float64(len(p.on))/t.weight, t.served)
				r.raise(thing)
			}
		}
	}
	j.on, j.holds, j.startedAt, j.paid = p.on, j.need(), r.now, slices.Repeat([]float64{seconds}, len(p.on))
	if r.left(j, true); j.typ.rate > 0 {
		j.typ.starts = append(j.typ.starts, r.now)
	}
	for _, w := range p.on {
		w.lastUsed = r.next()
	}
	r.decisions = append(r.decisions, describe("start", j.ordinal, p.on, func(w *refWorker) string { return w.id }))
}

// settle charges a job for the time that it has run.
func (r *reference) settle(j *refJob, ended bool) {
	taken := max(time.Duration(r.now-j.startedAt).Seconds(), leastCost)
	for i, w := range j.on {
		seconds := taken - j.paid[i]
		if j.typ.service || !ended && seconds <= 0 {
			continue
		}
		j.paid[i] = taken
		r.pool(w.pool).correct(j.tenant, r.cost(j.tenant, j.holds, w.pool, seconds))
		for _, thing := range j.things() {
			if c := r.contest(thing); c.scarce {
				c.correct(j.tenant, seconds/j.tenant.weight)
				r.raise(thing)
			}
		}
	}
}

func (r *reference) reweigh(t *refTenant, weight float64) {
	for name, c := range r.contests {
		if a := c.accounts[t]; a != nil && !strings.HasPrefix(name, "key") && weight != t.weight {
			if a.used > c.level {
				a.used = c.level + (a.used-c.level)*(t.weight/weight)
				c.highest = max(c.highest, a.used)
			}
			r.raise(name)
		}
	}
	t.weight = weight
}

func describe[W any](verb string, ordinal uint64, workers []W, id func(W) string) string {
	text := fmt.Sprint(verb, " ", ordinal)
	for _, w := range workers {
		text += " " + id(w)
	}
	return text
}
