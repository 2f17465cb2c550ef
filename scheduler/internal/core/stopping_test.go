package core

import (
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

func TestAGangStartsAgainOnlyOnceItsMembersHaveStopped(t *testing.T) {
	for name, interrupt := range map[string]func(*harness, start){
		"handed back": func(h *harness, s start) { h.report(s, &pb.Completion{Outcome: pb.Outcome_OUTCOME_HANDED_BACK}) },
		"lost": func(h *harness, s start) {
			h.workers[s.worker].silent = true
			h.advance(testTimeout)
		},
	} {
		t.Run(name, func(t *testing.T) {
			h := withMachines(t, 4, 2, 0)
			h.submit("a", sized("g", 3, 0))
			members := h.startGang("g")
			interrupt(h, members[0])
			h.failMember(members[1], "canceled")
			expect.Contains(t, h.why("g"), "still stopping")
			h.failMember(members[2], "canceled")
			h.startGang("g")
			expect.Equal(t, h.job("g").Status.Failures, 0)
		})
	}
}

func TestARetryByHandWaitsForTheCanceledAttemptButNotPastItsStopTimeout(t *testing.T) {
	for name, pass := range map[string]func(*harness, start){
		"it stops":    func(h *harness, s start) { h.failMember(s, "canceled") },
		"it does not": func(h *harness, _ start) { h.advance(4 * time.Second) },
		"a new owner": func(h *harness, _ start) {
			h.takeOver()
			h.wantState("j", jobs.Pending)
			h.advance(4 * time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			h := withMachines(t, 1, 2, 0)
			h.submit("a", &pb.NewJob{Id: "j"})
			first := h.members("j")[0]
			h.cancel("j")
			h.retry("j")
			h.advance(4 * time.Second)
			expect.Contains(t, h.why("j"), "still stopping")
			pass(h, first)
			expect.Equal(t, len(h.members("j")), 1)
		})
	}
}

func TestAJobThatTakesTheIdOfADroppedOneWaitsForItsAttemptToStop(t *testing.T) {
	h := withMachines(t, 1, 2, 0)
	h.setQueue("retention=1s", "failed_retention=1s")
	h.submit("a", &pb.NewJob{Id: "j"})
	first := h.members("j")[0]
	h.cancel("j")
	h.advance(4 * time.Second)
	h.submit("a", &pb.NewJob{Id: "j"})
	expect.Contains(t, h.why("j"), "still stopping")
	h.failMember(first, "canceled")
	expect.Equal(t, len(h.members("j")), 1)
}
