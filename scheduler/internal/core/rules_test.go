package core

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
)

// These are the rules that every step of the property tests must keep:
//
//	limits    no job starts past one, or beside an attempt of its own that is stopping
//	fitness   no job goes to a worker in trouble, nor a retry to a failing one, while another does better
//	config    each worker gets the values of its own descriptor
//	order     no job starts where a better one of its tenant could have
//	no idling no job waits that could start, unless its exclusive group is in use
//	why       the reason is true, and goes once what it names has gone
//	ahead     see ahead_rules_test.go
//	payloads  see payload_rules_test.go
//	families  see family_rules_test.go
//	progress  a job that fits starts, however many small ones follow it

const (
	slots = iota
	services
	gpus
	cpus
	memory
	licences
)

type amounts [licences + 1]float64

func amountsOf(devices uint32, service bool, r *pb.Resources) amounts {
	a := amounts{slots: 1, gpus: float64(devices), cpus: r.GetCpus(), memory: float64(r.GetMemory()), licences: float64(r.GetNamed()["licence"])}
	if service {
		a[slots], a[services] = 0, 1
	}
	return a
}

// A claim is an attempt, a reservation or a job that might start.
type claim struct {
	job     *pb.Job
	each    amounts
	nodes   int
	workers []string
	// reserved is set for a reservation, which holds no place under a limit.
	reserved bool
}

func (m *model) needOf(job *pb.Job) claim {
	t, ask := m.core.types[job.Spec.Type], cmp.Or(job.Spec.Options, &pb.JobOptions{})
	named := map[string]uint32{}
	maps.Copy(named, t.policy.Request.Named)
	maps.Copy(named, ask.Resources)
	request := &pb.Resources{Cpus: *cmp.Or(ask.Cpus, &t.policy.Request.CPUs), Memory: *cmp.Or(ask.Memory, &t.policy.Request.Memory), Named: named}
	return claim{job: job, each: amountsOf(*cmp.Or(ask.Gpus, new(uint32(t.policy.GPUs))), t.Service, request), nodes: cmp.Or(int(ask.Nodes), t.policy.Nodes)}
}

func heldBy(job *pb.Job) claim {
	a := attemptOf(job)
	held := claim{job: job, each: amountsOf(a.Gpus, a.Service, a.Request), nodes: len(a.Gang.GetMembers())}
	for _, member := range a.Gang.GetMembers() {
		if !member.Ended {
			held.workers = append(held.workers, member.Worker)
		}
	}
	if a.Gang == nil {
		held.workers = []string{a.Worker}
	}
	return held
}

// attempts are those that began before a token.
func (m *model) attempts(before uint64) (claims []claim) {
	for _, job := range m.jobs {
		if a := attemptOf(job); a != nil && a.Token < before {
			claims = append(claims, heldBy(job))
		}
	}
	return claims
}

// stopping are the attempts that have ended, and that workers still hold.
func (m *model) stopping() (claims []claim) {
	for _, w := range m.core.workers {
		for a := range w.attempts.all {
			if a.job == nil {
				job := &pb.Job{Spec: &pb.JobSpec{Type: a.offer.jobType.Name}}
				claims = append(claims, claim{job: job, each: amountsOf(uint32(a.Request.GPUs), a.service(), a.Request.Message()), workers: []string{w.ID}})
			}
		}
	}
	return claims
}

func (m *model) reservations() (claims []claim) {
	for _, r := range m.core.fleet.Reservations() {
		reserved := m.needOf(m.jobs[m.core.jobs.ByOrdinal(r.Ordinal).ID])
		reserved.reserved = true
		for _, offer := range r.Offers {
			reserved.workers = append(reserved.workers, offer.Worker.ID)
		}
		claims = append(claims, reserved)
	}
	return claims
}

// running counts the claims under one of a job's limits.
func running(claims []claim, job *pb.Job, limit string) (n int) {
	for _, c := range claims {
		spec := c.job.Spec
		sameType := spec.Type == job.Spec.Type
		if spec.Id != "" && !c.reserved && (limit == "global_execution_concurrency" && sameType || limit == "max_running" && tenantOf(c.job) == tenantOf(job) && c.each[slots] > 0 ||
			limit == "key_concurrency" && sameType && spec.Options.GetConcurrencyKey() == job.Spec.Options.GetConcurrencyKey()) {
			n++
		}
	}
	return n
}

// overLimit names a limit or a quota that has no room for a job beside some claims.
func (m *model) overLimit(need claim, beside []claim) string {
	job := need.job
	policy, tenant := m.core.types[job.Spec.Type].policy, m.core.tenants.lookUp(job.Spec.Tenant).settings
	for limit, most := range map[string]int{
		"global_execution_concurrency": policy.GlobalConcurrency, "max_running": tenant.MaxRunning * int(need.each[slots]),
		"key_concurrency": cmp.Or(count(policy.KeyOrdered), policy.KeyConcurrency) * min(len(job.Spec.Options.GetConcurrencyKey()), 1),
	} {
		if most > 0 && running(beside, job, limit) >= most {
			return limit
		}
	}
	for _, batch := range batchesOf(job) {
		if most := m.maxRunning(batch); most > 0 && runningIn(beside, batch) >= most {
			return "a batch"
		}
	}
	for scope, q := range []settings.Quota{m.core.settings.Quota, policy.Quota, tenant.Quota, policy.TenantQuota} {
		limits := amounts{slots: 99, services: float64(q.Services), gpus: float64(q.GPUs), cpus: q.CPUs, memory: float64(q.Memory), licences: 99}
		if n, limited := q.Named["licence"]; limited {
			limits[licences] = float64(n)
		}
		for name, left := range limits {
			if need.each[name] == 0 || left >= 99 && name != memory {
				continue
			}
			for _, c := range append(slices.Clip(beside), need) {
				if spec := c.job.Spec; spec.Id != "" && (scope&1 == 0 || spec.Type == job.Spec.Type) && (scope&2 == 0 || tenantOf(c.job) == tenantOf(job)) {
					if left -= c.each[name]; name != services {
						left -= c.each[name] * float64(max(c.nodes-1, 0))
					}
				}
			}
			if left < 0 {
				return "a quota"
			}
		}
	}
	return ""
}

// able lists the workers that have room for a job beside some claims.
func (m *model) able(need claim, beside []claim) (ids []string) {
	for id, w := range m.core.workers {
		capability, has := w.capability(need.job.Spec.Type), amountsOf(uint32(len(w.hello.GetGpus())), false, w.hello.GetCapacity())
		fits := capability.GetExecute() && w.takesWork() && !m.barred(w, need.job.Spec.Type) && (need.nodes == 0 || w.hello.Gangs) &&
			(!need.job.Spec.Then || w.hello.ListsNeeds || len(m.needs(need.job)) > 0)
		if !fits {
			continue
		}
		has[slots], has[services] = float64(w.hello.Slots)+m.stretch[id], float64(w.hello.ServiceSlots)
		if w.mode != pb.Mode_MODE_BOTH {
			has[map[pb.Mode]int{pb.Mode_MODE_BATCH: services, pb.Mode_MODE_SERVICE: slots}[w.mode]] = 0
		}
		room := min(cmp.Or(int(capability.Concurrency), 99), cmp.Or(m.core.types[need.job.Spec.Type].policy.PerWorkerConcurrency, 99))
		for _, c := range beside {
			if slices.Contains(c.workers, id) {
				for name, n := range c.each {
					has[name] -= n
				}
				if c.job.Spec.Type == need.job.Spec.Type {
					room--
				}
			}
		}
		for name, n := range need.each {
			fits = fits && (n == 0 || n <= has[name])
		}
		for name, value := range need.job.Spec.Options.GetRequire() {
			fits = fits && w.hello.Labels[name] == value
		}
		if fits && room > 0 {
			ids = append(ids, id)
		}
	}
	return ids
}

func (m *model) fits(job *pb.Job, beside []claim) bool {
	need := m.needOf(job)
	return m.overLimit(need, beside) == "" && len(m.able(need, beside)) >= max(need.nodes, 1)
}

// startsOn lists the workers that could take a job now, if there are enough.
func (m *model) startsOn(job *pb.Job, beside []claim) []string {
	t, need := m.core.types[job.Spec.Type], m.needOf(job)
	able := slices.DeleteFunc(m.able(need, beside), func(id string) bool {
		o := m.core.workers[id].offers[t]
		return o.Unread || o.Resting || m.mayShun(job, o)
	})
	atRate := t.Rate.Most > 0 && t.Rate.Len() >= t.Rate.Most
	if atRate || m.overLimit(need, beside) != "" || len(able) < max(need.nodes, 1) {
		return nil
	}
	return able
}

func sinceOf(job *pb.Job) int64 {
	return max(job.Spec.SubmittedAt, job.Spec.Options.GetNotBefore(), job.Status.GetReadyAt())
}

// ready reports whether nothing about the job itself, or its type's pause, keeps it from starting.
func (m *model) ready(job *pb.Job) bool {
	return !m.waitsForOthers(job) && sinceOf(job) <= m.now.UnixNano() && m.core.types[job.Spec.Type].policy.Enabled
}

func (m *model) waiting() (waiting []*pb.Job) {
	for _, job := range ordered.Values(m.jobs) {
		if stateOf(job) == jobs.Pending && m.ready(job) {
			waiting = append(waiting, job)
		}
	}
	return waiting
}

// better leaves out priorities that differ by no more than rounding does.
func (m *model) better(a, b *pb.Job) bool {
	priority := func(job *pb.Job) float64 {
		q, waited := m.core.settings, time.Duration(m.now.UnixNano()-sinceOf(job))
		priority := float64(job.Spec.Priority) + q.AgingRate.Count*float64(waited)/float64(max(q.AgingRate.Per, 1))
		if waited >= q.StarvationThreshold {
			priority += q.StarvationBoost
		}
		return priority
	}
	if a.Spec.Priority == b.Spec.Priority {
		return cmp.Or(cmp.Compare(sinceOf(a), sinceOf(b)), cmp.Compare(a.Spec.Ordinal, b.Spec.Ordinal)) < 0
	}
	return priority(a) > priority(b)+1e-9
}

func (m *model) groupOf(job *pb.Job) string { return m.core.types[job.Spec.Type].policy.ExclusiveGroup }

func (m *model) checkStart(job *pb.Job) {
	id, held, t := job.Spec.Id, heldBy(job), m.core.types[job.Spec.Type]
	before := append(m.attempts(attemptOf(job).Token), m.stopping()...)
	able := m.able(held, before)
	if !m.ready(job) || m.overLimit(held, before) != "" || held.each != m.needOf(job).each ||
		slices.ContainsFunc(held.workers, func(w string) bool { return !slices.Contains(able, w) }) || len(slices.Compact(slices.Sorted(slices.Values(held.workers)))) != max(held.nodes, 1) {
		m.t.Fatalf("%s started past a limit (%s): %s", id, m.overLimit(held, before), wire.Readable(job))
	}
	m.checkRetry(job, held)
	if s := m.core.stopping[id]; s != nil && s.until > m.now.UnixNano() {
		m.t.Fatalf("%s started beside an attempt of its own that is stopping", id)
	}
	for _, other := range m.attempts(never) {
		if m.groupOf(job) != "" && other.job.Spec.Type != t.Name && m.groupOf(other.job) == m.groupOf(job) {
			m.t.Fatalf("%s started beside %s of its group", id, other.job.Spec.Id)
		}
	}
	if rate := t.policy.RateLimit; rate.Count > 0 {
		if m.starts[t.Name] = append(m.starts[t.Name], m.now); len(m.starts[t.Name]) > int(rate.Count) {
			m.t.Fatalf("%s started past the rate limit, after %v", id, m.starts[t.Name])
		}
	}

	for _, other := range m.waiting() {
		rival := tenantOf(other) == tenantOf(job) && m.core.types[other.Spec.Type].Service == t.Service && (m.groupOf(other) == "" || other.Spec.Type == t.Name)
		others := slices.DeleteFunc(m.reservations(), func(c claim) bool { return c.job == other })
		if rival && m.better(other, job) && !slices.Contains(m.inherited, job.Spec.Ordinal) && slices.Contains(m.startsOn(other, append(others, before...)), held.workers[0]) {
			m.t.Fatalf("%s started where the better %s could have: %s", id, other.Spec.Id, m.why(other.Spec.Id))
		}
	}
}

func (m *model) checkWaiting() {
	held := append(m.attempts(never), m.stopping()...)
	all := slices.Concat(held, m.reservations())
	inUse := map[string]bool{}
	for id, job := range m.jobs {
		if expect.Equal(m.t, m.core.StateOf(id), stateOf(job)); stateOf(job) != jobs.Pending {
			continue
		}
		reason := m.why(id)
		if m.checkFigures(job, reason, held); !m.ready(job) || inUse[job.Spec.Type] || m.startsOn(job, all) == nil {
			continue
		}
		if inUse[job.Spec.Type] = m.groupInUse(job); !inUse[job.Spec.Type] {
			m.t.Fatalf("%s waits though it could start: %s", id, reason)
		}
	}
}

// groupInUse reports whether a job's exclusive group has a reason to hold it back.
func (m *model) groupInUse(job *pb.Job) bool {
	group := m.groupOf(job)
	members := slices.DeleteFunc(slices.Clone(m.core.typeOrder), func(t *jobType) bool { return group == "" || t.policy.ExclusiveGroup != group })
	if slices.ContainsFunc(members, func(t *jobType) bool { return t.Running > 0 || t.detection.Detecting != nil }) {
		return true
	}
	for _, t := range members {
		var ready, runnable, starving bool
		for _, other := range m.waiting() {
			if other.Spec.Type == t.Name {
				fits := m.fits(other, nil) || m.core.awaited > 0
				ready, runnable = true, runnable || fits
				starving = starving || t.patience.starving || fits && m.now.UnixNano()-sinceOf(other) >= int64(m.core.settings.StarvationThreshold)
			}
		}
		detects := t.hasDetector() && (t.detection.WaitingRuns() > 0 || t.detection.NextAt() <= m.now.UnixNano())
		if t.Name != job.Spec.Type && (t.detection.MidRun() && (runnable || !ready) || starving) || detects {
			return true
		}
	}
	return false
}

var (
	runningFigure = regexp.MustCompile(`^(\d+) jobs? (?:is|are) running .* (\w+) is \d+:`)
	batchFigure   = regexp.MustCompile(`^(\d+) jobs? (?:is|are) running in the batch (\S+), and`)
	command       = regexp.MustCompile("`muster (type|tenant|queue) set (?:(\\w+) )?(\\w+)=")
	reservedFor   = regexp.MustCompile(`reserved for job (\S+),`)
	ahead         = regexp.MustCompile(`; it is (first in|behind (\d+) job)`)
)

func (m *model) checkFigures(job *pb.Job, reason string, attempts []claim) {
	lie := reason == "" || strings.Contains(reason, "is about to") || strings.Contains(reason, "%!")
	if match := batchFigure.FindStringSubmatch(reason); match != nil {
		lie = lie || match[1] != fmt.Sprint(runningIn(attempts, m.batchCalled(job, match[2])))
	} else if match := runningFigure.FindStringSubmatch(reason); match != nil {
		lie = lie || match[1] != fmt.Sprint(running(attempts, job, match[2]))
	}
	switch {
	case strings.Contains(reason, "`muster") && strings.Contains(reason, "it asks for"):
		lie = lie || m.overLimit(m.needOf(job), attempts) == ""
	case strings.Contains(reason, "never fit") || strings.HasPrefix(reason, "no worker"):
		lie = lie || m.fits(job, nil)
	case strings.HasPrefix(reason, "all slots are full"), strings.Contains(reason, "no worker with a free slot has that"):
		lie = lie || m.able(m.needOf(job), attempts) != nil
	}
	if match := ahead.FindStringSubmatch(reason); match != nil {
		var surely, perhaps int
		for _, other := range m.waiting() {
			if tenantOf(other) == tenantOf(job) && other != job && !m.better(job, other) {
				like := other.Spec.Type == job.Spec.Type && proto.Equal(other.Spec.Options, job.Spec.Options) && slices.Equal(batchesOf(other), batchesOf(job)) && !other.Spec.Then
				if perhaps++; like && m.better(other, job) && m.groupOf(job) == "" {
					surely++
				}
			}
		}
		said, _ := strconv.Atoi(match[2])
		lie = lie || said < surely || said > perhaps
	}
	if lie {
		m.t.Fatalf("%s waits with the reason %q", job.Spec.Id, reason)
	}
}

// someRemedy takes away what a job's reason names.
func (m *model) someRemedy(t *rapid.T) {
	id := m.someID(t)
	if m.state(id) != jobs.Pending {
		return
	}
	job, reason := m.jobs[id], m.why(id)
	says := func(texts ...string) bool {
		return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(reason, text) })
	}
	switch set, other := command.FindStringSubmatch(reason), reservedFor.FindStringSubmatch(reason); {
	case set != nil:
		change := set[3] + "=none"
		if strings.HasPrefix(set[3], "max_") && set[3] != "max_running" && !strings.HasPrefix(set[3], "max_resources") {
			change = set[3] + "=unlimited"
		}
		map[string]func(string, ...string){"type": m.setType, "tenant": m.setTenant, "queue": func(_ string, pairs ...string) { m.setQueue(pairs...) }}[set[1]](set[2], change)
	case other != nil:
		m.cancel(other[1])
	case says("batch set"):
		m.setBatch(batchFigure.FindStringSubmatch(reason)[2], "max_running=0")
	case says("key_ordered"):
		m.setType(job.Spec.Type, "key_ordered=false")
	case says("(on_duplicate)"):
		for leader := m.leaderOf(job); leader != nil; leader = m.leaderOf(job) {
			m.cancel(leader.Spec.Id)
		}
	case says("it waits for its", "after the other children"):
		for _, child := range m.childrenOf(cmp.Or(map[bool]string{true: id}[job.Status.GetChildren() > 0], job.Spec.Parent)) {
			if child.Spec.Id != id {
				m.cancel(child.Spec.Id)
			}
		}
	case says("type resume"):
		m.setType(job.Spec.Type, "enabled=true")
	case says("exclusive_group"):
		m.setType(job.Spec.Type, "exclusive_group=none")
	case says("it needs step"):
		m.cancel(api.StepID(job.Spec.Options.Pipeline, strings.Split(reason, `"`)[1]))
	case says(" until ", "starts again at", "within a second", "was at capacity", "it is a retry", "no scratch", "config.n", "could not be read"):
		m.advance(max(time.Duration(sinceOf(job)-m.now.UnixNano()), rest))
		return
	case m.workers["roomy0"] != nil:
		return
	default:
		// Every other reason is a lack of workers.
		m.joinRoomy("roomy", job.Spec.Options.GetRequire())
	}
	if m.state(id) == jobs.Pending && m.why(id) == reason {
		m.t.Fatalf("%s still waits after the remedy: %s", id, reason)
	}
}

// someLateWorker is a takeover after which the workers come back one at a time.
func (m *model) someLateWorker(t *rapid.T) {
	m.advance(0)
	reserved := m.reservations()
	m.load()
	for _, w := range rapid.Permutation(ordered.Values(m.workers)).Draw(t, "order") {
		m.step(func(*Core) {})
		for _, was := range reserved {
			job := m.jobs[was.job.Spec.Id]
			kept := slices.ContainsFunc(m.reservations(), func(c claim) bool { return c.job == job })
			unsure := m.groupOf(was.job) != "" || m.core.types[was.job.Spec.Type].Rate.Most > 0 || len(reserved) > 1
			if m.core.awaited > 0 && job == was.job && !kept && !unsure {
				m.t.Fatalf("%s lost its reservation while a worker was late: %s", job.Spec.Id, m.why(job.Spec.Id))
			}
		}
		m.heartbeat(w)
	}
}

// checkProgress lets some attempts run for ever, ends the others one at a time, and keeps small jobs coming.
func (m *model) checkProgress(t *rapid.T) {
	m.step(func(c *Core) { _ = c.RemoveSchedule("tester", "tick") })
	m.setQueue("max_backlog=1000", "max_backlog_bytes=unlimited")
	m.mendWorkers()
	m.liftBatchLimits()
	for _, name := range allTypes {
		m.setType(name, "key_ordered=false", "rate_limit=none", "execution_timeout=none", "progress_timeout=none", "exclusive_group=none")
	}
	for _, w := range ordered.Values(m.workers) {
		w.silent, w.deaf, w.congested = false, false, false
		w.hello.Capabilities = append(w.hello.Capabilities, &pb.Capability{Type: "small", Execute: true})
		m.greet(w)
	}
	m.advance(testTimeout)
	endless := map[string]bool{}
	for _, s := range m.held() {
		endless[s.Job] = s.typeName == "s" || s.Gpus > 0 && pick(t, true, false)
	}
	var first []*pb.Job
	for _, job := range m.waiting() {
		// Services go before the others, and then stay.
		if job.Spec.Type == "s" {
			m.cancel(job.Spec.Id)
		} else {
			first = append(first, job)
		}
	}
	tenant := pick(t, "", "other")
	m.hurried, m.asksAhead = true, pick[uint32](t, 0, 3)
	defer func() { m.asksAhead = 0 }()
	for round := 0; len(first) > 0; round++ {
		for m.core.types["small"].Ready() < 3+int(m.asksAhead) {
			m.submit("small", &pb.NewJob{Tenant: tenant, Priority: -1e6})
		}
		m.now = m.now.Add(time.Second / 16)
		for _, s := range m.held() {
			if !endless[s.Job] && s.typeName != "s" {
				m.finishMember(s)
				break
			}
		}
		if round%16 == 0 {
			m.advance(time.Second)
		}
		lasting := slices.DeleteFunc(m.attempts(never), func(c claim) bool { return !endless[c.job.Spec.Id] && c.each[services] == 0 })
		lasting = append(lasting, slices.DeleteFunc(m.stopping(), func(c claim) bool { return c.each[services]+c.each[gpus] == 0 })...)
		first = slices.DeleteFunc(first, func(job *pb.Job) bool {
			// What a tenant holds for ever can be more than its share.
			overShare := job.Spec.Tenant != tenant && running(lasting, job, "max_running") > 0
			return m.jobs[job.Spec.Id] != job || overShare || m.waitsForEver(job, lasting)
		})
		if round == progressBound {
			m.t.Fatalf("%s has not started after %d others: %s", first[0].Spec.Id, round, m.why(first[0].Spec.Id))
		}
	}
	for _, job := range ordered.Values(m.jobs) {
		if job.Spec.Type == "small" {
			m.cancel(job.Spec.Id)
		}
	}
}

const progressBound = 3000

// waitsForEver reports whether a job needs what never comes free, or has reserved where something never ends.
func (m *model) waitsForEver(job *pb.Job, lasting []claim) bool {
	need := m.needOf(job)
	for _, r := range m.reservations() {
		able := m.able(r, lasting)
		if m.overLimit(r, lasting) == "" && !slices.ContainsFunc(r.workers, func(w string) bool { return !slices.Contains(able, w) }) {
			continue
		}
		like := r.job.Spec.Type == job.Spec.Type && r.nodes <= need.nodes
		for name, n := range r.each {
			like = like && n <= need.each[name]
		}
		if lasting = append(slices.Clip(lasting), r); like {
			return true
		}
	}
	return !m.fits(job, lasting)
}

// Whatever tenants do on other workers, and whatever they have waiting that cannot run, the jobs on these start as they would have.
func TestWorkElsewhereChangesNothingHere(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		alone, beside := newHarness(t), newHarness(t)
		both := func(do func(*harness)) {
			do(alone)
			do(beside)
		}
		size, weight := pick[uint32](t, 1, 3), pick(t, "weight=1", "weight=3")
		both(func(h *harness) {
			h.setType("paused", "enabled=false")
			h.setTenant("t1", weight)
			for _, tenant := range someTenants {
				h.submit("paused", &pb.NewJob{Tenant: tenant})
			}
			h.join("here", size, "a", "b", "paused")
		})
		beside.joinWith("there", &pb.Hello{Slots: 2, Gpus: []string{"0", "1"}, Capabilities: []*pb.Capability{{Type: "train", Execute: true}}})
		heldOn := func(h *harness, worker string) (ids []string) {
			for _, s := range ordered.Values(h.workers[worker].jobs) {
				ids = append(ids, s.Job)
			}
			return ids
		}
		end := func(t *rapid.T) {
			if held := heldOn(alone, "here"); held != nil {
				id := pick(t, held...)
				both(func(h *harness) { h.complete(id) })
			}
		}
		n := 0
		t.Repeat(map[string]func(*rapid.T){
			"submit": func(t *rapid.T) {
				n++
				typeName, like, count := pick(t, "a", "b"), &pb.NewJob{Tenant: pick(t, someTenants...)}, pick(t, 1, 2, 5)
				both(func(h *harness) { h.submitMany(typeName, fmt.Sprint("j", n, "-"), count, like) })
			},
			"end": end, "end again": end, "end more": end,
			"wait": func(t *rapid.T) {
				d := pick(t, time.Second, 10*time.Second, time.Minute)
				both(func(h *harness) { h.advance(d) })
			},
			"train": func(t *rapid.T) {
				beside.submit("train", &pb.NewJob{Tenant: pick(t, someTenants...), Gpus: new(pick[uint32](t, 0, 2))})
				if held := heldOn(beside, "there"); held != nil && pick(t, true, false) {
					beside.complete(held[0])
				}
			},
			"submit what cannot run": func(t *rapid.T) {
				job := proto.CloneOf(pick(t, sized("", 0, 1), sized("", 2, 0), &pb.NewJob{Memory: new(uint64(1 << 30))}, &pb.NewJob{Require: map[string]string{"zone": "x"}}))
				job.Tenant = pick(t, someTenants...)
				beside.submit(pick(t, "a", "unknown"), job)
			},
			"": func(t *rapid.T) {
				expect.Equal(t, fmt.Sprint(heldOn(beside, "here")), fmt.Sprint(heldOn(alone, "here")))
			},
		})
	})
}
