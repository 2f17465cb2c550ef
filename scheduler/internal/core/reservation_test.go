package core

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// churn ends the oldest attempt each second, and returns after how many a job has started, or -1.
func (h *harness) churn(rounds int, until string) int {
	for round := range rounds {
		if h.state(until) > jobs.Pending {
			return round
		}
		h.advance(time.Second)
		for _, s := range h.held() {
			h.acceptMember(s)
		}
		h.finishMember(h.held()[0])
	}
	return -1
}

func TestAStreamOfSmallJobsStarvesNoLargeOne(t *testing.T) {
	for name, test := range map[string]struct {
		machines, gpus int
		small, large   *pb.NewJob
		limit          func(*harness)
	}{
		"a gang":                     {3, 0, sized("", 0, 0), sized("big", 3, 0), nil},
		"many GPUs":                  {2, 4, sized("", 0, 1), sized("big", 0, 4), nil},
		"a gang with GPUs":           {3, 4, sized("", 0, 1), sized("big", 2, 3), nil},
		"under its tenant's quota":   {2, 4, sized("", 0, 1), sized("big", 0, 3), func(h *harness) { h.setTenant("", "max_gpus=3") }},
		"under the queue's quota":    {2, 4, sized("", 0, 1), sized("big", 0, 3), func(h *harness) { h.setQueue("max_gpus=3") }},
		"under a cap on each worker": {3, 0, sized("", 0, 0), sized("big", 3, 0), func(h *harness) { h.setType("a", "per_worker_execution_concurrency=1") }},
		"under max_running":          {2, 2, sized("", 0, 1), sized("big", 2, 2), func(h *harness) { h.setTenant("", "max_running=3") }},
	} {
		t.Run(name, func(t *testing.T) {
			h := withMachines(t, test.machines, 4, test.gpus)
			if test.limit != nil {
				test.limit(h)
			}
			h.submitMany("a", "early", 12, test.small)
			h.submit("a", test.large)
			h.submitMany("a", "late", 200, test.small)
			if rounds := h.churn(24, "big"); rounds < 1 {
				t.Fatalf("it started in round %d: %s", rounds, h.why("big"))
			}
		})
	}
}

func TestAReservationKeepsOnlyWhatItNeedsAndSaysSo(t *testing.T) {
	h := withMachines(t, 1, 4, 4)
	h.submit("a", sized("long", 0, 1), sized("big", 0, 4), sized("small", 0, 1), sized("plain1", 0, 0), sized("plain2", 0, 0), sized("plain3", 0, 0))
	h.wantHeld("long plain1 plain2")
	expect.Contains(t, h.why("big"), "1 worker with 4 GPUs", "reserved for it on w1")
	expect.Contains(t, h.why("small"), "reserved for job big")
	expect.Equal(t, h.core.ListWorkers(&pb.PageRequest{}).Workers[0].ReservedFor, "big")
	h.cancel("big")
	h.wantHeld("long plain1 plain2 small")
}

func TestAJobThatTheFleetCannotFitBlocksNobodyAndSaysSo(t *testing.T) {
	h := withMachines(t, 2, 1, 2)
	h.submit("s", sized("holder", 0, 1))
	h.submit("a", sized("wide", 3, 0), sized("deep", 0, 8), sized("squeezed", 2, 2), sized("x", 0, 1), sized("y", 0, 1))
	h.wantHeld("holder x y")
	expect.Contains(t, h.why("wide"), "can never fit", "3 workers", "only 2")
	expect.Contains(t, h.why("deep"), "can never fit", "8 GPUs", "the most that any has is 2")
	h.complete("x")
	expect.Contains(t, h.why("squeezed"), "services hold too much")
	h.joinMachine("w3", 1, 0)
	h.complete("y")
	h.startGang("wide")
}

func TestLargeAndSmallJobsShareGPUsByWeight(t *testing.T) {
	for _, weights := range [][2]float64{{1, 1}, {3, 1}, {1, 3}} {
		h := withMachines(t, 1, 8, 4)
		h.joinMachine("idle", 8, 0)
		for i, name := range []string{"large", "small"} {
			h.setTenant(name, fmt.Sprint("weight=", weights[i]))
		}
		h.submitMany("a", "l", 200, &pb.NewJob{Tenant: "large", Gpus: new(uint32(4))})
		h.submitMany("a", "s", 800, &pb.NewJob{Tenant: "small", Gpus: new(uint32(1))})
		used := map[string]float64{}
		for range 120 {
			h.advance(time.Second)
			for _, s := range h.held() {
				used[s.Tenant] += float64(s.Gpus)
				h.finishMember(s)
			}
		}
		if ratio := used["large"] / used["small"] / (weights[0] / weights[1]); ratio < 0.8 || ratio > 1.25 {
			t.Errorf("with the weights %v, they used %v", weights, used)
		}
	}
}

func TestNothingStaysReservedOnceABetterJobHasFilledALimit(t *testing.T) {
	for _, test := range [][2]string{{"s", "global_execution_concurrency=1"}, {"s", "key_concurrency=1"}, {"a", "rate_limit=2/1h"}} {
		t.Run(test[1], func(t *testing.T) {
			typeName, h := test[0], withMachines(t, 1, 4, 4)
			other := map[string]string{"s": "a", "a": "s"}[typeName]
			h.workers["w1"].hello.ServiceSlots = 4
			h.greet(h.workers["w1"])
			h.setType(typeName, test[1])
			h.submit("a", sized("first", 0, 1))
			h.submit(typeName, &pb.NewJob{Id: "big", Gpus: new(uint32(4)), ConcurrencyKey: "k"})
			h.submit(typeName, &pb.NewJob{Id: "small", ConcurrencyKey: "k", Priority: 1})
			h.complete("first")
			h.submit(other, sized("last", 0, 1))
			h.wantHeld("small last")
		})
	}
}

func TestOneReservationDoesNotKeepAnotherJobFromReservingElsewhere(t *testing.T) {
	h := withMachines(t, 4, 2, 0)
	h.joinMachine("gpu", 2, 4)
	h.submit("a", sized("long", 0, 1), sized("deep", 0, 4))
	h.submitMany("a", "early", 12, &pb.NewJob{})
	h.submit("a", sized("gang", 2, 0))
	h.submitMany("a", "late", 200, &pb.NewJob{})
	for round := 0; h.state("gang") == jobs.Pending; round++ {
		expect.Equal(t, round < 12, true)
		h.finishMember(h.held()[1])
	}
	expect.Contains(t, h.why("deep"), "reserved for it on gpu", "gpu has 3 free of 4 GPUs")
}

func TestReservedRoomIsKeptWhileAWorkerIsLateAfterATakeover(t *testing.T) {
	h := withMachines(t, 2, 1, 0)
	h.submit("a", sized("long", 0, 0), sized("gang", 2, 0))
	h.submitMany("a", "small", 5, &pb.NewJob{Tenant: "other"})
	late := h.workers[h.holding("long").worker]
	for h.core.fleet.Reservations() == nil || len(h.held()) > 1 {
		h.finishMember(h.held()[1])
	}
	late.silent = true
	h.takeOver()
	h.advance(2 * time.Second)
	h.wantHeld("long")
	late.silent = false
	h.heartbeat(late)
	h.complete("long")
	h.wantHeld("gang gang")
}

func TestALargeJobKeepsItsPlaceWhileItsTenantsSmallJobsRun(t *testing.T) {
	h := withMachines(t, 3, 4, 4)
	h.submitMany("a", "y", 500, &pb.NewJob{Tenant: "y", Gpus: new(uint32(1))})
	h.submit("a", &pb.NewJob{Id: "big", Tenant: "x", Gpus: new(uint32(4))})
	h.submitMany("a", "x", 500, &pb.NewJob{Tenant: "x", Gpus: new(uint32(1))})
	if rounds := h.churn(16, "big"); rounds < 0 {
		t.Fatal(h.why("big"))
	}
}

func TestAReservationKeepsNoLimitFromOtherTenants(t *testing.T) {
	for _, limit := range []string{"global_execution_concurrency=2", "key_concurrency=2", "rate_limit=1/1s"} {
		h := withMachines(t, 1, 8, 2)
		h.setType("a", limit)
		h.submit("a", &pb.NewJob{Id: "long", Gpus: new(uint32(1)), ConcurrencyKey: "k"}, &pb.NewJob{Id: "big", Gpus: new(uint32(2)), ConcurrencyKey: "k"})
		h.advance(time.Second)
		h.submitMany("a", "y", 3, &pb.NewJob{Tenant: "y", ConcurrencyKey: "k"})
		for _, id := range []string{"y1", "y2", "y3"} {
			h.advance(time.Second)
			expect.Equal(t, len(h.core.fleet.Reservations()), 1)
			h.complete(id)
		}
		h.complete("long")
		h.advance(time.Second)
		h.wantHeld("big")
	}
}

func TestAnUrgentJobGoesBeforeItsTenantsReservationInAnotherPool(t *testing.T) {
	for _, limit := range []string{"max_running=1", "max_cpus=4"} {
		h := newHarness(t)
		h.joinWith("gpu", &pb.Hello{Slots: 4, Gpus: []string{"0"}, Capacity: &pb.Resources{Cpus: 8}, Capabilities: []*pb.Capability{{Type: "a", Execute: true}}})
		h.joinSized("cpu", 4, &pb.Resources{Cpus: 8})
		h.setTenant("x", limit)
		h.submit("a", sized("training", 0, 1), &pb.NewJob{Id: "low", Tenant: "x", Priority: -10, Gpus: new(uint32(1)), Cpus: new(4.0)})
		h.submit("b", &pb.NewJob{Id: "urgent", Tenant: "x", Priority: 100, Cpus: new(4.0)})
		h.wantHeld("training urgent")
	}
}

func TestAReservationThatOutlastsATakeoverStillYieldsToABetterJob(t *testing.T) {
	h := newHarness(t)
	h.joinSized("w1", 4, &pb.Resources{Cpus: 4})
	h.submitMany("a", "j", 2, &pb.NewJob{Cpus: new(3.0)})
	h.takeOver()
	h.submit("b", &pb.NewJob{Id: "urgent", Cpus: new(3.0), Priority: 100})
	expect.Equal(t, strings.Join(h.completeAll(), " "), "j1 urgent j2")
}

func TestAServiceGetsAGPUBesideABacklogOfLargeJobs(t *testing.T) {
	h := withMachines(t, 1, 8, 4)
	h.submitMany("a", "j", 50, sized("", 0, 2))
	h.submit("s", &pb.NewJob{Id: "notebook", Tenant: "y", Gpus: new(uint32(1))})
	h.complete("j1")
	h.holding("notebook")
}

func TestLargeAndSmallJobsInDifferentPoolsBothGetASharedQuota(t *testing.T) {
	h := newHarness(t)
	h.setQueue("max_resources=licence=2")
	licences := &pb.Resources{Named: map[string]uint32{"licence": 2}}
	for _, name := range []string{"a", "b"} {
		h.joinWith("w"+name, &pb.Hello{Slots: 2, Capacity: licences, Capabilities: []*pb.Capability{{Type: name, Execute: true}}})
	}
	h.submitMany("b", "small", 500, &pb.NewJob{Tenant: "y", Resources: map[string]uint32{"licence": 1}})
	h.submitMany("a", "plain", 500, &pb.NewJob{Tenant: "z"})
	h.submitMany("a", "large", 500, &pb.NewJob{Tenant: "x", Resources: licences.Named})
	for _, id := range []string{"large3", "small10"} {
		if h.churn(100, id) < 0 {
			t.Fatal(h.why(id))
		}
	}
}

func TestManyTenantsAtTheirQuotasLeaveTheQueueAtRest(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "max_cpus_per_tenant=30")
	for i := range 4 {
		h.joinSized(fmt.Sprint("w", i), 100, &pb.Resources{Cpus: 1000, Memory: 32 << 30 << i})
	}
	var batch []*pb.NewJob
	for i := range 60 * 14 {
		batch = append(batch, &pb.NewJob{Tenant: fmt.Sprint("t", i/14), Cpus: new(float64(16 + i%14))})
	}
	h.submit("a", batch...)
	h.submitMany("a", "new", 3, &pb.NewJob{Tenant: "new"})
	for range 5 {
		h.step(func(*Core) {})
	}
	h.holding("new3")
	at, _ := h.core.NextWake()
	expect.Equal(t, at.After(h.now), true)
}

func TestManyAmountsOfANamedResourceCostNoSearchOfEveryWorker(t *testing.T) {
	const workers, classes = 100, 300
	h := newHarness(t)
	for i := range workers {
		h.joinSized(fmt.Sprint("w", i), 8, &pb.Resources{Named: map[string]uint32{"disk": 2000}})
	}
	var batch []*pb.NewJob
	for i := range workers + classes {
		batch = append(batch, &pb.NewJob{Resources: map[string]uint32{"disk": uint32(1001 + i)}})
	}
	h.submit("a", batch...)
	before := h.core.fleet.Looks
	h.step(func(*Core) {})
	expect.Equal(t, h.core.fleet.Looks-before < workers*classes/5, true)
}
