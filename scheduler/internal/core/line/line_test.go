package line

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
	"github.com/muster/muster/scheduler/internal/core/step"
)

func TestMain(m *testing.M) { expect.RunSeeded(m) }

func choose[T any](t *rapid.T, items ...T) T { return rapid.SampledFrom(items).Draw(t, "choice") }

// A twin gives the same inputs to a Line and to the reference.
type twin struct {
	reference
	step  step.Step
	fleet *placement.Fleet
	line  *Line

	types       []*refType
	tenants     []*refTenant
	realTypes   map[*refType]*Type
	realTenants map[*refTenant]*Tenant
	realWorkers map[*refWorker]*placement.Worker
	offers      map[*refWorker][]*placement.Offer
	realJobs    map[*refJob]*realJob
	ordinal     uint64
}

type realJob struct {
	Job
	on    []*placement.Offer
	bills []Bill
}

func newTwin() *twin {
	const origin = int64(1_800_000_000 * time.Second)
	w := &twin{
		reference: reference{now: origin, contests: map[string]*refContest{}, pools: map[uint64]*refContest{}}, fleet: placement.NewFleet(),
		realTypes: map[*refType]*Type{}, realTenants: map[*refTenant]*Tenant{}, realJobs: map[*refJob]*realJob{},
		realWorkers: map[*refWorker]*placement.Worker{}, offers: map[*refWorker][]*placement.Offer{},
	}
	w.line = New(&w.step, w.fleet, origin)
	w.step.Begin(time.Unix(0, origin))
	for _, name := range []string{"a", "b", "c", "s"} {
		t := &refType{name: name, service: name == "s", defaults: amounts{}}
		w.types, w.realTypes[t] = append(w.types, t), &Type{Type: placement.Type{Name: name, Service: t.service}}
	}
	for _, name := range []string{"x", "y", "z"} {
		t := &refTenant{name: name, weight: 1}
		w.tenants, w.realTenants[t] = append(w.tenants, t), new(NewTenant(name))
	}
	return w
}

func TestEveryDecisionIsThatOfThePlainScheduler(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newTwin()
		w.join(t)
		w.join(t)
		t.Repeat(map[string]func(*rapid.T){
			"submit": w.submit, "submit again": w.submit, "submit more": w.submit, "end": w.end, "end again": w.end, "cancel": w.cancel, "wait": w.wait,
			"join": w.join, "worker": w.changeWorker, "policy": w.changePolicy, "tenant": w.changeTenant, "queue": w.changeQueue,
			"dispatch": w.compare, "dispatch again": w.compare, "dispatch more": w.compare,
			"churn": func(t *rapid.T) {
				for range 4 {
					w.wait(t)
					w.end(t)
					w.compare(t)
				}
			},
		})
		for len(w.jobs) > 0 {
			w.finish(w.jobs[0], false)
		}
		w.compare(t)
		expect.Equal(t, w.line.Size(), 0)
	})
}

func (w *twin) compare(t *rapid.T) {
	w.advance()
	var got []string
	w.line.Dispatch(false, func(j *Job, workers []*placement.Offer) {
		actual := w.realJobs[w.jobs[slices.IndexFunc(w.jobs, func(other *refJob) bool { return other.ordinal == j.Ordinal })]]
		job := j.Placement()
		bill := w.line.Start(j, workers)
		actual.on, actual.bills = slices.Clone(workers), slices.Repeat([]Bill{bill}, len(workers))
		w.line.Count(j, &placement.Need{Nodes: len(workers), Each: *bill.Request}, 1)
		for _, offer := range workers {
			w.fleet.Occupy(offer, bill.Request)
		}
		if rate := &job.Class.Type.Rate; rate.Most > 0 {
			rate.Add(w.now)
		}
		got = append(got, describe("start", j.Ordinal, workers, idOf))
	})
	for _, r := range w.fleet.Reservations() {
		got = append(got, describe("reserve", r.Ordinal, r.Offers, idOf))
	}

	w.dispatch()
	for _, r := range w.reservations {
		w.decisions = append(w.decisions, describe("reserve", r.job.ordinal, r.on, func(w *refWorker) string { return w.id }))
	}
	t.Log(got)
	expect.Equal(t, strings.Join(got, ", "), strings.Join(w.decisions, ", "))
	for _, worker := range w.workers {
		if level := w.line.poolByID(worker.pool).level.at; level != w.pool(worker.pool).level {
			t.Fatalf("the level of the pool of %s is %v, want %v", worker.id, level, w.pool(worker.pool).level)
		}
	}
}

func idOf(offer *placement.Offer) string { return offer.Worker.ID }

func (w *twin) advance() {
	w.step.Begin(time.Unix(0, w.now))
	for _, t := range w.types {
		w.realTypes[t].Rate.Advance(w.now)
		t.starts = slices.DeleteFunc(t.starts, func(at int64) bool { return w.now-at >= int64(rateWindow) })
	}
	w.line.Advance()
}

const rateWindow = 8 * time.Second

func (w *twin) wait(t *rapid.T) {
	// These and the aging rate are powers of two, so that both ways of adding up a priority are exact.
	w.now += int64(choose(t, time.Second/4, time.Second, 4*time.Second, 32*time.Second))
	w.advance()
	for _, j := range w.jobs {
		w.settleBoth(j, false)
	}
}

func (w *twin) settleBoth(j *refJob, ended bool) {
	actual := w.realJobs[j]
	for i, offer := range actual.on {
		w.line.Settle(&actual.Job, offer.Worker, &actual.bills[i], ended)
	}
	w.settle(j, ended)
}

func vector(a amounts) resource.Vector {
	v := resource.Vector{Slots: a["slots"], ServiceSlots: a["service slots"], GPUs: a["GPUs"], Size: resource.Size{CPUs: a["CPUs"], Memory: a["memory"]}}
	v.SetNamed("licence", a["licence"])
	return v
}

func quota(a amounts) *resource.Vector {
	get := func(name string, unlimited int64) int64 {
		if n, limited := a[name]; limited {
			return n
		}
		return unlimited
	}
	q := settings.Quota{GPUs: int(get("GPUs", settings.Unlimited)), Services: int(get("service slots", settings.Unlimited))}
	q.CPUs, q.Memory = float64(get("CPUs", settings.Boundless*1000))/1000, uint64(get("memory", settings.Boundless))
	if n, limited := a["licence"]; limited {
		q.Named = map[string]uint32{"licence": uint32(n)}
	}
	return resource.OfQuota(q)
}

func someQuota(t *rapid.T) amounts {
	return choose(t, nil, nil, amounts{"GPUs": 3}, amounts{"GPUs": 0}, amounts{"service slots": 1}, amounts{"CPUs": 4000, "memory": 12}, amounts{"licence": 2})
}

func (w *twin) submit(t *rapid.T) {
	for len(w.jobs) > 16 {
		w.cancel(t)
	}
	like := refJob{
		typ: choose(t, w.types[0], w.types[0], w.types[0], w.types[1], w.types[1], w.types[2], w.types[3]), tenant: choose(t, w.tenants...),
		key: choose(t, "", "", "", "k1", "k2"), labels: choose(t, nil, nil, nil, nil, map[string]string{"zone": "x"}), nodes: choose(t, 0, 0, 0, 0, 0, 1, 2, 3),
		asks: choose(t, nil, nil, nil, amounts{"GPUs": 1}, amounts{"GPUs": 2}, amounts{"GPUs": 4}, amounts{"GPUs": 0, "CPUs": 0}, amounts{"CPUs": 1000}, amounts{"CPUs": 2500},
			amounts{"memory": 1}, amounts{"memory": 1}, amounts{"CPUs": 2000, "memory": 1}, amounts{"licence": 1}, amounts{"licence": 2, "GPUs": 1}),
	}
	if like.tenant.arrived == 0 {
		like.tenant.arrived = w.next()
	}
	for range choose(t, 1, 1, 3, 6) {
		w.ordinal++
		j, actual, ask := new(like), &realJob{}, placement.Ask{Labels: like.labels, Nodes: uint32(like.nodes)}
		j.ordinal, j.priority, j.since, j.asks = w.ordinal, choose[int32](t, 0, 0, 0, 5, -1), w.now+int64(choose(t, 0, 0, 0, 2*time.Second)), maps.Clone(like.asks)
		if j.asks["memory"] > 0 {
			j.asks["memory"], j.asks["CPUs"] = rapid.Int64Range(1, 18).Draw(t, "memory"), j.asks["CPUs"]*choose[int64](t, 100, 101)/100
		}
		for name, n := range j.asks {
			switch name {
			case "GPUs":
				ask.GPUs = new(uint32(n))
			case "CPUs":
				ask.CPUs = new(float64(n) / 1000)
			case "memory":
				ask.Memory = new(uint64(n))
			default:
				ask.Named = map[string]uint32{name: uint32(n)}
			}
		}
		actual.Ordinal, j.class, j.estimate = j.ordinal, ask.ClassName(), func() float64 { return actual.fifo.keyLine.line.expected() }
		w.line.Join(&actual.Job, &Spec{Type: w.realTypes[j.typ], Tenant: w.realTenants[j.tenant], Ask: ask, Key: j.key, Priority: j.priority})
		w.line.Wait(&actual.Job, j.since)
		w.jobs, w.realJobs[j] = append(w.jobs, j), actual
	}
	w.notePools()
}

func (w *twin) notePools() {
	for _, worker := range w.workers {
		if !worker.gone {
			worker.pool = w.realWorkers[worker].Pool().ID
		}
	}
}

func (w *twin) end(t *rapid.T) {
	if running := where(w.jobs, func(j *refJob) bool { return j.on != nil }); len(running) > 0 {
		w.finish(choose(t, running...), choose(t, false, false, false, true))
	}
}

func (w *twin) cancel(t *rapid.T) {
	if len(w.jobs) > 0 {
		w.finish(choose(t, w.jobs...), false)
	}
}

// finish ends a job, or hands it back.
func (w *twin) finish(j *refJob, again bool) {
	actual, wasReady := w.realJobs[j], slices.Contains(w.ready(), j)
	if j.on != nil {
		w.settleBoth(j, true)
		w.line.Learn(&actual.Job, time.Duration(w.now-j.startedAt), time.Duration(w.now-j.startedAt))
		w.line.Count(&actual.Job, &placement.Need{Nodes: len(actual.on), Each: *actual.bills[0].Request}, -1)
		for _, offer := range actual.on {
			w.fleet.Vacate(offer, actual.bills[0].Request)
		}
		j.avoid, j.on, actual.on = j.on[0].id, nil, nil
	}
	if again {
		actual.Prefer = &placement.Preference{Avoid: j.avoid}
		w.line.Wait(&actual.Job, j.since)
		return
	}
	w.line.Leave(&actual.Job)
	w.jobs = ordered.Without(w.jobs, j)
	w.left(j, wasReady)
}

func (w *twin) join(t *rapid.T) {
	if len(w.workers) == 6 {
		return
	}
	worker := &refWorker{
		id: fmt.Sprint("w", len(w.workers)), types: choose(t, w.types, w.types, w.types[:1], w.types[1:]), labels: choose(t, nil, map[string]string{"zone": "x"}),
		handlerLimit: choose(t, 0, 0, 0, 1), gangs: choose(t, true, true, true, false), mode: pb.Mode_MODE_BOTH,
		capacity: amounts{"slots": choose[int64](t, 1, 2, 4), "service slots": choose[int64](t, 0, 1), "GPUs": choose[int64](t, 0, 0, 4)}.
			add(choose(t, nil, amounts{"CPUs": 4000, "memory": 16}, amounts{"CPUs": 4020, "memory": 20}, amounts{"CPUs": 4000, "memory": 16, "licence": 2}), 1),
	}
	actual := &placement.Worker{ID: worker.id, Labels: worker.labels, Capacity: vector(worker.capacity), Gangs: worker.gangs}
	for _, jobType := range worker.types {
		w.offers[worker] = append(w.offers[worker], &placement.Offer{Type: &w.realTypes[jobType].Type, Worker: actual, Service: jobType.service, HandlerLimit: worker.handlerLimit})
	}
	w.fleet.Join(actual, w.offers[worker])
	w.workers, w.realWorkers[worker] = append(w.workers, worker), actual
	w.notePools()
}

func (w *twin) changeWorker(t *rapid.T) {
	worker := choose(t, w.workers...)
	actual := w.realWorkers[worker]
	worker.draining, worker.mode = choose(t, false, false, true), choose(t, pb.Mode_MODE_BOTH, pb.Mode_MODE_BOTH, pb.Mode_MODE_BATCH, pb.Mode_MODE_SERVICE)
	w.fleet.SetState(actual, worker.mode, worker.draining)
	if worker.gone {
		worker.gone = false
		w.fleet.Join(actual, w.offers[worker])
		w.notePools()
	} else if choose(t, false, false, true) {
		for _, j := range where(w.jobs, func(j *refJob) bool { return slices.Contains(j.on, worker) }) {
			w.finish(j, true)
		}
		worker.gone = true
		w.fleet.Leave(actual)
	}
}

func (w *twin) changePolicy(t *rapid.T) {
	jobType := choose(t, w.types...)
	switch choose(t, "held", "concurrency", "worker", "key", "rate", "quota", "tenant quota", "defaults") {
	case "held":
		jobType.held = !jobType.held
	case "concurrency":
		jobType.concurrency = choose(t, 0, 1, 3)
	case "worker":
		jobType.perWorker = choose(t, 0, 1, 2)
	case "key":
		jobType.perKey = choose(t, 0, 1, 2)
	case "rate":
		jobType.rate = choose(t, 0, 1, 3)
	case "quota":
		jobType.quota = someQuota(t)
	case "tenant quota":
		jobType.tenantQuota = someQuota(t)
	default:
		jobType.nodes, jobType.defaults = choose(t, 0, 0, 2), choose(t, nil, amounts{"GPUs": 1}, amounts{"CPUs": 1500, "memory": 5})
	}
	actual := w.realTypes[jobType]
	actual.Hold = map[bool]placement.Cause{true: placement.Paused}[jobType.held]
	actual.Concurrency, actual.PerWorker, actual.KeyConcurrency, actual.Rate.Most, actual.Rate.Per = jobType.concurrency, jobType.perWorker, jobType.perKey, jobType.rate, rateWindow
	actual.Quota, actual.TenantQuota, actual.Defaults = quota(jobType.quota), quota(jobType.tenantQuota), placement.Need{Nodes: jobType.nodes, Each: vector(jobType.defaults)}
	w.line.Revise(actual)
}

func (w *twin) changeTenant(t *rapid.T) {
	tenant := choose(t, w.tenants...)
	tenant.maxRunning, tenant.quota = choose(t, 0, 0, 1, 3), someQuota(t)
	w.reweigh(tenant, choose(t, 1.0, 1.0, 4.0))
	w.line.Configure(w.realTenants[tenant], tenant.weight, tenant.maxRunning, quota(tenant.quota))
}

func (w *twin) changeQueue(t *rapid.T) {
	w.quota, w.aging = someQuota(t), Aging{Rate: settings.Rate{Count: choose(t, 0, 0.5), Per: time.Second}, Threshold: choose(t, 0, 4*time.Second), Boost: 8}
	w.fleet.Quota = quota(w.quota)
	w.line.SetAging(w.aging)
}
