package core

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func (h *harness) problems() string {
	var lines []string
	for _, p := range h.core.Problems() {
		lines = append(lines, p.Kind.Word()+": "+p.Message)
	}
	return strings.Join(lines, "\n")
}

func (h *harness) typeState(name string) string { return expect.Must(h.core.ShowType(name)).State }

// afterTakeover wants the list to be the same with a new owner, which has only the records that a sweep has left.
func (h *harness) afterTakeover() {
	h.t.Helper()
	before := h.problems()
	h.sweep()
	h.archive()
	h.updateView()
	h.trim(1)
	h.reload()
	expect.Equal(h.t, h.problems(), before)
}

func TestDetectorThatFailsIsAProblemUntilItWorks(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "detection_interval=1s")
	h.join("w1", 1, "a+")
	for range 2 {
		h.send(h.detecting("a"), &pb.Proposals{Done: true, Error: "no such folder"})
		h.advance(5 * time.Second)
	}
	expect.Equal(t, h.problems(), "detector_failing: the detector of a has failed 2 times in a row: no such folder")
	expect.Equal(t, h.typeState("a"), "failing")
	h.afterTakeover()
	h.find("a")
	expect.Equal(t, h.problems()+h.typeState("a"), "active")
}

func TestServiceThatKeepsCrashingIsAProblemUntilItIsSteady(t *testing.T) {
	h := newHarness(t)
	h.crash("web", 8)
	expect.Equal(t, h.problems(), "service_crashing: service web has crashed 8 times in a row: port in use")
	expect.Contains(t, h.job("web").Problem, "8 times")
	h.afterTakeover()
	h.advance(70 * time.Second)
	h.accept("web", nil)
	expect.Contains(t, h.problems(), "service_crashing")
	h.advance(time.Minute)
	expect.Equal(t, h.problems()+h.job("web").Problem, "")
}

func TestScheduleWhoseJobsFailIsAProblemUntilOneCompletes(t *testing.T) {
	h := scheduled(t, 0, 0)
	h.join("w1", 1, "a")
	for range 2 {
		h.advance(10 * time.Minute)
		h.fail(h.held()[0].Job)
	}
	expect.Equal(t, h.problems(), "schedule_failing: schedule s has failed 2 times in a row: it broke")
	expect.Equal(t, h.core.ListSchedules(&pb.PageRequest{}).Schedules[0].State, "failing")
	h.afterTakeover()
	expect.Equal(t, h.core.Metrics().Schedules[0].LastSuccess == nil, true)
	h.retry("s@2027-01-04T12:20:00Z")
	h.completeAll()
	expect.Equal(t, h.problems(), "")
	expect.Equal(t, h.core.Metrics().Schedules[0].LastSuccess.AsTime(), h.now)
}

func TestScheduledPipelineCountsAsAWhole(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a")
	h.step(func(c *Core) {
		expect.Must(c.AddSchedule("tester", &pb.Schedule{Name: "s", Cron: "* * * * *", Steps: []*pb.Step{{Name: "one", Type: "a"}, {Name: "two", Type: "a", Needs: []string{"one"}}}}))
	})
	h.advance(time.Minute)
	h.complete(h.held()[0].Job)
	expect.Equal(t, h.core.schedules["s"].record.LastSuccess == nil, true)
	h.fail(h.held()[0].Job)
	expect.Equal(t, h.problems(), "schedule_failing: schedule s has failed: step two failed: it broke")
}

func (h *harness) runSchedule(s *pb.Schedule, requests ...string) {
	s.Name, s.Cron = "s", "0 0 1 1 *"
	h.step(func(c *Core) {
		expect.Must(c.AddSchedule("tester", s))
		for _, request := range requests {
			expect.Must(c.RunSchedule("tester", &pb.RunScheduleRequest{Name: "s", Request: request}))
		}
	})
}

func TestRetryOfAnEarlierRunLeavesAScheduleFailing(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 2, "a")
	h.runSchedule(&pb.Schedule{Type: "a", Overlap: pb.Overlap_OVERLAP_ALLOW}, "old", "new")
	h.fail("s@old")
	h.fail("s@new")
	for _, id := range []string{"s@old", "s@new"} {
		h.retry(id)
		h.fail(id)
	}
	h.retry("s@old")
	h.complete("s@old")
	expect.Equal(t, h.problems(), "schedule_failing: schedule s has failed 2 times in a row: it broke")
}

func TestScheduledWorkThatMusterDropsIsASkippedTick(t *testing.T) {
	deduped := &pb.Step{Name: "one", Type: "a", Options: &pb.Options{DedupeKey: "k"}}
	for why, s := range map[string]*pb.Schedule{
		"max_failures":    {Type: "a", Options: &pb.Options{Batch: "b"}},
		"same dedupe key": {Steps: []*pb.Step{deduped, {Name: "two", Type: "a", Needs: []string{"one"}}}},
		"step one":        {Steps: []*pb.Step{deduped}},
	} {
		h := hooked(t)
		h.join("w1", 2, "a", "tell")
		h.submit("a", &pb.NewJob{Id: "x", Batch: "b"}, &pb.NewJob{Id: "twin", DedupeKey: "k"})
		h.setBatch("b", "max_failures=0")
		h.fail("x")
		h.runSchedule(s, "now")
		expect.Contains(t, h.problems(), "tick_skipped", why)
		expect.Equal(t, h.summaries(), "job x of a failed; schedule s skipped 1 tick")
		expect.Equal(t, h.core.schedules["s"].record.LastSuccess == nil, true)
		h.afterTakeover()
	}
}

func TestRunThatPassesItsMaxRuntimeIsToldAndListed(t *testing.T) {
	h := detector(t, "job_type_max_runtime=30s", "global_execution_concurrency=1", "detection_interval=1m", "on_failure=tell")
	h.find("a", "k1", "k2")
	h.step(func(c *Core) { expect.Must(c.Detect("tester", &pb.DetectRequest{Type: "a", Execute: true})) })
	h.find("a")
	h.advance(30 * time.Second)
	expect.Equal(t, h.summaries(), "2 jobs of a expired")
	expect.Contains(t, h.problems(), "detector_failing: the last run of a did not finish: the run passed job_type_max_runtime (30s)")
	h.afterTakeover()
	h.untilDetecting("a")
	h.find("a")
	expect.Equal(t, h.typeState("a"), "active")
}

func TestAttemptsThatKeepFailingAreAProblemBeforeTheJobEnds(t *testing.T) {
	h := hooked(t)
	h.setType("a", "retry_limit=unlimited", "retry_backoff=1s")
	h.setType("tell", "retry_limit=10")
	h.join("w1", 1, "a", "b", "tell")
	h.submit("a", &pb.NewJob{Id: "x"})
	for range failuresToFlag {
		h.advance(time.Second)
		h.fail("x")
	}
	expect.Equal(t, h.problems(), "jobs_failing: every job of a is failing: it broke")
	h.afterTakeover()
	h.submit("b", &pb.NewJob{Id: "y"})
	h.fail("y")
	h.fail(h.held()[0].Job)
	expect.Contains(t, h.problems(), "the on_failure type tell is failing itself")
	h.setType("tell", "enabled=false")
	expect.Contains(t, h.problems(), "type_held: the on_failure type tell is paused")
}

func TestTypeWhoseJobsAllFailIsAProblemUntilOneCompletes(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 20, "a")
	h.submitMany("a", "j", failuresToFlag+1, &pb.NewJob{})
	for range failuresToFlag {
		expect.Equal(t, h.problems(), "")
		h.fail(h.held()[0].Job)
	}
	expect.Equal(t, h.problems(), "jobs_failing: every job of a is failing: it broke")
	h.afterTakeover()
	h.completeAll()
	expect.Equal(t, h.problems(), "")
	h.afterTakeover()
}

func TestLostWorkerIsListedUntilAnotherTakesItsPlace(t *testing.T) {
	h := newHarness(t)
	on := func(id, host string) *fakeWorker {
		return h.joinWith(id, &pb.Hello{Slots: 1, Host: host, Capabilities: []*pb.Capability{{Type: "a", Execute: true}}})
	}
	on("stays", "one")
	on("leaves", "one")
	on("dies", "one").silent, on("restarts", "two").silent, on("gone", "three").silent = true, true, true
	h.leave("leaves")
	h.advance(time.Second)
	on("restarted", "two")
	h.advance(testTimeout)
	expect.Equal(t, strings.Count(h.problems(), "worker_lost"), 2)
	expect.Contains(t, h.problems(), "worker dies on one fell silent")
	h.afterTakeover()
	h.joinWith("unlike", &pb.Hello{Slots: 1, Host: "one", Capabilities: []*pb.Capability{{Type: "b", Execute: true}}})
	expect.Equal(t, strings.Count(h.problems(), "worker_lost"), 2)
	on("again", "one")
	expect.Equal(t, strings.Count(h.problems(), "worker_lost"), 1)
	h.step(func(c *Core) {
		expect.Error(t, c.ForgetLostWorker("tester", "stays"), api.ErrConflict)
		expect.Equal(t, c.ForgetLostWorker("tester", "gone"), nil)
	})
	expect.Equal(t, h.problems(), "")
	h.afterTakeover()
}

func TestTypeWithNoWorkerIsAProblemOnlyIfItIsNeeded(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a")
	h.leave("w1")
	expect.Equal(t, h.problems()+h.typeState("a"), "no_worker")
	h.submit("a", &pb.NewJob{})
	h.setQueue("on_failure=tel")
	expect.Contains(t, h.problems(), `no_worker: no worker offers the type "a", and it has 1 live job`)
	expect.Contains(t, h.problems(), `no_worker: no worker offers the type "tel", and on_failure names it`)
	h.setType("a", "enabled=false")
	expect.Equal(t, h.typeState("a"), "paused")
	expect.Equal(t, h.core.Metrics().Problems["no_worker"], 1)
}

func TestTypeThatLacksARequiredValueIsAProblemOnlyIfItIsNeeded(t *testing.T) {
	h := newHarness(t)
	field := integer("n", "", "")
	field.Required = true
	h.descriptors["a"] = descriptorWith(0, field)
	h.join("w1", 1, "a")
	expect.Equal(t, h.problems()+h.typeState("a"), "held")
	expect.Equal(t, h.core.ListWorkers(&pb.PageRequest{}).Workers[0].State, "ready")
	h.submit("a", &pb.NewJob{})
	expect.Contains(t, h.problems(), "type_held", "config.n is required")
}

func TestStallShowsInTheListAndInTheChart(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "hog", "a")
	h.submit("hog", &pb.NewJob{Id: "first"}, &pb.NewJob{Id: "second", Priority: -100})
	h.accept("first", nil)
	h.submit("a", &pb.NewJob{Id: "x"})
	h.advance(4 * time.Minute)
	expect.Equal(t, h.problems(), "")
	h.advance(2 * time.Minute)
	expect.Contains(t, h.problems(), "stalled: job x of a has waited for 6m")
	expect.Equal(t, h.typeState("a")+" "+h.typeState("hog"), "stalled active")
	for _, overview := range []*pb.Overview{h.core.Overview(), expect.Must(h.core.TypeOverview("a"))} {
		expect.Equal(t, overview.Samples[len(overview.Samples)-2].LongestWaitSeconds, 360)
		expect.Equal(t, overview.Samples[11].LongestWaitSeconds, 60)
	}
}

func TestReadyOrRunningLeavesOutWhatMoreWorkersWouldNotStart(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a")
	h.submit("a", &pb.NewJob{}, &pb.NewJob{}, &pb.NewJob{At: timestamppb.New(h.now.Add(time.Hour))})
	expect.Equal(t, h.core.Metrics().Types[0].ReadyOrRunning, 2)
	h.setType("a", "enabled=false")
	expect.Equal(t, h.core.Metrics().Types[0].ReadyOrRunning, 1)
}
