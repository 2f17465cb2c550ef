package core

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/subjects"
)

func (h *harness) workerInfo(id string) *pb.WorkerInfo {
	return h.core.workerInfo(h.core.workers[id], "")
}

func TestJobThatAWorkerCannotSetUpMovesAtNoCostAndTheWorkerRests(t *testing.T) {
	for _, permanent := range []bool{false, true} {
		h := newHarness(t)
		h.setType("a", "rate_limit=3/1h")
		bad := h.join("bad", 4, "a")
		h.join("good", 1, "a")
		h.submitMany("a", "j", 3, &pb.NewJob{})
		for _, s := range ordered.Values(bad.jobs) {
			h.turnAway(s, permanent)
		}
		h.advance(time.Minute)
		expect.Contains(t, h.why("j3"), "all slots are full", "worker bad cannot start jobs of a: no scratch")
		h.reload()
		expect.Equal(t, h.workerInfo("bad").State+": "+h.workerInfo("bad").Troubles[0].Cause, "resting: no scratch")
		h.setType("a", "rate_limit=none")
		expect.Equal(t, len(h.completeAll()), 3)
		for _, id := range []string{"j1", "j2", "j3"} {
			attempts := h.job(id).Status.Attempts
			expect.Equal(t, fmt.Sprint(len(attempts), " ", attempts[0].Number, " ", attempts[0].Worker), "1 1 good")
		}

		clear(bad.troubles)
		h.heartbeat(bad)
		h.submit("a", &pb.NewJob{Id: "later"})
		expect.Equal(t, h.holding("later").worker+" "+h.workerInfo("bad").State, "bad ready")
	}
}

func TestJobWaitsWithTheCauseWhileItsOnlyWorkerRests(t *testing.T) {
	h := newHarness(t)
	h.join("w", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	h.turnAway(h.holding("j"), false)
	h.advance(time.Hour)
	expect.Equal(t, h.why("j"), "worker w cannot start jobs of a: no scratch")
	expect.Equal(t, expect.Must(h.core.ShowType("a")).Problem, h.why("j"))
}

func TestJobFailsOnceNoWorkerHasItsProgram(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a")
	h.join("w2", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	h.turnAway(h.holding("j"), true)
	h.wantState("j", jobs.Assigned)
	h.turnAway(h.holding("j"), true)
	h.wantState("j", jobs.Failed)
	expect.Equal(t, h.job("j").Status.Error, "no scratch")
}

func TestJobsWaitForTheRestartOfTheOnlyWorkerThatHasTheirProgram(t *testing.T) {
	h := newHarness(t)
	h.join("bad", 2, "a")
	h.join("good", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	h.turnAway(h.holding("j"), true)
	h.leave("good")
	h.advance(restartPatience - time.Second)
	expect.Contains(t, h.why("j"), "worker bad cannot start")
	h.advance(time.Second)
	expect.Equal(t, h.holding("j").worker, "bad")
}

func TestRetriesWaitForRoomOnAWorkerThatIsNotFailing(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "retry_limit=1", "retry_backoff=1s")
	bad := h.join("bad", 4, "a")
	h.join("good", 1, "a")
	h.submitMany("a", "j", 10, &pb.NewJob{})
	for len(bad.jobs) > 0 {
		h.fail(ordered.Values(bad.jobs)[0].Job)
	}
	h.advance(2 * time.Second)
	expect.Contains(t, h.why("j1"), "it is a retry", "another worker than bad", "last 9 attempts")
	h.fail(h.held()[0].Job)
	expect.Equal(t, len(bad.jobs), 0)
	expect.Equal(t, len(h.completeAll()), 9)
}

func TestRetryDoesNotWaitLongForABusyWorkerNorAtAllForAnUnsuitedOne(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "retry_limit=1", "retry_backoff=0s")
	h.join("busy", 1, "a")
	h.submit("a", &pb.NewJob{Id: "long"})
	h.joinWith("w", &pb.Hello{Slots: 1, Labels: map[string]string{"zone": "x"}, Capabilities: []*pb.Capability{{Type: "a", Execute: true}}})
	h.submit("a", &pb.NewJob{Id: "j"})
	h.fail("j")
	h.wantHeld("long")
	h.advance(time.Second)
	h.complete("j")

	h.submit("a", &pb.NewJob{Id: "bound", Require: map[string]string{"zone": "x"}})
	h.fail("bound")
	h.wantHeld("long bound")
}

func TestRetryPrefersAnotherWorkerThoughItsOwnHasMoreRoom(t *testing.T) {
	h := newHarness(t)
	h.join("roomy", 9, "a")
	h.join("small", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	h.fail("j")
	h.advance(time.Hour)
	h.retry("j")
	expect.Equal(t, h.holding("j").worker, "small")
}

func TestJobThatStartsAfreshHasNoProgress(t *testing.T) {
	for _, outcome := range []pb.Outcome{pb.Outcome_OUTCOME_HANDED_BACK, pb.Outcome_OUTCOME_SNOOZED, pb.Outcome_OUTCOME_FAILED} {
		h := newHarness(t)
		h.setType("a", "retry_limit=1")
		h.join("w", 1, "a")
		h.submit("a", &pb.NewJob{Id: "j"})
		h.accept("j", &pb.Progress{Percent: 40})
		h.report(h.holding("j"), &pb.Completion{Outcome: outcome, Progress: &pb.Progress{Percent: 50}})
		h.wantState("j", jobs.Pending)
		expect.Equal(t, cmp.Or(h.job("j").Progress, h.job("j").Status.Progress) == nil, true)
	}
}

func TestJobKeepsItsPlaceForItsStopTimeoutAndOnlyGoesWhereThatIsHeeded(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "stop_timeout=5m", "execution_timeout=1m")
	h.join("old", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	expect.Contains(t, h.why("j"), "worker old", "stop_timeout of 5m")
	h.joinWith("new", &pb.Hello{Slots: 1, StopTimeouts: true, Capabilities: []*pb.Capability{{Type: "a", Execute: true}}})
	expect.Equal(t, h.holding("j").request.StopTimeout.AsDuration(), 5*time.Minute)
	h.setType("a", "stop_timeout=5s", "progress_timeout=2m")
	h.accept("j", &pb.Progress{Percent: 1})
	h.advance(6 * time.Minute)
	h.wantState("j", jobs.Running)
	h.advance(timeoutGrace)
	h.wantState("j", jobs.Failed)
}

func TestDetectionPrefersAWorkerThatIsNotResting(t *testing.T) {
	h := newHarness(t)
	h.join("bad", 2, "a+")
	h.join("good", 1, "a+")
	h.find("a", "k")
	h.turnAway(h.held()[0], true)
	h.step(func(c *Core) { expect.Must(c.Detect("tester", &pb.DetectRequest{Type: "a"})) })
	expect.Equal(t, h.detecting("a").worker.id, "good")
}

// What follows joins troubles and editions to the property tests.

func (m *model) someSetupTrouble(t *rapid.T) {
	if held := m.held(); len(held) > 0 && pick(t, true, true, false) {
		m.turnAway(pick(t, held...), pick(t, true, false))
	} else {
		clear(pick(t, ordered.Values(m.workers)...).troubles)
	}
}

func (m *model) someEdition(t *rapid.T) {
	if value := pick(t, "", "", "3", "7"); value != "" {
		m.step(func(c *Core) { _, _ = c.SetType("tester", changesOf("a", []string{"config.n=" + value})) })
		return
	}
	d := descriptorWith(pick[uint32](t, 0, 1), pick(t, integer("n", "1", ""), integer("n", "2", "5"), integer("m", "4", "")))
	d.Description = pick(t, "", fmt.Sprint(d))
	m.descriptors["a"] = d
	m.someJoin(t)
}

func (m *model) mendWorkers() {
	for _, w := range m.workers {
		clear(w.troubles)
	}
	m.step(func(c *Core) {
		_, _ = c.SetType("tester", &pb.SetRequest{Name: "a", Changes: []*pb.Change{{Key: "config.n", Value: "null"}}})
	})
}

// configOf is "" if the saved value does not fit the worker's descriptor, or no descriptor has had its field.
func (m *model) configOf(worker, typeName string) string {
	if t := m.core.types[typeName]; len(t.record.Unchecked) > 0 && t.described() {
		return ""
	}
	sections := m.workers[worker].descriptors[typeName].GetAdminForm().GetSections()
	if len(sections) == 0 {
		return "{}"
	}
	field := sections[0].Fields[0]
	value := cmp.Or(settings.Text(m.core.types[typeName].record.Values[field.Name]), field.DefaultValue)
	if field.Max != "" && value > field.Max {
		return ""
	}
	return fmt.Sprintf(`{%q:%s}`, field.Name, value)
}

func (m *model) checkConfigs(out Output) {
	for _, message := range out.Messages {
		if request, _ := message.Body.(*pb.Execute); message.Verb != subjects.Cancel && !request.GetReturnAhead() {
			expect.Equal(m.t, message.Body.(interface{ GetConfig() string }).GetConfig(), m.configOf(message.Worker.ID(), message.Type))
		}
	}
}

func (m *model) barred(w *worker, typeName string) bool {
	t := m.core.types[typeName]
	switch o := w.offers[t]; {
	case !o.Unread && m.configOf(w.ID, typeName) == "":
		return true
	case o.trouble == nil:
		return false
	case !o.trouble.Permanent || m.core.awaited > 0 || m.now.UnixNano() < t.fitUntil:
		return true
	}
	return slices.ContainsFunc(ordered.Values(m.core.workers), func(other *worker) bool {
		return other.capability(typeName).GetExecute() && other.offers[t].trouble == nil && (other.offers[t].Unread || m.configOf(other.ID, typeName) != "")
	})
}

// farBetter reports whether a worker with under half the failures will have room for a job once all but services have ended.
func (m *model) farBetter(need claim, than *offer) bool {
	t := m.core.types[need.job.Spec.Type]
	lasting := slices.DeleteFunc(append(m.attempts(never), m.stopping()...), func(c claim) bool { return c.each[services] == 0 })
	return need.nodes < 2 && !t.Service && slices.ContainsFunc(m.able(need, lasting), func(id string) bool {
		return 2*m.core.workers[id].offers[t].Failures() < than.Failures() && !m.core.workers[id].offers[t].Unread
	})
}

// mayShun errs towards yes for a job with a size, which waits behind a smaller one that shuns.
func (m *model) mayShun(job *pb.Job, o *offer) bool {
	sized := job.Spec.Options != nil && (job.Spec.Options.Cpus != nil || job.Spec.Options.Memory != nil)
	return o.Failures() > 0 && len(job.Status.GetAttempts()) > 0 && (sized || m.farBetter(m.needOf(job), o))
}

func (m *model) checkRetry(job *pb.Job, held claim) {
	attempts, t := job.Status.Attempts, m.core.types[job.Spec.Type]
	if job.Status.Failures > 0 && len(attempts) > 1 && m.farBetter(held, m.core.workers[held.workers[0]].offers[t]) {
		m.t.Fatalf("the retry of %s went to %s, which is failing", job.Spec.Id, held.workers[0])
	}
}
