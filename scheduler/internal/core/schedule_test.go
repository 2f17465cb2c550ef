package core

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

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
	jobs, _ := h.core.ListJobs(&pb.ListJobsRequest{Brief: true}, false)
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

func TestTickThatWasPlannedByOtherRulesIsPlannedAgain(t *testing.T) {
	for _, test := range []struct{ cron, planned, want string }{
		{"0 0 1-7 * */7", "2027-01-05T00:00:00Z", "2027-02-07T00:00:00Z"},
		{"0 0 1-7 * */7", "2027-01-04T00:00:00Z", "2027-02-07T00:00:00Z"},
		{"0 0 5,* * mon", "2027-01-11T00:00:00Z", "2027-01-05T00:00:00Z"},
		{"0 0 30 2 */2", "2027-02-02T00:00:00Z", "2027-02-02T00:00:00Z"},
		{"@every 7h", "2027-01-04T13:14:15Z", "2027-01-04T13:14:15Z"},
	} {
		h := scheduled(t, 0, 0)
		h.step(func(c *Core) {
			s := c.schedules["s"]
			s.record = &pb.Schedule{Name: "s", Type: "a", Cron: test.cron, NextTick: timestamppb.New(expect.Must(time.Parse(time.RFC3339, test.planned)))}
			c.saveSchedule(s, false)
		})
		h.reload()
		expect.Equal(t, h.core.schedules["s"].record.NextTick.AsTime().Format(time.RFC3339), test.want)
		expect.Equal(t, h.ticks(), "")
	}
}

func TestWarningIsShownAndNotStored(t *testing.T) {
	h := newHarness(t)
	h.step(func(c *Core) {
		expect.Contains(t, expect.Must(c.AddSchedule("tester", &pb.Schedule{Name: "s", Type: "a", Cron: "*/90 * * * *"})).Warning, "*/90")
	})
	h.reload()
	expect.Contains(t, h.core.ListSchedules(&pb.PageRequest{}).Schedules[0].Warning, "*/90")
	expect.Equal(t, h.core.schedules["s"].record.Warning, "")
}

func TestPausedScheduleHasNoTicksAndMakesUpForNone(t *testing.T) {
	h := scheduled(t, pb.Overlap_OVERLAP_ALLOW, 0)
	h.step(func(c *Core) { expect.Must(c.PauseSchedule("tester", &pb.Named{Name: "s"})) })
	h.advance(15 * time.Minute)
	h.step(func(c *Core) {
		expect.Equal(t, expect.Must(c.AddSchedule("tester", &pb.Schedule{Name: "s", Type: "a", Cron: "*/10 * * * *"})).State, "paused")
	})
	h.now = h.now.Add(10 * time.Minute)
	h.reload()
	h.step(func(c *Core) { expect.Must(c.ResumeSchedule("tester", &pb.Named{Name: "s"})) })
	h.advance(6 * time.Minute)
	expect.Equal(t, h.ticks(), "12:30")
}

func TestScheduleThatIsRunByHandMakesOneJobAndDoesNotOverlap(t *testing.T) {
	h := scheduled(t, 0, 0)
	run := func(request string) (s *pb.Schedule, err error) {
		h.step(func(c *Core) { s, err = c.RunSchedule("tester", &pb.RunScheduleRequest{Name: "s", Request: request}) })
		return s, err
	}
	expect.Equal(t, expect.Must(run("one")).LastJob, "s@one")
	expect.Equal(t, expect.Must(run("one")).LastJob, "s@one")
	_, err := run("two")
	expect.Contains(t, err.Error(), "the last job, s@one, is still pending")
	h.advance(10 * time.Minute)
	expect.Equal(t, h.core.Live(), 1)
	expect.Contains(t, h.problems(), "tick_skipped: schedule s skipped its last tick")
}
