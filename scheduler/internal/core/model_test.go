package core

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A model knows jobs only from what the core commits, and checks each step by
// brute force, with none of the core's heaps and counters.
type model struct {
	*harness
	jobs map[string]*pb.Job
	// starts are those that count against a rate limit, by type.
	starts    map[string][]time.Time
	lastEvent uint64
	// handedOut has commits, which must never change, with what they were.
	handedOut map[*pb.Commit][]byte
}

func newModel(t expect.T) *model {
	m := &model{harness: newHarness(t), jobs: map[string]*pb.Job{}, starts: map[string][]time.Time{}, handedOut: map[*pb.Commit][]byte{}}
	m.check = m.checkStep
	return m
}

func stateOf(job *pb.Job) pb.JobState { return cmp.Or(job.GetStatus().GetState(), pending) }

func tenantOf(job *pb.Job) string { return cmp.Or(job.Spec.Tenant, api.DefaultTenant) }

func attemptOf(job *pb.Job) *pb.Attempt {
	if state := stateOf(job); state != assigned && state != running {
		return nil
	}
	return job.Status.Attempts[len(job.Status.Attempts)-1]
}

func (m *model) checkStep(out Output) {
	retried := map[string]bool{}
	for _, event := range out.Commit.GetEvents() {
		m.lastEvent++
		expect.Equal(m.t, event.Number, m.lastEvent)
		retried[event.Job] = retried[event.Job] || event.Kind == pb.EventKind_EVENT_KIND_JOB_RETRIED
		if strings.HasSuffix(event.Detail, "at capacity") {
			// Its start is given back, and which one it was does not matter to a bound.
			m.starts[event.Type] = nil
		}
	}
	var begun []*pb.Job
	for _, job := range out.Changed {
		old := m.jobs[job.Spec.Id]
		if stateOf(old).Final() && stateOf(old) != stateOf(job) && !retried[job.Spec.Id] {
			m.t.Fatalf("%s went from %s to %s with no retry", job.Spec.Id, stateOf(old), stateOf(job))
		}
		if m.jobs[job.Spec.Id] = job; attemptOf(job) != nil && attemptOf(job).Token != attemptOf(old).GetToken() {
			begun = append(begun, job)
		}
	}
	for _, id := range out.Forgotten {
		expect.Equal(m.t, stateOf(m.jobs[id]).Final(), true)
		delete(m.jobs, id)
	}
	if out.Commit != nil && len(m.handedOut) < 200 {
		m.handedOut[out.Commit] = wire.Readable(out.Commit)
	}
	for _, job := range begun {
		m.checkLimits(job)
	}
	m.checkNothingRunnableWaits()
}

// attempts counts the current attempts of the jobs that match.
func (m *model) attempts(match func(*pb.Job) bool) (n int) {
	for _, job := range m.jobs {
		if attemptOf(job) != nil && match(job) {
			n++
		}
	}
	return n
}

// room returns how many more attempts like a job's the fleet-wide limits allow.
func (m *model) room(job *pb.Job) int {
	policy, key, room := m.core.types[job.Spec.Type].policy, job.Spec.Options.GetConcurrencyKey(), 1000
	limit := func(most int, match func(*pb.Job) bool) {
		if most > 0 {
			room = min(room, most-m.attempts(match))
		}
	}
	limit(policy.GlobalConcurrency, func(other *pb.Job) bool { return other.Spec.Type == job.Spec.Type })
	limit(m.core.tenants[tenantOf(job)].settings.MaxRunning, func(other *pb.Job) bool { return tenantOf(other) == tenantOf(job) })
	if key != "" {
		limit(policy.KeyConcurrency, func(other *pb.Job) bool {
			return other.Spec.Type == job.Spec.Type && other.Spec.Options.GetConcurrencyKey() == key
		})
	}
	return room
}

// ready reports whether nothing about the job itself keeps it from starting.
func (m *model) ready(job *pb.Job) bool {
	for _, need := range job.Spec.Options.GetNeeds() {
		if stateOf(m.jobs[api.StepID(job.Spec.Options.Pipeline, need)]) != completed {
			return false
		}
	}
	return max(job.Spec.Options.GetNotBefore(), job.Status.GetReadyAt()) <= m.now.UnixNano() && m.core.types[job.Spec.Type].policy.Enabled
}

// roomOn returns how many more jobs like one a worker can take, given how many it has in all and of that type.
func (m *model) roomOn(w *worker, job *pb.Job, all, ofType int) int {
	capability, room := w.capability(job.Spec.Type), int(w.hello.GetSlots())-all
	if !capability.GetExecute() || w.drain {
		return -1
	}
	for name, value := range job.Spec.Options.GetRequire() {
		if w.hello.Labels[name] != value {
			return -1
		}
	}
	for _, most := range []int{int(capability.Concurrency), m.core.types[job.Spec.Type].policy.PerWorkerConcurrency} {
		if most > 0 {
			room = min(room, most-ofType)
		}
	}
	return room
}

func (m *model) checkLimits(job *pb.Job) {
	kind, w := m.core.types[job.Spec.Type], m.core.workers[attemptOf(job).Worker]
	here := func(other *pb.Job) bool { return attemptOf(other).Worker == w.id }
	ofType := m.attempts(func(other *pb.Job) bool { return here(other) && other.Spec.Type == kind.name })
	if !m.ready(job) || m.room(job) < 0 || m.roomOn(w, job, m.attempts(here), ofType) < 0 {
		m.t.Fatalf("%s started past a limit: %s", job.Spec.Id, wire.Readable(job))
	}
	if name := kind.policy.ExclusiveGroup; name != "" {
		expect.Equal(m.t, 0, m.attempts(func(other *pb.Job) bool {
			return other.Spec.Type != kind.name && m.core.types[other.Spec.Type].policy.ExclusiveGroup == name
		}))
	}
	rate := kind.policy.RateLimit
	if rate.Count == 0 {
		return
	}
	recent := slices.DeleteFunc(m.starts[kind.name], func(at time.Time) bool { return m.now.Sub(at) >= rate.Per })
	if m.starts[kind.name] = append(recent, m.now); len(recent) >= int(rate.Count) {
		m.t.Fatalf("%s started past the rate limit, after %v", job.Spec.Id, recent)
	}
}

func (m *model) checkNothingRunnableWaits() {
	c := m.core
	for _, kind := range c.types {
		if kind.policy.RateLimit.Count == 0 {
			m.starts[kind.name] = nil
		}
	}
	for id, job := range m.jobs {
		if expect.Equal(m.t, c.StateOf(id), stateOf(job)); stateOf(job) != pending {
			continue
		}
		if why := m.why(id); why == "" || strings.Contains(why, "is about to") || strings.Contains(why, "%!") {
			m.t.Fatalf("%s waits with the reason %q", id, why)
		}
		kind := c.types[job.Spec.Type]
		if !m.ready(job) || m.room(job) <= 0 || c.rateOpensAt(kind) > c.now || kind.group != nil && !c.mayStartJobs(kind) {
			continue
		}
		for _, w := range c.workers {
			if o := w.offers[kind]; o != nil && !o.unread && o.restUntil <= c.now && !w.unresponsive && m.roomOn(w, job, len(w.attempts), o.held) > 0 {
				m.t.Fatalf("%s waits beside a free slot on %s: %s", id, w.id, m.why(id))
			}
		}
	}
}

// snapshot is all that must be the same after a reload.
func (m *model) snapshot() string {
	var text strings.Builder
	add := func(message proto.Message) { fmt.Fprintf(&text, "%s\n", wire.Readable(message)) }
	c := m.core
	add(c.ShowQueue())
	add(c.ListSchedules(&pb.PageRequest{}))
	listed, _ := c.ListJobs(&pb.ListJobsRequest{})
	for _, found := range listed {
		job := found.Job
		if job == nil {
			job = m.fetch(found.Place)
		}
		add(&pb.Job{Spec: job.Spec, Status: job.Status})
	}
	for _, kind := range c.typeOrder {
		runs := expect.Must(c.ListRuns(kind.name))
		if len(kind.record.Policy) > 0 || kind.described() {
			add(kind.record)
			add(kind.detection)
			fmt.Fprintln(&text, len(kind.ledger.taken), kind.counts)
		}
		for _, run := range runs.Runs {
			if run.Trigger != pb.Trigger_TRIGGER_PREVIEW {
				add(run)
			}
		}
	}
	for _, t := range inOrder(c.tenants) {
		if t.live > 0 || len(t.saved) > 0 {
			add(c.tenantInfo(t))
		}
	}
	return text.String()
}

func (m *model) reloadAndCompare() {
	before := strings.Split(m.snapshot(), "\n")
	m.load()
	for i, line := range strings.Split(m.snapshot(), "\n") {
		if line != before[i] {
			m.t.Fatalf("a reload changed\n%s\ninto\n%s", before[i], line)
		}
	}
	m.resume()
}

func (m *model) compareView() {
	expect.Equal(m.t, len(m.view), len(m.jobs))
	for id, job := range m.jobs {
		if !proto.Equal(m.view[id], job) {
			m.t.Fatalf("the view has %v for %v", m.view[id], job)
		}
	}
}

// windDown lifts every limit, and checks that all jobs then end and all memory is given back.
func (m *model) windDown() {
	c := m.core
	m.step(func(c *Core) { _ = c.RemoveSchedule("tester", "tick") })
	m.setQueue("retention=1s", "failed_retention=1s")
	hello := &pb.Hello{Slots: 3, Labels: map[string]string{"zone": "x"}}
	for _, name := range someTypes {
		m.setType(name, "enabled=true", "rate_limit=none")
		hello.Capabilities = append(hello.Capabilities, &pb.Capability{Type: name, Execute: true})
	}
	for _, w := range m.workers {
		w.silent, w.deaf = true, true
		clear(w.jobs)
	}
	last := m.joinWith("last", hello)
	for range 40 {
		m.advance(5 * time.Second)
		m.completeAll()
		for _, r := range inOrder(c.runs) {
			if r.run().State == runWaiting {
				m.cancel(r.run().Id)
			}
		}
	}
	if len(m.jobs) > 0 {
		stuck := inOrder(m.jobs)[0].Spec.Id
		m.t.Fatalf("%s is stuck: %s", stuck, wire.Readable(m.job(stuck)))
	}
	last.silent = true
	m.advance(tenantMemory + testTimeout)
	m.checkEmpty()
	for commit, was := range m.handedOut {
		if now := wire.Readable(commit); !bytes.Equal(now, was) {
			m.t.Fatalf("a commit changed from\n%s\nto\n%s", was, now)
		}
	}
}

func (m *model) checkEmpty() {
	c := m.core
	sizes := []int{
		c.jobs.index.size(), len(c.jobs.chunks), len(c.pipelines), len(c.workers), len(c.pools), c.freeSlots, len(c.ready), len(c.lanes),
		len(c.tracks), len(c.buckets), c.routeCount, c.waiting, len(c.timers), len(c.verdicts), int(c.sweep.jobBytes),
		len(c.shelves[doneShelf].entries), len(c.shelves[failedShelf].entries),
		len(c.usage), len(c.overQuota), len(c.reservations.lanes), len(c.reservations.gpus), len(c.hints.of), len(c.hints.takers),
	}
	for _, kind := range c.types {
		sizes = append(sizes, len(kind.routes), len(kind.keys), len(kind.liveKeys), len(kind.pools), kind.executors, len(kind.detectors), len(kind.runs.active))
	}
	for _, t := range c.tenants {
		sizes = append(sizes, t.live, t.running, t.services, len(t.lanes))
	}
	if slices.ContainsFunc(sizes, func(n int) bool { return n != 0 }) {
		m.t.Fatalf("something leaked: %v", sizes)
	}
}
