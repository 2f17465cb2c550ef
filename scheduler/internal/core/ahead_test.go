package core

import (
	"errors"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// flowing has a worker of one slot that has just ended a short job of "a", and asked for three more.
func flowing(t *testing.T, prepare func(*harness)) *harness {
	h := newHarness(t)
	h.join("w", 1, "a", "b")
	h.submit("a", &pb.NewJob{Id: "first"})
	prepare(h)
	h.asksAhead = 3
	h.complete("first")
	return h
}

func TestShortJobsGoAheadInOrderUpToTheFirstThatMayNot(t *testing.T) {
	like := func(job *pb.NewJob) func(*harness) { return func(h *harness) { h.submitMany("a", "j", 6, job) } }
	plain := like(&pb.NewJob{})
	with := func(change func(*harness)) func(*harness) {
		return func(h *harness) {
			change(h)
			plain(h)
		}
	}
	for name, test := range map[string]struct {
		prepare func(*harness)
		held    string
	}{
		"as many as were asked for": {plain, "j1 j2 j3 j4"},
		"a type's limit":            {with(func(h *harness) { h.setType("a", "global_execution_concurrency=2") }), "j1 j2"},
		"a limit for each worker":   {with(func(h *harness) { h.setType("a", "per_worker_execution_concurrency=3") }), "j1 j2 j3"},
		"a tenant's limit":          {with(func(h *harness) { h.setTenant("default", "max_running=2") }), "j1 j2"},
		"a key":                     {func(h *harness) { h.setType("a", "key_concurrency=1"); like(&pb.NewJob{ConcurrencyKey: "k"})(h) }, "j1"},
		"a rate limit":              {with(func(h *harness) { h.setType("a", "rate_limit=1000/1s") }), "j1"},
		"an exclusive group":        {with(func(h *harness) { h.setType("a", "exclusive_group=g") }), "j1"},
		"an expiry that is near":    {like(&pb.NewJob{Expire: durationpb.New(time.Second / 2)}), "j1"},
		"max_failures":              {func(h *harness) { like(&pb.NewJob{Batch: "b"})(h); h.setBatch("b", "max_failures=1") }, "j1"},
		"any other batch":           {like(&pb.NewJob{Batch: "b"}), "j1 j2 j3 j4"},
		"a type that has never run": {func(h *harness) {
			h.submitMany("a", "j", 2, &pb.NewJob{})
			h.submit("b", &pb.NewJob{Id: "unknown"})
			h.submitMany("a", "later", 2, &pb.NewJob{})
		}, "j1 j2"},
		"priority": {func(h *harness) { plain(h); h.submitMany("a", "urgent", 2, &pb.NewJob{Priority: 1}) }, "urgent1 urgent2 j1 j2"},
	} {
		t.Run(name, func(t *testing.T) { flowing(t, test.prepare).wantHeld(test.held) })
	}
}

func TestOnlyTheStepThatAsksGivesJobsAheadAndNoneAfterALongOne(t *testing.T) {
	h := flowing(t, func(h *harness) { h.submit("a", &pb.NewJob{Id: "second"}) })
	h.submitMany("a", "j", 6, &pb.NewJob{})
	h.wantHeld("second")
	h.report(h.holding("second"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, RunMicros: 100_000})
	h.wantHeld("j1")
	h.complete("j1")
	h.wantHeld("j2")
}

func TestAJobThatWasHeldAndNeverStartedCostsNothing(t *testing.T) {
	h := flowing(t, func(h *harness) { h.submitMany("a", "j", 4, &pb.NewJob{}) })
	expect.Contains(t, h.why("j3"), "worker w holds it behind other short jobs")
	expect.Equal(t, h.core.Metrics().SlotsUsed, 1)
	h.accept("j1", nil)
	h.asksAhead = 0

	h.report(h.holding("j2"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_HANDED_BACK})
	h.join("idle", 1, "a")
	expect.Equal(t, h.holding("j2").worker, "idle")
	expect.Equal(t, h.holding("j2").Attempt, 1)

	// The new owner learns from the hello which jobs have not started.
	h.workers["w"].unstarted = true
	h.reload()
	h.workers["w"].silent = true
	h.advance(testTimeout)
	expect.Equal(t, h.job("j1").Status.Interruptions, 1)
	for _, id := range []string{"j3", "j4"} {
		h.wantState(id, jobs.Pending)
		expect.Equal(t, int(h.job(id).Status.Interruptions)+len(h.job(id).Status.Attempts), 0)
	}
}

func TestAChangeOfSettingsCallsHeldJobsBack(t *testing.T) {
	for name, change := range map[string]func(*harness){
		"pause":  func(h *harness) { h.setType("a", "enabled=false") },
		"tenant": func(h *harness) { h.setTenant("default", "max_running=1") },
		"batch":  func(h *harness) { h.setBatch("b", "max_running=1") },
		"drain":  func(h *harness) { h.step(func(c *Core) { expect.NoError(t, c.Drain("tester", "w")) }) },
	} {
		h, recalled := flowing(t, func(h *harness) { h.submitMany("a", "j", 4, &pb.NewJob{Batch: "b"}) }), false
		h.check = func(out Output) {
			for _, m := range out.Messages {
				request, _ := m.Body.(*pb.Execute)
				recalled = recalled || request.GetReturnAhead()
			}
		}
		if change(h); !recalled {
			t.Errorf("%s left the jobs on the worker", name)
		}
	}
}

// One slot runs the jobs that it holds in turn. The wait behind the other tenant's jobs must not be billed.
func TestTenantsShareByTheTimeThatTheirJobsRanWhileJobsAreHeld(t *testing.T) {
	h := newHarness(t)
	h.join("w", 1, "a")
	h.asksAhead = 8
	takes, used := map[string]time.Duration{"quick": time.Millisecond, "slow": 10 * time.Millisecond}, map[string]time.Duration{}
	for tenant := range takes {
		h.submitMany("a", tenant, 4000, &pb.NewJob{Tenant: tenant})
	}
	for range 3000 {
		s := h.held()[0]
		h.now, used[s.Tenant] = h.now.Add(takes[s.Tenant]), used[s.Tenant]+takes[s.Tenant]
		h.report(s, &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, RunMicros: uint32(takes[s.Tenant].Microseconds())})
	}
	if ratio := float64(used["quick"]) / float64(used["slow"]); ratio < 0.9 || ratio > 1.1 || len(h.held()) != 9 {
		t.Errorf("the tenants had %v, with %d jobs held", used, len(h.held()))
	}
}

func TestHeldJobsMakeWayForTheTypeThatWaitsForItsGroupsTurn(t *testing.T) {
	h := newHarness(t)
	h.join("w", 1, "a", "g2")
	h.join("full", 1, "g1", "long")
	h.submit("long", &pb.NewJob{Id: "long"})
	h.setType("g1", "exclusive_group=g")
	h.setType("g2", "exclusive_group=g")
	h.submitMany("a", "j", 50, &pb.NewJob{})
	h.asksAhead = 3
	h.complete("j1")
	h.submit("g1", &pb.NewJob{Id: "holder"})
	h.submit("g2", &pb.NewJob{Id: "urgent", Priority: 1})
	for _, id := range []string{"j2", "j3", "j4", "j5"} {
		h.complete(id)
	}
	h.wantHeld("long urgent")
}

func TestAPipelineThatHasOutgrownTheStorageAlsoLosesTheStepsThatAreHeld(t *testing.T) {
	h := flowing(t, func(h *harness) {
		h.step(func(c *Core) {
			expect.Must(c.SubmitPipeline("", &pb.NewPipeline{Id: "p", Steps: []*pb.NewStep{{Name: "one", Type: "a"}, {Name: "two", Type: "a"}}}))
		})
	})
	h.wantHeld("p.one p.two")
	h.core.config.Outgrown = func(string) error { return errors.New("too much") }
	h.report(h.holding("p.one"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, Result: `"` + strings.Repeat("x", 1000) + `"`})
	expect.Contains(t, h.job("p.two").Status.Error, "no room for more results")
}

func TestAGangThatHasReservedElsewhereStillGetsTheNextSlot(t *testing.T) {
	h := newHarness(t)
	h.joinMachine("busy", 1, 0)
	h.submit("a", &pb.NewJob{Id: "long"})
	h.joinSized("w", 1, nil)
	h.submitMany("b", "j", 9, &pb.NewJob{})
	h.asksAhead = 2
	h.complete("j1")
	h.joinMachine("idle", 1, 0)
	h.submit("a", &pb.NewJob{Id: "gang", Nodes: 2, Priority: 1})
	expect.Contains(t, h.job("gang").WaitingReason, "reserved for it on", "busy", "idle")
	for _, id := range []string{"j2", "j3", "j4"} {
		h.complete(id)
	}
	h.wantHeld("long gang gang")
}
