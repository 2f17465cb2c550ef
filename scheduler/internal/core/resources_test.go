package core

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

const gib = 1 << 30

func (h *harness) joinSized(id string, slots uint32, capacity *pb.Resources) {
	h.joinWith(id, &pb.Hello{Slots: slots, Gangs: true, Capacity: capacity, Capabilities: []*pb.Capability{{Type: "a", Execute: true}, {Type: "b", Execute: true}}})
}

func TestJobsAreGivenOnlyWhatAWorkerHasAndWhyNamesTheShortfall(t *testing.T) {
	for name, test := range map[string]struct {
		policy     string
		job, giant *pb.NewJob
		now, ever  string
	}{
		"CPUs":   {"cpus=1.5", &pb.NewJob{Cpus: new(1.5)}, &pb.NewJob{Cpus: new(4.5)}, "w1 has 1 free of 4 CPUs", "4.5 CPUs on one worker, and the most that any has is 4"},
		"memory": {"memory=6GiB", &pb.NewJob{Memory: new(uint64(6 * gib))}, &pb.NewJob{Memory: new(uint64(17 * gib))}, "w1 has 4GiB free of 16GiB", "the most that any has is 16GiB"},
		"a licence": {"resources=licence=1", &pb.NewJob{Resources: map[string]uint32{"licence": 1}}, &pb.NewJob{Resources: map[string]uint32{"licence": 0, "dongle": 1}},
			"w1 has 0 free of licence=2", "start one with --resource dongle=N"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, byPolicy := range []bool{false, true} {
				h, like := newHarness(t), test.job
				if byPolicy {
					h.setType("a", test.policy)
					like = &pb.NewJob{}
				}
				h.join("old", 9, "a")
				h.joinSized("w1", 8, &pb.Resources{Cpus: 4, Memory: 16 * gib, Named: map[string]uint32{"licence": 2}})
				h.submitMany("a", "giant", 1, test.giant)
				h.submitMany("a", "j", 4, like)
				h.submit("b", &pb.NewJob{Id: "plain"})
				h.takeOver()
				h.wantHeld("j1 j2 plain")
				expect.Contains(t, h.why("j3"), test.now)
				expect.Contains(t, h.why("giant1"), "can never fit", test.ever)
				h.cancel("j1")
				h.takeOver()
				h.wantHeld("j1 j2 plain")
				h.fail("j1")
				h.wantHeld("j2 plain j3")
			}
		})
	}
}

func TestTheBestJobThatFitsIsFoundAmongManySizes(t *testing.T) {
	h := newHarness(t)
	var batch []*pb.NewJob
	for i := range 5000 {
		batch = append(batch, &pb.NewJob{Memory: new(uint64(17*gib + i))})
	}
	h.submit("a", batch...)
	h.submit("a", &pb.NewJob{Id: "low", Memory: new(uint64(9 * gib))}, &pb.NewJob{Id: "high", Memory: new(uint64(10 * gib)), Priority: 1})
	h.joinSized("w1", 8, &pb.Resources{Memory: 16 * gib})
	h.catchUp()
	expect.Equal(t, strings.Join(h.completeAll(), " "), "high low")
	expect.Equal(t, h.core.line.Classes().Total(), 1)
}

func TestSmallJobsDoNotStarveOneThatNeedsMuchMemory(t *testing.T) {
	h := newHarness(t)
	for _, id := range []string{"w1", "w2"} {
		h.joinSized(id, 8, &pb.Resources{Memory: 16 * gib})
	}
	h.submitMany("a", "small", 500, &pb.NewJob{Tenant: "y", Memory: new(uint64(2 * gib))})
	h.submit("b", &pb.NewJob{Id: "big", Memory: new(uint64(15 * gib))})
	if rounds := h.churn(18, "big"); rounds < 0 {
		t.Fatal(h.why("big"))
	}
}

func TestTenantsAreChargedByTheirLargestShare(t *testing.T) {
	for _, workers := range []int{1, 4} {
		for _, weight := range []float64{1, 3} {
			h := newHarness(t)
			for i := range workers {
				h.joinSized(fmt.Sprint("w", i), 16, &pb.Resources{Cpus: 16, Memory: 64 * gib})
			}
			h.setTenant("x", fmt.Sprint("weight=", weight))
			h.submitMany("a", "x", 2000, &pb.NewJob{Tenant: "x", Cpus: new(4.0), Memory: new(uint64(gib))})
			h.submitMany("b", "y", 5000, &pb.NewJob{Tenant: "y", Cpus: new(2.0), Memory: new(uint64(gib))})
			used := h.work(2*time.Minute, map[string]time.Duration{"x": time.Second, "y": time.Second})
			wantRatio(t, used, weight/2)
		}
	}
}

func TestQuotasCoverEveryResource(t *testing.T) {
	for quota, want := range map[string]string{
		"max_cpus=5": "2.5 CPUs, and the max_cpus of tenant \"x\" is 5, with 5 in use", "max_memory=9GiB": "is 9GiB, with 8GiB in use",
		"max_resources=licence=2": "is licence=2, with 2 in use: raise it with `muster tenant set x max_resources=licence=N`",
	} {
		h := newHarness(t)
		h.joinSized("w1", 8, &pb.Resources{Cpus: 64, Memory: 64 * gib, Named: map[string]uint32{"licence": 9}})
		h.setTenant("x", quota)
		h.submitMany("a", "j", 3, &pb.NewJob{Tenant: "x", Cpus: new(2.5), Memory: new(uint64(4 * gib)), Resources: map[string]uint32{"licence": 1}})
		h.wantHeld("j1 j2")
		expect.Contains(t, h.why("j3"), want)
		expect.Equal(t, expect.Must(h.core.ShowTenant("x")).Requested.Cpus, 5)
	}
}

func TestAnAttemptKeepsWhatItsLargestMemberUsed(t *testing.T) {
	h := withMachines(t, 3, 1, 0)
	h.submit("a", sized("g", 3, 0))
	usages := []*pb.Usage{{PeakMemory: 5, CpuSeconds: 1}, {PeakMemory: 3, CpuSeconds: 2}, {PeakMemory: 9, CpuSeconds: math.NaN()}}
	for i, s := range h.startGang("g") {
		h.report(s, &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, Usage: usages[i]})
	}
	expect.Equal(t, proto.Equal(h.job("g").Status.Attempts[0].Usage, &pb.Usage{PeakMemory: 5, CpuSeconds: 2}), true)
	expect.Equal(t, h.core.Metrics().Types[0].CpuSeconds, 3)
}
