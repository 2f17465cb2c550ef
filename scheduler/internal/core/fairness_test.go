package core

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
)

// work runs jobs for a while, each as long as its tenant's take, and returns each tenant's slot time.
func (h *harness) work(d time.Duration, take map[string]time.Duration) map[string]time.Duration {
	used := map[string]time.Duration{}
	for end := h.now.Add(d); h.now.Before(end); {
		held, next := h.held(), earlier(end, h.now.Add(time.Second))
		for _, s := range held {
			next = earlier(next, s.at.Add(take[s.Tenant]))
		}
		for _, s := range held {
			used[s.Tenant] += next.Sub(h.now)
		}
		h.advance(next.Sub(h.now))
		for _, s := range held {
			if !s.at.Add(take[s.Tenant]).After(h.now) {
				h.report(s, &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED})
			}
		}
	}
	return used
}

func wantRatio(t *testing.T, used map[string]time.Duration, want float64) {
	t.Helper()
	if got := float64(used["x"]) / float64(used["y"]); math.Abs(got/want-1) > 0.1 {
		t.Fatalf("x had %s and y %s, which is %.2f to 1, want %.2f", used["x"], used["y"], got, want)
	}
}

func TestSingleJobBehindAHugeBacklogGetsTheNextFreeSlot(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 4, "a")
	h.submitMany("a", "big", 100_000, &pb.NewJob{Tenant: "big", Priority: 100})
	for round := range 20 {
		h.work(time.Duration(round)*time.Second, map[string]time.Duration{"big": time.Second})
		id := fmt.Sprint("single", round)
		h.submit("a", &pb.NewJob{Id: id, Tenant: id})
		h.complete(h.held()[0].Job)
		h.complete(id)
	}
}

func TestEqualTenantsTakeTurns(t *testing.T) {
	h := newHarness(t)
	for _, tenant := range []string{"x", "y", "z"} {
		h.submitMany("a", tenant, 3, &pb.NewJob{Tenant: tenant})
	}
	h.join("w1", 1, "a")
	h.work(9*time.Second, map[string]time.Duration{"x": time.Second, "y": time.Second, "z": time.Second})
	var order string
	for _, s := range h.started {
		order += s.Tenant
	}
	expect.Equal(t, order, strings.Repeat(order[:3], 3))
}

func TestSharesAreOfSlotTime(t *testing.T) {
	const job = 100 * time.Millisecond
	for name, test := range map[string]struct {
		weight   float64
		xTakes   time.Duration
		slots    uint32
		policy   []string
		yType    string
		idlePool bool
	}{
		"weights 3:1":                {weight: 3, xTakes: job, slots: 8, yType: "a"},
		"weights 3:1 on one slot":    {weight: 3, xTakes: job, slots: 1, yType: "a"},
		"jobs ten times as long":     {weight: 1, xTakes: 10 * job, slots: 4, yType: "a"},
		"long jobs and weights":      {weight: 3, xTakes: 10 * job, slots: 4, yType: "a"},
		"jobs ten times as short":    {weight: 1, xTakes: job / 10, slots: 2, yType: "a"},
		"different types":            {weight: 3, xTakes: job, slots: 4, yType: "b"},
		"beside an idle worker":      {weight: 3, xTakes: 2 * job, slots: 4, yType: "a", idlePool: true},
		"two types and one is idle":  {weight: 3, xTakes: 2 * job, slots: 4, yType: "b", idlePool: true},
		"behind a concurrency limit": {weight: 3, xTakes: 5 * job, slots: 50, yType: "a", policy: []string{"global_execution_concurrency=3"}},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t)
			h.setType("a", test.policy...)
			h.setTenant("x", fmt.Sprint("weight=", test.weight))
			h.submitMany("a", "x", 5000, &pb.NewJob{Tenant: "x"})
			h.submitMany(test.yType, "y", 5000, &pb.NewJob{Tenant: "y"})
			if test.idlePool {
				h.join("idle", 5, "other")
			}
			h.join("w1", test.slots, "a", "b")
			wantRatio(t, h.work(30*time.Second, map[string]time.Duration{"x": test.xTakes, "y": job}), test.weight)
		})
	}
}

func TestNothingIsGainedByIdlingOrLostByHavingBeenAlone(t *testing.T) {
	h := newHarness(t)
	take := map[string]time.Duration{"x": time.Second, "y": time.Second}
	h.join("w1", 4, "a")
	h.submit("a", &pb.NewJob{Tenant: "y"})
	h.submitMany("a", "x", 2000, &pb.NewJob{Tenant: "x"})
	h.work(5*time.Minute, take)
	h.submitMany("a", "y", 2000, &pb.NewJob{Tenant: "y"})
	wantRatio(t, h.work(time.Minute, take), 1)
}

func TestWeightsChangeLiveAndSurviveAReload(t *testing.T) {
	h := newHarness(t)
	take := map[string]time.Duration{"x": time.Second, "y": time.Second}
	h.submitMany("a", "x", 1000, &pb.NewJob{Tenant: "x"})
	h.submitMany("a", "y", 1000, &pb.NewJob{Tenant: "y"})
	h.join("w1", 4, "a")
	wantRatio(t, h.work(time.Minute, take), 1)
	h.setTenant("x", "weight=3")
	wantRatio(t, h.work(time.Minute, take), 3)
	h.reload()
	wantRatio(t, h.work(time.Minute, take), 3)
}

func TestUseOfOneFleetDoesNotStarveATenantOnAnother(t *testing.T) {
	h := newHarness(t)
	h.join("cpu", 20, "a")
	h.join("gpu", 1, "b")
	h.submitMany("b", "y", 1000, &pb.NewJob{Tenant: "y"})
	h.submitMany("a", "x", 5000, &pb.NewJob{Tenant: "x"})
	take := map[string]time.Duration{"x": time.Second, "y": time.Second}
	h.work(time.Minute, take)
	h.submit("b", &pb.NewJob{Id: "training", Tenant: "x"})
	h.work(3*time.Second, take)
	h.wantState("training", jobs.Completed)
}

func TestTenantBusyWithAnotherTypeDoesNotKeepTheFrontOfTheLine(t *testing.T) {
	h := newHarness(t)
	h.join("idle", 1, "other")
	h.submitMany("a", "low", 10, &pb.NewJob{Tenant: "x"})
	h.submitMany("b", "high", 1000, &pb.NewJob{Tenant: "x", Priority: 9})
	h.submitMany("a", "y", 1000, &pb.NewJob{Tenant: "y"})
	h.join("w1", 1, "a", "b")
	wantRatio(t, h.work(time.Minute, map[string]time.Duration{"x": time.Second, "y": time.Second}), 1)
}

func TestPriorityOrdersATenantsJobsAndEqualsGoInOrder(t *testing.T) {
	h := newHarness(t)
	h.submit("a", &pb.NewJob{Id: "low", Priority: -1}, &pb.NewJob{Id: "first"}, &pb.NewJob{Id: "high", Priority: 5})
	h.submit("b", &pb.NewJob{Id: "second"}, &pb.NewJob{Id: "highest", Priority: 6})
	h.submit("a", &pb.NewJob{Id: "third", ConcurrencyKey: "k"})
	h.join("w1", 1, "a", "b")
	expect.Equal(t, strings.Join(h.completeAll(), " "), "highest high first second third low")
}

func TestAgingAndTheStarvationBoostLetAnOldJobPass(t *testing.T) {
	for _, test := range []struct {
		settings []string
		waited   time.Duration
		first    string
	}{
		{nil, 49 * time.Minute, "new"},
		{nil, 51 * time.Minute, "old"},
		{[]string{"aging_rate=1"}, 6 * time.Second, "old"},
		{[]string{"aging_rate=0"}, 59 * time.Minute, "new"},
		{[]string{"aging_rate=0"}, time.Hour, "old"},
		{[]string{"aging_rate=0", "starvation_boost=4"}, 2 * time.Hour, "new"},
		{[]string{"aging_rate=0", "starvation_threshold=none"}, 2 * time.Hour, "new"},
	} {
		h := newHarness(t)
		h.submit("a", &pb.NewJob{Id: "old"})
		h.advance(test.waited)
		h.submit("a", &pb.NewJob{Id: "new", Priority: 5})
		h.setQueue(test.settings...)
		h.join("w1", 1, "a")
		h.wantHeld(test.first)
	}
}

func TestTrainingCostsATenantNothingOnOtherWorkers(t *testing.T) {
	for name, special := range map[string]struct {
		hello *pb.Hello
		job   *pb.NewJob
	}{
		"by type":   {&pb.Hello{}, &pb.NewJob{}},
		"by GPUs":   {&pb.Hello{Gpus: []string{"0", "1"}}, sized("", 0, 2)},
		"by label":  {&pb.Hello{Labels: map[string]string{"disk": "ssd"}}, &pb.NewJob{Require: map[string]string{"disk": "ssd"}}},
		"by memory": {&pb.Hello{Capacity: &pb.Resources{Memory: 1 << 40}}, &pb.NewJob{Memory: new(uint64(1 << 39))}},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t)
			types := []string{"a", "b", "train"}
			special.hello.Slots = 8
			for _, name := range types {
				special.hello.Capabilities = append(special.hello.Capabilities, &pb.Capability{Type: name, Execute: true})
			}
			if name == "by type" {
				types = types[:2]
			}
			h.joinWith("special", special.hello)
			special.job.Tenant = "x"
			h.submitMany("train", "train", 8, special.job)
			h.join("cpu", 1, types...)
			h.submitMany("b", "y", 1000, &pb.NewJob{Tenant: "y"})
			onCPU := func() start { return ordered.Values(h.workers["cpu"].jobs)[0] }
			for range 20 {
				h.advance(time.Minute)
				h.complete(onCPU().Job)
			}
			h.submitMany("a", "x", 10, &pb.NewJob{Tenant: "x"})
			var order string
			for range 6 {
				h.advance(time.Minute)
				h.complete(onCPU().Job)
				order += onCPU().Tenant
			}
			expect.Equal(t, strings.Count(order, "x"), 3)
		})
	}
}

func TestAJobThatCannotRunPutsNobodyInDebt(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 2, "a")
	h.submit("a", &pb.NewJob{Tenant: "y", Gpus: new(uint32(1))})
	h.submitMany("a", "long", 2, &pb.NewJob{Tenant: "x"})
	h.advance(time.Hour)
	h.completeAll()
	h.submitMany("a", "y", 500, &pb.NewJob{Tenant: "y"})
	h.submitMany("a", "x", 500, &pb.NewJob{Tenant: "x"})
	wantRatio(t, h.work(5*time.Hour, map[string]time.Duration{"x": time.Minute, "y": time.Minute}), 1)
}

func TestDebtsOutlastATakeover(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a")
	h.submitMany("a", "x", 2, &pb.NewJob{Tenant: "x"})
	h.submitMany("a", "y", 100, &pb.NewJob{Tenant: "y"})
	h.advance(time.Minute)
	h.reload()
	h.complete("x1")
	used := h.work(50*time.Second, map[string]time.Duration{"x": time.Second, "y": time.Second})
	expect.Equal(t, used["x"], 0)
}

func TestPriorityHoldsAcrossTypesWhateverElseIsIdleOrHeldBack(t *testing.T) {
	h := newHarness(t)
	h.join("idle", 5, "other")
	h.setType("b", "global_execution_concurrency=1")
	h.submit("paused", &pb.NewJob{Priority: 99})
	for i, name := range []string{"a", "b", "c"} {
		h.submitMany(name, name, 2, &pb.NewJob{Priority: int32(i)})
	}
	h.join("w1", 1, "a", "b", "c")
	expect.Equal(t, strings.Join(h.completeAll(), " "), "c1 c2 b1 b2 a1 a2")
}

func TestTenantsShareALimitByWeightWhateverTheyUseBesideIt(t *testing.T) {
	for _, limit := range []string{"global_execution_concurrency=2", "key_concurrency=2"} {
		h := newHarness(t)
		h.setType("a", limit)
		h.setTenant("x", "weight=3")
		for _, tenant := range []string{"x", "y"} {
			h.submitMany("a", tenant, 1000, &pb.NewJob{Tenant: tenant, Priority: 1, ConcurrencyKey: "k"})
		}
		h.submitMany("b", "beside", 5000, &pb.NewJob{Tenant: "x"})
		h.join("w1", 20, "a", "b")
		h.work(time.Minute, map[string]time.Duration{"x": time.Second, "y": time.Second})
		used := map[string]time.Duration{}
		for _, s := range h.started {
			if s.typeName == "a" {
				used[s.Tenant] += time.Second
			}
		}
		wantRatio(t, used, 3)
	}
}
