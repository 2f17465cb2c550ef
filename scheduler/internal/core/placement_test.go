package core

import (
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// checkPlacement holds what has been committed against the machines and the quotas, by brute force.
func (m *model) checkPlacement(out Output) {
	var begun []*pb.Job
	for _, job := range out.Changed {
		if attemptOf(job).GetToken() > attemptOf(m.jobs[job.Spec.Id]).GetToken() {
			begun = append(begun, job)
		}
		m.jobs[job.Spec.Id] = job
	}
	for _, id := range out.Forgotten {
		delete(m.jobs, id)
	}
	for _, job := range begun {
		if problem := m.misfit(job, heldBy(attemptOf(job)), workersOf(attemptOf(job)), 0); problem != "" {
			m.t.Fatalf("%s started past %s: %s", job.Spec.Id, problem, wire.Readable(job))
		}
	}
	for id, job := range m.jobs {
		if stateOf(job) != pending {
			continue
		}
		if why := m.why(id); why == "" || strings.Contains(why, "is about to") || strings.Contains(why, "%!") {
			m.t.Fatalf("%s waits with the reason %q", id, why)
		}
		if m.ready(job) && len(m.core.reservations.lanes) == 0 && m.fitsNow(job) {
			m.t.Fatalf("%s waits though there is room: %s", id, m.why(id))
		}
	}
}

func workersOf(a *pb.Attempt) (ids []string) {
	for _, member := range a.GetGang().GetMembers() {
		if !member.Ended {
			ids = append(ids, member.Worker)
		}
	}
	if a != nil && a.Gang == nil {
		return []string{a.Worker}
	}
	return ids
}

// misfit names a limit that the current attempts pass, with more like a job's on some workers.
func (m *model) misfit(job *pb.Job, d demand, workers []string, more int) string {
	c := m.core
	for _, s := range scopesOf(c.types[job.Spec.Type], c.lookUpTenant(job.Spec.Tenant)) {
		used := usage{}.plus(d, more)
		for _, other := range m.jobs {
			if attemptOf(other) != nil && (s.kind == nil || other.Spec.Type == s.kind.name) && (s.tenant == nil || tenantOf(other) == s.tenant.name) {
				used = used.plus(heldBy(attemptOf(other)), 1)
			}
		}
		if q := c.quotaOf(s); d.gpus > 0 && used.gpus > q.GPUs || d.service && used.services > q.Services {
			return "a quota"
		}
	}
	for i, id := range workers {
		w, slots, gpus := c.workers[id], 0, 0
		for _, other := range m.jobs {
			if a := attemptOf(other); slices.Contains(workersOf(a), id) {
				if gpus += int(a.Gpus); a.Service == d.service {
					slots++
				}
			}
		}
		if slices.Contains(workers[:i], id) || slots > w.slotsFor(d) || d.gpus > 0 && gpus > len(w.hello.Gpus) || !w.inModeFor(d) {
			return "what worker " + id + " has"
		}
	}
	return ""
}

func (m *model) fitsNow(job *pb.Job) bool {
	c := m.core
	kind, able := c.types[job.Spec.Type], 0
	d := demandOf(kind, askOf(job.Spec.Options))
	for _, w := range c.workers {
		if o := w.offers[kind]; w.hello != nil && o != nil && !o.unread && o.restUntil <= c.now && w.suits(kind, d) && w.freeFor(d) > 0 && w.freeGPUs() >= d.gpus {
			able++
		}
	}
	// This counts services against max_running, which only makes it ask less.
	return able >= d.workers() && m.room(job) > 0 && m.misfit(job, d, nil, 1) == ""
}

func TestAnyHistoryOfGangsGPUsAndServicesKeepsTheLimitsAndEnds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := newModel(t)
		m.check = m.checkPlacement
		m.joinMachine("w1", 2, 2)
		m.joinMachine("w2", 1, 4)
		t.Repeat(map[string]func(*rapid.T){
			"submit": m.someSizedSubmit, "submit again": m.someSizedSubmit, "report": m.someReport, "report again": m.someReport,
			"cancel": m.someCancel, "retry": m.someRetry, "trouble": m.someTrouble, "storage": m.someStorage, "limit": m.someLimit,
			"accept": func(t *rapid.T) {
				for _, s := range m.members(m.someID(t)) {
					m.acceptMember(s)
				}
			},
			"join": func(t *rapid.T) { m.joinMachine(pick(t, "w1", "w2", "w3"), pick[uint32](t, 1, 3), pick(t, 0, 2, 4)) },
			"mode": func(t *rapid.T) {
				request := &pb.ModeRequest{Worker: pick(t, "w1", "w2"), Mode: pick(t, pb.Mode_MODE_BATCH, pb.Mode_MODE_SERVICE, pb.Mode_MODE_BOTH)}
				m.step(func(c *Core) { _, _ = c.SetMode("tester", request) })
			},
			"wait":   func(t *rapid.T) { m.advance(pick(t, time.Millisecond, time.Second, 17*time.Second)) },
			"reload": func(*rapid.T) { m.reloadAndCompare() },
		})
		m.endAllSized()
	})
}

func (m *model) someSizedSubmit(t *rapid.T) {
	job := &pb.NewJob{
		Tenant: pick(t, someTenants...), Priority: pick[int32](t, 0, 0, 5), ConcurrencyKey: pick(t, "", "", "k"),
		Nodes: pick[uint32](t, 0, 0, 1, 2, 3), Gpus: pick(t, nil, nil, new(uint32(1)), new(uint32(2)), new(uint32(4))),
	}
	kind := pick(t, "a", "a", "s")
	m.step(func(c *Core) { _, _ = c.Submit("tester", ofType(kind, job)) })
}

func (m *model) someLimit(t *rapid.T) {
	key, n := pick(t, "max_gpus", "max_services"), pick(t, "=0", "=1", "=3", "=4", "=unlimited")
	switch pick(t, "queue", "tenant", "type", "other") {
	case "queue":
		m.setQueue(key + n)
	case "tenant":
		m.setTenant(pick(t, someTenants...), pick(t, key+n, "max_running=1"))
	case "type":
		m.setType(pick(t, "a", "s"), key+pick(t, "", "_per_tenant")+n)
	default:
		m.setType(pick(t, "a", "s"), pick(t, "enabled=false", "enabled=true", "gpus=1", "nodes=2", "key_concurrency=1", "global_execution_concurrency=2", "gang_timeout=5s", "retry_limit=1"))
	}
}

// endAllSized gives every job room, one after the other, and checks that all end and nothing leaks.
func (m *model) endAllSized() {
	m.setQueue("retention=1s", "failed_retention=1s", "max_gpus=12", "max_services=1")
	for _, name := range []string{"a", "s"} {
		m.setType(name, "enabled=true", "retry_limit=0", "max_gpus=12", "max_services=1", "max_gpus_per_tenant=12", "max_services_per_tenant=1")
	}
	for _, name := range someTenants {
		m.setTenant(name, "max_gpus=12", "max_services=1")
	}
	for _, id := range []string{"w1", "w2", "w3"} {
		m.joinMachine(id, 1, 4)
		m.step(func(c *Core) { expect.Must(c.SetMode("tester", &pb.ModeRequest{Worker: id, Mode: pb.Mode_MODE_BOTH})) })
	}
	for range 20 {
		m.advance(5 * time.Second)
		for held := m.held(); len(held) > 0; held = m.held() {
			m.finishMember(held[0])
		}
	}
	if len(m.jobs) > 0 {
		m.t.Fatalf("stuck: %s", wire.Readable(m.job(inOrder(m.jobs)[0].Spec.Id)))
	}
	for _, w := range m.workers {
		w.silent = true
	}
	m.advance(tenantMemory + testTimeout)
	m.checkEmpty()
}
