package core

import (
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// diamond has top, then left and right, then bottom.
func diamond(t *testing.T) *harness {
	h := newHarness(t)
	h.setType("a", "max_interruptions=0")
	h.join("w1", 5, "a")
	h.step(func(c *Core) {
		expect.Must(submitPipeline(c, &pb.NewPipeline{Id: "p", Steps: []*pb.NewStep{
			{Name: "bottom", Type: "a", Needs: []string{"left", "right"}}, {Name: "top", Type: "a"},
			{Name: "left", Type: "a", Needs: []string{"top"}}, {Name: "right", Type: "a", Needs: []string{"top"}},
		}}))
	})
	return h
}

func TestStepsWaitForWhatTheyNeedAndReadItsResults(t *testing.T) {
	h := diamond(t)
	h.setQueue("retention=1s")
	h.complete("p.top")
	h.wantHeld("p.left p.right")
	h.complete("p.left")
	expect.Contains(t, h.why("p.bottom"), `needs step "right", which is assigned`)
	h.advance(time.Minute)
	h.reload()
	h.complete("p.right")
	request := &pb.ParentRequest{Token: h.holding("p.bottom").Token, Step: "left"}
	expect.Equal(t, expect.Must(h.core.ParentResult(h.workers["w1"].name(), request)).Result, `"p.left"`)
}

func TestHoweverAStepEndsItsDependantsAreCanceledAndARetryRevivesThem(t *testing.T) {
	for reason, end := range map[string]func(*harness){
		"failed": func(h *harness) { h.fail("p.top") },
		"was canceled": func(h *harness) {
			h.cancel("p.top")
			h.complete("p.top")
		},
		"went stale": func(h *harness) {
			h.accept("p.top", nil)
			h.join("w1", 5, "a")
			h.advance(0)
		},
	} {
		h := diamond(t)
		end(h)
		h.archive()
		h.reload()
		expect.Equal(t, h.job("p.left").Status.Error, `it needs step "top", which `+reason)
		h.wantState("p.bottom", jobs.Canceled)
		expect.Contains(t, h.retry("p.left").Refused["p.left"].Message, "retry that one")
		h.retry("p.top")
		h.completeAll()
		expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Completed: 4})
	}
}

func TestStepIsRevivedOnlyOnceAllThatItNeedsAre(t *testing.T) {
	h := diamond(t)
	h.complete("p.top")
	h.fail("p.left")
	h.fail("p.right")
	h.retry("p.left")
	expect.Contains(t, h.job("p.bottom").Status.Error, `"right"`)
	h.retry("p.right")
	h.wantState("p.bottom", jobs.Pending)
}

func TestCancelStopsEveryStep(t *testing.T) {
	h := diamond(t)
	h.complete("p.top")
	h.step(func(c *Core) { expect.Must(0, c.CancelPipeline("tester", "p")) })
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Completed: 1, jobs.Canceled: 3})
	expect.Equal(t, len(h.workers["w1"].recalled), 2)
}

func TestPipelineIsRefusedWhole(t *testing.T) {
	h := newHarness(t)
	h.setQueue("max_backlog=2")
	for want, steps := range map[string][]*pb.NewStep{
		"cycle: x needs y needs x":     {{Name: "x", Type: "a", Needs: []string{"y"}}, {Name: "y", Type: "a", Needs: []string{"x"}}},
		`"biuld", which is not a step`: {{Name: "build", Type: "a"}, {Name: "y", Type: "a", Needs: []string{"biuld"}}},
		"max_backlog":                  {{Name: "x", Type: "a"}, {Name: "y", Type: "a"}, {Name: "z", Type: "a"}},
	} {
		h.step(func(c *Core) {
			_, err := submitPipeline(c, &pb.NewPipeline{Steps: steps})
			expect.Contains(t, err.Error(), want)
		})
	}
	expect.Equal(t, h.core.Live(), 0)
}

func TestStepIsNotRetriedOnceHistoryHasLostWhatItNeeds(t *testing.T) {
	h := diamond(t)
	h.complete("p.top")
	h.complete("p.left")
	h.fail("p.right")
	h.archive()
	h.history = h.history[1:]
	h.reload()
	expect.Contains(t, h.retry("p.right").Refused["p.right"].Message, "no longer kept")
}
