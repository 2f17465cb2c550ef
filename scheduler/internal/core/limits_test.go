package core

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

func TestHeldBackJobsDoNotBlockOthersAndSayWhy(t *testing.T) {
	for name, test := range map[string]struct {
		hold, lift func(*harness)
		like       *pb.NewJob
		why        []string
	}{
		"paused": {
			hold: func(h *harness) { h.setType("a", "enabled=false") }, lift: func(h *harness) { h.setType("a", "enabled=true") },
			why: []string{"paused", "muster type resume a"},
		},
		"global concurrency": {
			hold: func(h *harness) { h.setType("a", "global_execution_concurrency=1") }, lift: func(h *harness) { h.complete("j1") },
			why: []string{"1 job is running", "global_execution_concurrency is 1"},
		},
		"per-worker concurrency": {
			hold: func(h *harness) { h.setType("a", "per_worker_execution_concurrency=1") }, lift: func(h *harness) { h.join("w2", 1, "a") },
			why: []string{"per_worker_execution_concurrency of 1"},
		},
		"rate": {
			hold: func(h *harness) { h.setType("a", "rate_limit=1/1m") }, lift: func(h *harness) { h.advance(time.Minute) },
			why: []string{"rate_limit of 1/1m", "12:01:00Z, in 1m"},
		},
		"key": {
			hold: func(h *harness) { h.setType("a", "key_concurrency=1") }, lift: func(h *harness) { h.fail("j1") },
			like: &pb.NewJob{ConcurrencyKey: "repo"}, why: []string{`"repo"`, "key_concurrency is 1"},
		},
		"tenant": {
			hold: func(h *harness) { h.setTenant("x", "max_running=1") }, lift: func(h *harness) { h.cancel("j1") },
			like: &pb.NewJob{Tenant: "x"}, why: []string{`tenant "x"`, "max_running is 1"},
		},
		"label": {
			hold: func(*harness) {},
			lift: func(h *harness) {
				h.joinWith("w2", &pb.Hello{Slots: 2, Labels: map[string]string{"gpu": "a100"}, Capabilities: []*pb.Capability{{Type: "a", Execute: true}}})
			},
			like: &pb.NewJob{Require: map[string]string{"gpu": "a100"}}, why: []string{"no worker has the label gpu=a100"},
		},
		"delay": {
			hold: func(*harness) {}, lift: func(h *harness) { h.advance(time.Hour) },
			like: &pb.NewJob{Delay: durationpb.New(time.Hour)}, why: []string{"until 2027-01-04T13:00:00Z, in 1h"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t)
			h.join("w1", 4, "a", "b")
			test.hold(h)
			if test.like == nil {
				test.like = &pb.NewJob{}
			}
			h.submitMany("a", "j", 1000, test.like)
			h.submit("b", &pb.NewJob{Id: "free", Priority: -5})
			h.holding("free")
			h.reload()
			h.wantState("j2", jobs.Pending)
			expect.Contains(t, h.why("j2"), test.why...)
			test.lift(h)
			h.holding("j2")
		})
	}
}

func TestWhyNamesFullSlotsAndWhoseTurnItIs(t *testing.T) {
	h := newHarness(t)
	h.submit("a", &pb.NewJob{Id: "j1", Tenant: "x"})
	expect.Contains(t, h.why("j1"), `no worker offers the type "a"`)
	h.join("w1", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j2", Tenant: "x"}, &pb.NewJob{Id: "j3", Tenant: "y"})
	expect.Contains(t, h.why("j2"), "all slots are full (1 on 1 worker", "--slots", `turn of tenant "y"`)
	expect.Contains(t, h.why("j3"), "first in its tenant's line")
}

func TestHandlersOwnCapIsKept(t *testing.T) {
	h := newHarness(t)
	h.joinWith("w1", &pb.Hello{Slots: 9, Capabilities: []*pb.Capability{{Type: "a", Execute: true, Concurrency: 2}}})
	h.submitMany("a", "j", 3, &pb.NewJob{})
	h.wantHeld("j1 j2")
	expect.Contains(t, h.why("j3"), "handler's own limit of 2")
}

func TestKeyThatOneTenantCannotUseGoesToAnother(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 9, "a")
	h.setType("a", "key_concurrency=1")
	h.submit("a", &pb.NewJob{Id: "holder", ConcurrencyKey: "k"})
	h.submit("a", &pb.NewJob{Id: "capped", ConcurrencyKey: "k", Tenant: "x"}, &pb.NewJob{Id: "other", Tenant: "x"})
	h.submit("a", &pb.NewJob{Id: "able", ConcurrencyKey: "k", Tenant: "y"})
	h.setTenant("x", "max_running=1")
	h.complete("holder")
	h.wantHeld("other able")
}

func TestRateLimitHoldsInEveryWindow(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "rate_limit=10/1m")
	h.join("w1", 3, "a")
	h.submitMany("a", "j", 45, &pb.NewJob{Tenant: "x"})
	for range 10 {
		h.work(27*time.Second, map[string]time.Duration{"x": 7 * time.Second})
		h.reload()
	}
	expect.Equal(t, len(h.started), 45)
	for i, s := range h.started[10:] {
		expect.Equal(t, s.at.Sub(h.started[i].at), time.Minute)
	}
}

func TestWhyCountsTheJobsAheadInATenantsLine(t *testing.T) {
	for name, ahead := range map[string]func(i int) *pb.NewJob{
		"of one type":     func(int) *pb.NewJob { return &pb.NewJob{Type: "a", Priority: 9} },
		"of another type": func(int) *pb.NewJob { return &pb.NewJob{Type: "b", Priority: 9} },
		"with keys": func(i int) *pb.NewJob {
			return &pb.NewJob{Type: "a", Priority: int32(i), ConcurrencyKey: fmt.Sprint(i)}
		},
	} {
		t.Run(name, func(t *testing.T) {
			h := withJob(t)
			h.workers["w1"].hello.Capabilities = append(h.workers["w1"].hello.Capabilities, &pb.Capability{Type: "b", Execute: true})
			h.greet(h.workers["w1"])
			h.submit("a", &pb.NewJob{Id: "low", Priority: -1})
			h.submit("unknown", &pb.NewJob{Priority: 9})
			expect.Contains(t, h.why("low"), "first in its tenant's line")
			var batch []*pb.NewJob
			for i := range 999 {
				batch = append(batch, ahead(i))
			}
			h.step(func(c *Core) { expect.Must(c.Submit("tester", batch)) })
			expect.Contains(t, h.why("low"), "behind 999 jobs of its tenant")
		})
	}
}
