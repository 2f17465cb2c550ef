package core

import (
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func (h *harness) healthy(id, endpoint string) {
	s := h.holding(id)
	h.step(func(c *Core) {
		c.Progress(h.workers[s.worker].name(), &pb.Reports{Reports: []*pb.Report{{Token: s.Token, Endpoint: endpoint, Progress: &pb.Progress{}}}})
	})
}

func (h *harness) endpoint(id string) string {
	attempts := h.job(id).Status.Attempts
	return attempts[len(attempts)-1].Endpoint
}

func TestServicesHaveSlotsAndALineOfTheirOwnAndNoProgressTimeout(t *testing.T) {
	h := newHarness(t)
	h.setTenant("", "max_running=1")
	h.submitMany("s", "s", 2, &pb.NewJob{})
	h.submitMany("a", "j", 2, &pb.NewJob{})
	h.joinMachine("w1", 2, 0)
	h.wantHeld("s1 j1")
	expect.Contains(t, h.why("s2"), "all service slots are full", "--service-slots")
	h.healthy("s1", "http://w1:8000")
	h.advance(25 * time.Hour)
	h.takeOver()
	expect.Equal(t, h.endpoint("s1"), "http://w1:8000")

	h.submit("s", &pb.NewJob{Id: "other", Tenant: "acme"})
	h.joinMachine("w2", 2, 0)
	h.wantHeld("s1 j1 other")
}

func TestAServiceRestartsWithBackoffAndMovesWhenItsWorkerIsLost(t *testing.T) {
	h := withMachines(t, 2, 1, 0)
	h.submit("s", &pb.NewJob{Id: "s"})
	wait := func() time.Duration { return time.Duration(h.job("s").Status.ReadyAt - h.now.UnixNano()) }
	for _, longest := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
		h.healthy("s", "http://here")
		h.complete("s")
		expect.Equal(t, h.endpoint("s"), "")
		expect.Contains(t, h.why("s"), "starts again", "ended by itself")
		expect.Equal(t, wait() <= longest*time.Second && wait() >= longest*time.Second*3/4, true)
		h.advance(wait())
	}
	h.advance(steadyAfter)
	h.fail("s")
	expect.Equal(t, wait() <= time.Second, true)

	h.advance(time.Second)
	for range 5 {
		h.accept("s", nil)
		lost := h.holding("s").worker
		h.workers[lost].silent = true
		h.advance(testTimeout)
		expect.Equal(t, h.holding("s").worker == lost, false)
		h.joinMachine(lost, 1, 0)
	}
}

func TestAModeKeepsRunningWorkAndOutlastsATakeover(t *testing.T) {
	h := withMachines(t, 1, 2, 0)
	setMode := func(mode pb.Mode) {
		h.step(func(c *Core) { expect.Must(c.SetMode("tester", &pb.ModeRequest{Worker: "w1", Mode: mode})) })
	}
	h.submit("a", &pb.NewJob{Id: "before"})
	setMode(pb.Mode_MODE_SERVICE)
	h.takeOver()
	h.submit("a", &pb.NewJob{Id: "after"})
	expect.Contains(t, h.why("after"), "takes only services")
	setMode(pb.Mode_MODE_BATCH)
	h.submit("s", &pb.NewJob{Id: "s"})
	expect.Contains(t, h.why("s"), "worker mode ID both")
	setMode(pb.Mode_MODE_BOTH)
	h.wantHeld("before after s")
	expect.Equal(t, len(h.workers["w1"].recalled), 0)
}

func TestEachBusyWorkerIsToldOnceOfADifferentJob(t *testing.T) {
	h := newHarness(t)
	for _, id := range []string{"w1", "w2", "cold"} {
		h.joinWith(id, &pb.Hello{Slots: 1, Capabilities: []*pb.Capability{{Type: "a", Execute: true, Prewarm: id != "cold"}}})
		h.submit("a", &pb.NewJob{Id: "on-" + id})
	}
	h.submitMany("a", "j", 4, &pb.NewJob{})
	h.advance(time.Second)
	h.complete("on-w1")
	h.advance(time.Second)
	expect.Equal(t, strings.Join(h.hinted, " "), "w1:j1 w2:j2 w1:j3")
}

func TestAServiceLeavesAWorkerWhereItCannotStart(t *testing.T) {
	h := withMachines(t, 1, 1, 0)
	h.submit("s", &pb.NewJob{Id: "s"})
	h.report(h.holding("s"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_AT_CAPACITY, Error: "no port"})
	expect.Equal(t, h.why("s"), "worker w1 was at capacity: no port")
	h.joinMachine("w2", 1, 0)
	h.advance(time.Second)
	for _, want := range []string{"w2", "w1", "w2"} {
		expect.Equal(t, h.holding("s").worker, want)
		h.fail("s")
		h.advance(time.Minute)
	}
}
