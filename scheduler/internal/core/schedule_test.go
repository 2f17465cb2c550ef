package core

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func scheduled(t *testing.T, overlap pb.Overlap, missed pb.Missed) *harness {
	h := newHarness(t)
	h.step(func(c *Core) {
		expect.Must(c.AddSchedule("tester", &pb.Schedule{Name: "s", Type: "a", Cron: "*/10 * * * *", Overlap: overlap, Missed: missed}))
	})
	return h
}

// ticks lists the times of day that have a job.
func (h *harness) ticks() string {
	var times []string
	jobs, _ := h.core.ListJobs(&pb.ListJobsRequest{Brief: true})
	for _, found := range slices.Backward(jobs) {
		times = append(times, strings.TrimPrefix(found.Job.Spec.Id, "s@2027-01-04T")[:5])
	}
	return strings.Join(times, " ")
}

func TestEachTickMakesOneJobThroughReloads(t *testing.T) {
	h := scheduled(t, pb.Overlap_OVERLAP_ALLOW, 0)
	for range 6 {
		h.advance(5 * time.Minute)
		h.reload()
	}
	expect.Equal(t, h.ticks(), "12:10 12:20 12:30")
}

func TestOverlappingTickIsSkippedAndAFailedOneBlocksNothing(t *testing.T) {
	h := scheduled(t, 0, 0)
	h.join("w1", 5, "a")
	h.advance(25 * time.Minute)
	expect.Contains(t, h.core.schedules["s"].record.LastError, "still running")
	h.fail(h.held()[0].Job)
	h.advance(5 * time.Minute)
	expect.Equal(t, h.ticks(), "12:10 12:30")
}

func TestTickThatFindsTheBacklogFullBlocksNothing(t *testing.T) {
	h := scheduled(t, pb.Overlap_OVERLAP_ALLOW, 0)
	h.setQueue("max_backlog=1")
	h.advance(25 * time.Minute)
	h.setQueue("max_backlog=9")
	h.advance(5 * time.Minute)
	expect.Equal(t, h.ticks(), "12:10 12:30")
}

func TestMissedTicks(t *testing.T) {
	for _, test := range []struct {
		missed pb.Missed
		away   time.Duration
		want   string
	}{
		{pb.Missed_MISSED_ONE, 45 * time.Minute, "12:40 12:50"},
		{pb.Missed_MISSED_NONE, 45 * time.Minute, "12:50"},
		{pb.Missed_MISSED_NONE, 40*time.Minute + 7*time.Second, "12:40 12:50"},
	} {
		h := scheduled(t, pb.Overlap_OVERLAP_ALLOW, test.missed)
		h.now = h.now.Add(test.away)
		h.reload()
		h.advance(10 * time.Minute)
		expect.Equal(t, h.ticks(), test.want)
	}
}
