package core

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// joinMachine starts a worker that runs the type a, and the service s in one slot.
func (h *harness) joinMachine(id string, slots uint32, gpus int) {
	h.descriptors["s"] = &pb.Descriptor{Service: true}
	hello := &pb.Hello{Slots: slots, ServiceSlots: 1, Gangs: true, Labels: map[string]string{"name": id}, Capabilities: []*pb.Capability{
		{Type: "a", Execute: true}, {Type: "s", Execute: true},
	}}
	for i := range gpus {
		hello.Gpus = append(hello.Gpus, fmt.Sprint(i))
	}
	h.joinWith(id, hello)
}

func withMachines(t expect.T, n int, slots uint32, gpus int) *harness {
	h := newHarness(t)
	for i := range n {
		h.joinMachine(fmt.Sprint("w", i+1), slots, gpus)
	}
	return h
}

func sized(id string, nodes, gpus uint32) *pb.NewJob {
	return &pb.NewJob{Id: id, Nodes: nodes, Gpus: &gpus}
}

func (h *harness) members(id string) []start {
	return slices.DeleteFunc(h.held(), func(s start) bool { return s.Job != id || h.workers[s.worker].recalled[s.Token] })
}

// acceptMember returns the peers that it may start with.
func (h *harness) acceptMember(s start) (peers string) {
	h.step(func(c *Core) {
		for _, start := range c.Progress(h.workers[s.worker].name(), &pb.Reports{Reports: []*pb.Report{{Token: s.Token, Address: s.worker + ":1"}}}).Starts {
			peers = strings.Join(start.Peers, " ")
		}
	})
	return peers
}

func (h *harness) startGang(id string) []start {
	members := h.members(id)
	for _, s := range members {
		h.acceptMember(s)
	}
	h.wantState(id, jobs.Running)
	return members
}

func (h *harness) finishMember(s start) {
	h.report(s, &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, Result: fmt.Sprint(s.Rank)})
}

func (h *harness) failMember(s start, why string) {
	h.report(s, &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: why})
}

func (h *harness) takeOver() {
	h.load()
	h.resume()
}

func TestNoMemberStartsUntilAllHaveAcceptedAndTheJobEndsWithTheLast(t *testing.T) {
	h := withMachines(t, 3, 4, 0)
	h.submit("a", sized("g", 3, 0))
	members := h.members("g")
	expect.Equal(t, h.acceptMember(members[0])+h.acceptMember(members[1]), "")
	h.advance(20 * time.Second)
	expect.Contains(t, h.why("g"), "no member starts until w3 has accepted")
	h.takeOver()
	h.startGang("g")
	for _, s := range members {
		expect.Equal(t, h.acceptMember(s), "w1:1 w2:1 w3:1")
	}

	h.finishMember(members[0])
	h.takeOver()
	h.finishMember(members[2])
	h.wantState("g", jobs.Running)
	h.finishMember(members[1])
	h.wantState("g", jobs.Completed)
	expect.Equal(t, h.job("g").Status.Result, "0")
}

func TestAPartialGangIsReleasedAfterItsTimeoutAndTriedElsewhere(t *testing.T) {
	h := withMachines(t, 3, 1, 0)
	h.workers["w2"].deaf = true
	h.submit("a", sized("g", 2, 0))
	first := h.members("g")[0]
	h.acceptMember(first)
	h.advance(59 * time.Second)
	h.wantState("g", jobs.Assigned)
	h.advance(time.Second)
	expect.Equal(t, h.workers["w1"].recalled[first.Token], true)
	h.failMember(first, "canceled")
	again := h.startGang("g")
	expect.Equal(t, again[0].worker+again[1].worker, "w3w1")
	expect.Equal(t, again[0].Attempt, 1)
}

func TestWhenAMemberFailsAllStopAndRetryTogether(t *testing.T) {
	h := withMachines(t, 3, 2, 0)
	h.setType("a", "retry_limit=1", "retry_backoff=0")
	h.submit("a", sized("g", 3, 0))
	var members []start
	for attempt := range uint32(2) {
		members = h.startGang("g")
		expect.Equal(t, members[2].Attempt, attempt+1)
		h.failMember(members[1], "it broke")
		expect.Equal(t, len(h.members("g")), 0)
		h.takeOver()
		h.failMember(members[0], "canceled")
		expect.Contains(t, h.why("g"), "stopping", "it broke")
		h.failMember(members[2], "canceled")
	}
	h.wantState("g", jobs.Failed)
	expect.Equal(t, h.job("g").Status.Error, "rank 1 on "+members[1].worker+": it broke")
}

func TestALostMemberSpendsNoRetryEvenIfItsPeersFailFirst(t *testing.T) {
	h := withMachines(t, 3, 1, 0)
	h.submit("a", sized("g", 2, 0))
	members := h.startGang("g")
	h.workers["w2"].silent = true
	h.failMember(members[0], "connection reset")
	h.advance(testTimeout)
	status := h.job("g").Status
	expect.Equal(t, [3]int{int(status.Failures), int(status.Interruptions), len(h.startGang("g"))}, [3]int{0, 1, 2})
}

func TestAMemberThatWillNotStopDoesNotHoldTheJobForEver(t *testing.T) {
	h := withMachines(t, 2, 1, 0)
	h.submit("a", sized("g", 2, 0))
	h.failMember(h.startGang("g")[0], "it broke")
	h.advance(testTimeout + settings.DefaultStopTimeout + memberPatience)
	h.wantState("g", jobs.Failed)
}

func TestTwoGangsThatEachNeedMostOfTheFleetGoOneAfterTheOther(t *testing.T) {
	h := withMachines(t, 3, 1, 0)
	h.submit("a", sized("x", 2, 0), sized("y", 2, 0))
	for _, id := range []string{"x", "y"} {
		h.wantHeld(id + " " + id)
		for _, s := range h.startGang(id) {
			h.finishMember(s)
		}
		h.wantState(id, jobs.Completed)
	}
}
