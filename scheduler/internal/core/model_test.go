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
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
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
	// inherited has the ordinals of the jobs that had reservations at the last takeover, and stored those that have them now.
	inherited, stored []uint64
	// hurried leaves out the checks of jobs that wait, which take the longest.
	hurried bool
	// repaired allows two live jobs with one dedupe key, since a job whose end was lost is live again.
	repaired bool
	// gone has the states of each batch's forgotten jobs.
	gone map[string]*jobs.Counts
	// exported is an earlier setup.
	exported *pb.Setup
	// stretch has the slots that a worker counts as having beyond its own, while a job that went ahead is checked.
	stretch map[string]float64
	chunks  chunks
}

func newModel(t expect.T) *model {
	m := &model{harness: newHarnessWith(t, byName{}), jobs: map[string]*pb.Job{}, starts: map[string][]time.Time{}, handedOut: map[*pb.Commit][]byte{}}
	m.spawns, m.gone, m.chunks.data = someTypes, map[string]*jobs.Counts{}, map[uint64]string{}
	m.check, m.descriptors["s"] = m.checkStep, &pb.Descriptor{Service: true}
	return m
}

func stateOf(job *pb.Job) pb.JobState { return cmp.Or(job.GetStatus().GetState(), jobs.Pending) }

func tenantOf(job *pb.Job) string { return cmp.Or(job.Spec.Tenant, api.DefaultTenant) }

func attemptOf(job *pb.Job) *pb.Attempt {
	if state := stateOf(job); state != jobs.Assigned && state != jobs.Running {
		return nil
	}
	return job.Status.Attempts[len(job.Status.Attempts)-1]
}

func (m *model) checkStep(out Output) {
	if slices.ContainsFunc(out.Commit.GetEvents(), func(e *pb.Event) bool { return e.Kind == pb.EventKind_EVENT_KIND_TAKEOVER }) {
		m.inherited = m.stored
	}
	if out.Commit != nil {
		m.stored = out.Commit.Counters.Reserved
	}
	retried := map[string]bool{}
	for _, event := range out.Commit.GetEvents() {
		m.lastEvent++
		expect.Equal(m.t, event.Number, m.lastEvent)
		retried[event.Job] = retried[event.Job] || event.Kind == pb.EventKind_EVENT_KIND_JOB_RETRIED
		if strings.HasSuffix(event.Detail, "at capacity") || strings.Contains(event.Detail, "could not start it") || strings.HasSuffix(event.Detail, "no answer") {
			// Its start is given back, and which one it was does not matter to a bound.
			m.starts[event.Type] = nil
		}
	}
	m.checkHooks(out)
	var begun []*pb.Job
	for _, job := range out.Changed {
		old := m.jobs[job.Spec.Id]
		if old == nil && (job.Spec.Parent != "" || job.Spec.Options.GetPipeline() != "") {
			delete(m.gone, batchesOf(job)[0])
		}
		if stateOf(old).Final() && stateOf(old) != stateOf(job) && !retried[job.Spec.Id] {
			m.t.Fatalf("%s went from %s to %s with no retry", job.Spec.Id, stateOf(old), stateOf(job))
		}
		if m.jobs[job.Spec.Id] = job; attemptOf(job) != nil && attemptOf(job).Token != attemptOf(old).GetToken() {
			begun = append(begun, job)
		}
	}
	for _, id := range out.Forgotten {
		expect.Equal(m.t, stateOf(m.jobs[id]).Final(), true)
		m.noteGone(m.jobs[id])
		delete(m.jobs, id)
	}
	if out.Commit != nil && len(m.handedOut) < 200 {
		m.handedOut[out.Commit] = wire.Readable(out.Commit)
	}
	if at, needed := m.core.NextWake(); needed && !at.After(m.now) {
		m.t.Fatalf("so small a queue asks for another step at once")
	}
	for name, t := range m.core.types {
		m.starts[name] = slices.DeleteFunc(m.starts[name], func(at time.Time) bool { return m.now.Sub(at) >= t.policy.RateLimit.Per })
	}
	slices.SortFunc(begun, func(a, b *pb.Job) int { return cmp.Compare(attemptOf(a).Token, attemptOf(b).Token) })
	for _, job := range begun {
		m.stretch = m.stretchFor(job, out)
		m.checkStart(job)
		m.stretch = nil
	}
	m.checkPayloads(out)
	m.checkConfigs(out)
	if len(out.Changed) > 0 {
		m.checkHoldings()
		m.checkFamilies()
		m.checkBatches()
	}
	// A worker's heartbeat that changes no job is not worth a check of its own.
	if !m.hurried && (!m.beating || len(out.Commit.GetEvents()) > 0) {
		m.checkWaiting()
	}
}

// checkHoldings compares what each caller is said to hold with its jobs, and looks for two that one dedupe key should have made into one.
func (m *model) checkHoldings() {
	live, keys := map[string]int64{}, map[[4]string]string{}
	for id, job := range m.jobs {
		spec := job.Spec
		if stateOf(job).Final() {
			continue
		}
		live[spec.SubmittedBy]++
		key := [4]string{spec.Type, spec.Options.GetDedupeKey()}
		if !m.callers.Trusts(spec.SubmittedBy) {
			key[2], key[3] = spec.SubmittedBy, tenantOf(job)
		}
		if twin := keys[key]; twin != "" && key[1] != "" && !m.repaired && !mayHaveTwin(job) && !mayHaveTwin(m.jobs[twin]) {
			m.t.Fatalf("%s and %s are both live with one dedupe key", id, twin)
		}
		keys[key] = id
	}
	for _, caller := range append(someCallers, "") {
		expect.Equal(m.t, m.core.jobs.Held.Jobs.Of(caller), live[caller])
	}
}

// snapshot is all that must be the same after a reload.
func (m *model) snapshot() string {
	var text strings.Builder
	add := func(message proto.Message) { fmt.Fprintf(&text, "%s\n", wire.Readable(message)) }
	c := m.core
	add(c.ShowQueue())
	for _, s := range ordered.Values(c.schedules) {
		add(s.record)
	}
	for _, lost := range c.lostWorkers() {
		add(lost.Problem)
	}
	for _, batch := range expect.Must(c.ListBatches(Asker{}, &pb.ListBatchesRequest{})).Batches {
		// What only an attempt that was handed back has shown is not stored.
		if batch.Rate = 0; !batch.State.Final() {
			batch.State, batch.FinishedAt = 0, nil
		}
		add(batch)
	}
	listed, _ := c.ListJobs(&pb.ListJobsRequest{}, false)
	for _, found := range listed {
		job := found.Job
		if job == nil {
			job = m.fetch(found.Place)
		}
		add(&pb.Job{Spec: job.Spec, Status: job.Status})
	}
	for _, t := range c.typeOrder {
		if !c.inUse(t) {
			continue
		}
		runs := expect.Must(c.ListRuns(t.Name))
		if len(t.record.Policy) > 0 || t.described() {
			add(t.record)
			add(t.detection.Record)
			fmt.Fprintln(&text, *c.jobs.CountsOf(t.Name))
		}
		for _, run := range runs.Runs {
			if run.Trigger != pb.Trigger_TRIGGER_PREVIEW {
				add(run)
			}
		}
	}
	for _, t := range ordered.Values(c.tenants.byName) {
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
	m.setQueue("retention=1s", "failed_retention=1s", "on_failure=none")
	m.liftQuotas()
	m.liftBatchLimits()
	m.mendWorkers()
	for _, w := range m.workers {
		w.silent, w.deaf = true, true
		clear(w.jobs)
	}
	for _, name := range allTypes {
		m.setType(name, "enabled=true", "rate_limit=none", "retry_limit=0", "on_failure=none")
	}
	m.joinRoomy("last", map[string]string{"zone": "x"})
	for round := 0; round < 10 || round < 60 && len(m.jobs) > 0; round++ {
		m.advance(5 * time.Second)
		for held := m.held(); len(held) > 0; held = m.held() {
			m.finishMember(held[0])
		}
		for _, r := range ordered.Values(c.runs) {
			if r.Summary().State == detection.Waiting {
				m.cancel(r.Summary().Id)
			}
		}
	}
	if len(m.jobs) > 0 {
		stuck := ordered.Values(m.jobs)[0].Spec.Id
		m.t.Fatalf("%s is stuck: %s", stuck, wire.Readable(m.job(stuck)))
	}
	for _, w := range m.workers {
		w.silent = true
	}
	m.advance(tenantMemory + testTimeout)
	m.checkEmpty()
	for commit, was := range m.handedOut {
		if now := wire.Readable(commit); !bytes.Equal(now, was) {
			m.t.Fatalf("a commit changed from\n%s\nto\n%s", was, now)
		}
	}
}

func (m *model) liftQuotas() {
	lifted := []string{"max_gpus=unlimited", "max_services=unlimited", "max_cpus=unlimited", "max_memory=unlimited", "max_resources=none"}
	m.setQueue(lifted...)
	for _, name := range someTenants {
		m.setTenant(name, lifted...)
	}
	for _, pair := range slices.Clone(lifted) {
		lifted = append(lifted, strings.Replace(pair, "=", "_per_tenant=", 1))
	}
	for _, name := range allTypes {
		m.setType(name, lifted...)
	}
}

// joinRoomy adds workers that together can run any one job.
func (m *model) joinRoomy(prefix string, labels map[string]string) {
	delete(m.descriptors, "a")
	for i := range 3 {
		hello := &pb.Hello{
			Slots: 3, ServiceSlots: 1, Gangs: true, ListsNeeds: true, Labels: labels, Gpus: []string{"0", "1", "2", "3"},
			Capacity: &pb.Resources{Cpus: 8, Memory: 32 << 30, Named: map[string]uint32{"licence": 2}},
		}
		for _, name := range allTypes {
			hello.Capabilities = append(hello.Capabilities, &pb.Capability{Type: name, Execute: true})
		}
		m.joinWith(fmt.Sprint(prefix, i), hello)
	}
}

func (m *model) checkEmpty() {
	c := m.core
	sizes := []int{
		c.jobs.Len(), int(c.jobs.JournalBytes()), int(c.jobs.InJournal()), len(c.workers), c.awaited, c.fleet.Workers(), len(c.fleet.Reservations()), c.line.Size(),
		c.timers.Len(), c.timeouts.Len(), len(c.runs), len(c.hints.of), c.hints.takers.Len(), len(c.tenants.busy), len(c.tenants.byName) - c.tenants.inOrder.Len(),
		int(c.jobs.Held.Jobs.Total()), len(c.expiries), len(c.spawns), len(c.holds), c.jobs.Skipped, len(c.crashing),
		len(slices.Collect(c.Chunks())), int(c.Payloads().Waste), int(c.jobs.Held.Copied.Total()),
	}
	for _, t := range c.types {
		sizes = append(sizes, t.enrolled.Len(), len(t.editions), t.Executors, t.offers, len(t.detectors), len(t.detection.Active()), t.Running, t.Ready())
	}
	for _, t := range c.tenants.byName {
		sizes = append(sizes, int(c.jobs.Held.BytesOf(t.Name)), t.live, t.running, t.Services, t.Running, len(wire.Readable(c.tenantInfo(t).Requested))-len(wire.Readable((*pb.Resources)(nil))))
	}
	if slices.ContainsFunc(sizes, func(n int) bool { return n != 0 }) {
		m.t.Fatalf("something leaked: %v", sizes)
	}
}
