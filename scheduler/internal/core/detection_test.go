package core

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
)

// detector has a worker w1 whose first detection of the type "a" is under way.
func detector(t *testing.T, policy ...string) *harness {
	h := newHarness(t)
	h.setType("a", policy...)
	h.join("w1", 10, "a+")
	return h
}

func (h *harness) payloadsStarted() string {
	var payloads []string
	for _, s := range h.started {
		payloads = append(payloads, strings.Trim(s.Payload, `"`))
	}
	return strings.Join(payloads, " ")
}

// untilDetecting returns how long it took, to the second.
func (h *harness) untilDetecting(typeName string) (waited time.Duration) {
	for ; h.detecting(typeName) == nil && waited < 25*time.Hour; waited += time.Second {
		h.advance(time.Second)
	}
	return waited
}

func TestIntervalIsRememberedAndTheDetectorGetsTheLastGoodRun(t *testing.T) {
	h := detector(t)
	began := h.now
	expect.Equal(t, h.detecting("a").LastGoodRun, nil)
	h.find("a")
	h.advance(10 * time.Minute)
	h.reload()
	expect.Equal(t, h.untilDetecting("a"), 20*time.Minute)
	expect.Equal(t, h.detecting("a").LastGoodRun.AsTime(), began)
}

func TestLeasedWorkerDetectsWhileHealthyAndThenTheFreest(t *testing.T) {
	h := detector(t, "detection_interval=1m")
	h.join("w2", 1, "a+")
	h.joinWith("w3", &pb.Hello{DetectSlots: 5, Capabilities: []*pb.Capability{{Type: "a", Detect: true}}})
	for range 3 {
		expect.Equal(t, h.detecting("a").worker.id, "w1")
		h.find("a")
		h.untilDetecting("a")
	}
	h.workers["w1"].silent = true
	clear(h.workers["w1"].detections)
	expect.Equal(t, h.untilDetecting("a") <= testTimeout, true)
	expect.Equal(t, h.detecting("a").worker.id, "w3")
}

func TestProposalsAreDeduplicatedBeforeTheLimitCounts(t *testing.T) {
	h := detector(t, "max_jobs_per_detection=2")
	h.submit("a", &pb.NewJob{DedupeKey: "live", Payload: `"live"`})
	d := h.detecting("a")
	h.send(d, &pb.Proposals{}, "live", "k1", "k1")
	h.complete(h.held()[1].Job)
	d.batches--
	h.send(d, &pb.Proposals{}, "a-repeated-batch")
	h.send(d, &pb.Proposals{Done: true}, "k1", "k2", "k2")
	run := h.runs("a")[0]
	expect.Equal(t, fmt.Sprint(run.Proposed, run.Duplicates, run.Jobs, run.Cut), "6 4 2 false")
}

func TestCutRunsReachAllTheWorkThroughReloads(t *testing.T) {
	h := detector(t, "max_jobs_per_detection=2")
	began := h.now
	for _, cut := range []bool{true, true, false} {
		expect.Equal(t, h.detecting("a").LastGoodRun, nil)
		h.find("a", "k1", "k2", "k3", "k4", "k5")
		expect.Equal(t, h.runs("a")[0].Cut, cut)
		expect.Equal(t, h.detecting("a"), nil)
		h.advance(time.Second)
		h.reload()
		h.completeAll()
	}
	expect.Equal(t, h.payloadsStarted(), "k1 k2 k3 k4 k5")
	h.untilDetecting("a")
	expect.Equal(t, h.detecting("a").LastGoodRun.AsTime(), began)
	h.find("a", "k1")
	expect.Equal(t, len(h.held()), 1)
}

func TestTenGoodAndTenFailedRunsAreKept(t *testing.T) {
	h := detector(t, "detection_interval=1s")
	for i := range 40 {
		h.untilDetecting("a")
		if i%2 == 0 && i < 26 {
			h.send(h.detecting("a"), &pb.Proposals{Done: true, Error: "no"})
		} else {
			h.find("a")
		}
	}
	h.reload()
	runs := h.runs("a")
	expect.Equal(t, len(runs), 20)
	expect.Equal(t, len(slices.DeleteFunc(runs, func(r *pb.Run) bool { return r.State != detection.Failed })), 10)
}

func TestFailingDetectorBacksOffAndRecovers(t *testing.T) {
	h := detector(t, "detection_interval=1m")
	for _, want := range []time.Duration{2, 4, 8, 16, 32, 32} {
		h.send(h.detecting("a"), &pb.Proposals{Done: true, Error: "no"})
		expect.Equal(t, h.untilDetecting("a"), want*time.Minute)
	}
	h.find("a")
	expect.Equal(t, h.untilDetecting("a"), time.Minute)
}

func TestDetectionThatHangsTimesOut(t *testing.T) {
	h := detector(t)
	h.advance(45*time.Second + timeoutGrace)
	expect.Contains(t, h.runs("a")[0].Error, "timed out after 45s")
	expect.Equal(t, h.detecting("a"), nil)
}

func TestPreviewWorksWhilePausedAndLeavesNoMark(t *testing.T) {
	h := detector(t, "enabled=false")
	expect.Equal(t, h.detecting("a"), nil)
	h.step(func(c *Core) { expect.Must(c.Detect("tester", &pb.DetectRequest{Type: "a", Run: "look"})) })
	h.find("a", "k1", "k1", "k2")
	expect.Equal(t, len(expect.Must(h.core.ShowRun(&pb.ShowRunRequest{Id: "look"})).Proposals), 2)
	expect.Equal(t, h.core.Live(), 0)
	h.setType("a", "enabled=true")
	h.find("a", "k1")
	expect.Equal(t, h.payloadsStarted(), "k1")
}

func TestCancelStopsADetectionAndItsJobs(t *testing.T) {
	h := detector(t)
	d := h.detecting("a")
	h.send(d, &pb.Proposals{}, "k1")
	h.cancel(d.Run)
	h.reload()
	h.send(d, &pb.Proposals{Done: true}, "late")
	expect.Equal(t, h.runs("a")[0].State, detection.Canceled)
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Canceled: 1})
	expect.Equal(t, h.untilDetecting("a"), 30*time.Minute)
}

func TestBadProposalFailsTheRunButNotItsNeighbours(t *testing.T) {
	h := detector(t)
	h.send(h.detecting("a"), &pb.Proposals{Done: true, Proposals: []*pb.Proposal{{Payload: "{"}, {Priority: 7, Tenant: "x"}}})
	expect.Equal(t, h.held()[0].Priority, 7)
	h.completeAll()
	expect.Contains(t, h.runs("a")[0].Error, "proposal 1", "not JSON")
}

func TestARunKeepsTheStartOfItsDetectorsLog(t *testing.T) {
	h := detector(t)
	h.send(h.detecting("a"), &pb.Proposals{Log: []string{strings.Repeat("x", 9999)}})
	h.send(h.detecting("a"), &pb.Proposals{Done: true, Log: slices.Repeat([]string{"why"}, 99)})
	h.reload()
	log := h.runs("a")[0].Log
	expect.Equal(t, fmt.Sprint(len(log), len(log[0]), log[19:]), "21 512 [why … the rest is in the log of the worker w1]")
}

func TestCooldownKeepsAFinishedKeyAway(t *testing.T) {
	h := detector(t, "detection_interval=1m", "dedupe_cooldown=150s")
	for _, want := range []int{1, 0, 0, 1} {
		h.untilDetecting("a")
		h.find("a", "k")
		expect.Equal(t, len(h.completeAll()), want)
		h.reload()
	}
}

func TestDetectionKeepsItsIntervalWhileJobsRun(t *testing.T) {
	h := detector(t, "detection_interval=1m")
	h.find("a", "slow")
	expect.Equal(t, h.untilDetecting("a"), time.Minute)
	h.find("a", "slow", "new")
	expect.Equal(t, h.payloadsStarted(), "slow new")
}

func TestDetectionCanFollowACronSchedule(t *testing.T) {
	h := detector(t, "detection_schedule=30 14 * * *", "detection_time_zone=Europe/Berlin")
	expect.Equal(t, h.untilDetecting("a"), 90*time.Minute)
}

func TestMaxRuntimeCutsTimeoutsAndCancelsWhatRemains(t *testing.T) {
	h := detector(t, "job_type_max_runtime=30s", "global_execution_concurrency=1", "execution_timeout=1h", "retry_limit=3")
	expect.Equal(t, h.detecting("a").Timeout.AsDuration(), 30*time.Second)
	h.advance(10 * time.Second)
	h.find("a", "k1", "k2")
	expect.Equal(t, h.held()[0].Timeout.AsDuration(), 20*time.Second)
	h.reload()
	h.advance(20 * time.Second)
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Canceled: 2})
	expect.Contains(t, h.job(h.held()[0].Job).Status.Error, "job_type_max_runtime (30s)")
	expect.Equal(t, h.runs("a")[0].State, detection.Failed)
}

func grouped(t *testing.T, intervals map[string]string) *harness {
	h := newHarness(t)
	for name, interval := range intervals {
		h.setType(name, "exclusive_group=g", "detection_interval="+interval)
	}
	h.join("w1", 10, "c+", "a+", "b+")
	return h
}

func TestGroupTakesWholeRunsInAlphabeticalOrderAndSkipsWhatIsNotDue(t *testing.T) {
	h := grouped(t, map[string]string{"a": "1s", "b": "1h", "c": "1s"})
	for _, typeName := range []string{"a", "b", "c", "a", "c", "a"} {
		expect.Equal(t, len(h.workers["w1"].detections), 1)
		h.find(typeName, "k1", "k2")
		for range 2 {
			h.advance(time.Second)
			h.reload()
			expect.Equal(t, len(h.held())+len(h.workers["w1"].detections), 1)
			h.complete(h.held()[0].Job)
		}
	}
}

func TestSlowTypeCannotStarveItsGroup(t *testing.T) {
	h := grouped(t, map[string]string{"a": "1s", "b": "1s", "c": "1s"})
	h.find("a", "never-ends")
	h.submit("b", &pb.NewJob{Id: "by-hand"})
	expect.Contains(t, h.why("by-hand"), "turn of a", "exclusive_group g", "in 30m")
	expect.Equal(t, h.untilDetecting("b"), 30*time.Minute)
	expect.Equal(t, len(h.runs("c")), 0)
}

func TestJobsSubmittedByHandTakeTurnsInAGroupToo(t *testing.T) {
	h := newHarness(t)
	for _, name := range []string{"a", "b"} {
		h.setType(name, "exclusive_group=g")
		h.submitMany(name, name, 3, &pb.NewJob{})
	}
	h.submit("a", &pb.NewJob{Id: "a4"}, &pb.NewJob{Id: "a5"})
	h.join("w1", 10, "a", "b")
	expect.Equal(t, strings.Join(h.completeAll(), " "), "a1 b1 a2 b2 a3 b3 a4 a5")
}

func TestPausedHolderGivesUpTheTurn(t *testing.T) {
	h := grouped(t, map[string]string{"a": "1h", "b": "1h", "c": "1h"})
	h.find("a", "k1", "k2")
	h.setType("a", "enabled=false")
	expect.Equal(t, h.detecting("b"), nil)
	h.completeAll()
	h.find("b")
	h.find("c")
	h.setType("a", "enabled=true")
	expect.Equal(t, h.payloadsStarted(), "k1 k2")
}

func TestRunWithWorkLeftUndoneIsNotGood(t *testing.T) {
	for state, end := range map[pb.RunState]func(*harness, string){
		detection.Failed: (*harness).fail, detection.Canceled: func(h *harness, id string) { h.cancel(id) },
	} {
		h := detector(t)
		h.find("a", "k")
		end(h, h.held()[0].Job)
		expect.Equal(t, h.runs("a")[0].State, state)
		h.untilDetecting("a")
		expect.Equal(t, h.detecting("a").LastGoodRun, nil)
	}
}

func TestAJobThatCannotStartDoesNotKeepItsGroupsTurn(t *testing.T) {
	for name, test := range map[string]struct {
		job   *pb.NewJob
		setUp func(*harness)
	}{
		"no worker has the GPUs":   {job: sized("", 0, 8)},
		"too few workers":          {job: sized("", 2, 0)},
		"no worker has the memory": {job: &pb.NewJob{Memory: new(uint64(1 << 30))}},
		"its quota was lowered":    {sized("", 0, 1), func(h *harness) { h.setType("a", "max_gpus=0") }},
		"a service has the GPU":    {sized("", 0, 1), func(h *harness) { h.submit("s", sized("holder", 0, 1)) }},
		"a long job has the GPU":   {sized("", 0, 1), func(h *harness) { h.submit("other", sized("holder", 0, 1)) }},
		"its tenant is at its limit": {&pb.NewJob{Tenant: "x"}, func(h *harness) {
			h.setTenant("x", "max_running=1")
			h.submit("other", &pb.NewJob{Id: "holder", Tenant: "x"})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t)
			h.descriptors["s"] = &pb.Descriptor{Service: true}
			hello := &pb.Hello{Slots: 4, ServiceSlots: 1, Gangs: true, Gpus: []string{"0"}}
			for _, name := range []string{"a", "b", "s", "other"} {
				hello.Capabilities = append(hello.Capabilities, &pb.Capability{Type: name, Execute: true})
			}
			h.joinWith("w1", hello)
			h.setType("a", "exclusive_group=g", "enabled=false")
			h.setType("b", "exclusive_group=g")
			h.submit("a", test.job)
			if test.setUp != nil {
				test.setUp(h)
			}
			h.setType("a", "enabled=true")
			h.submitMany("b", "b", 3, &pb.NewJob{})
			for _, id := range []string{"b1", "b2", "b3"} {
				h.complete(id)
			}
		})
	}
}

func TestARunWhoseJobsCannotStartGivesUpTheTurn(t *testing.T) {
	h := grouped(t, map[string]string{"a": "1s", "b": "1h", "c": "1h"})
	h.setType("a", "gpus=1")
	h.find("a", "k")
	h.find("b")
	h.find("c")
	h.advance(time.Minute)
	h.submit("b", &pb.NewJob{Id: "by-hand"})
	h.wantHeld("by-hand")
}

func TestATypeThatOnlyLacksRoomGetsItsGroupsTurnInTheEnd(t *testing.T) {
	h := newHarness(t)
	h.setQueue("starvation_threshold=1m")
	h.join("wa", 1, "a")
	h.join("wb", 1, "b", "other")
	h.submitMany("other", "o", 200, &pb.NewJob{Tenant: "other"})
	for _, name := range []string{"a", "b"} {
		h.setType(name, "exclusive_group=g")
	}
	h.submitMany("a", "a", 200, &pb.NewJob{})
	h.submit("b", &pb.NewJob{Id: "b"})
	if rounds := h.churn(70, "b"); rounds < 0 {
		t.Fatal(h.why("b"))
	}
}

func TestCooldownIsOnlyForJobsThatHadATry(t *testing.T) {
	h := detector(t, "exclusive_group=g", "detection_interval=5m", "dedupe_cooldown=6h")
	var left []string
	for i := range 100 {
		left = append(left, fmt.Sprint("volume", i))
	}
	for range 6 * 15 {
		if h.detecting("a") != nil {
			h.find("a", left...)
		}
		h.advance(4 * time.Minute)
		for _, s := range h.held() {
			if h.state(s.Job) == jobs.Running {
				left = ordered.Without(left, strings.Trim(s.Payload, `"`))
			}
			h.complete(s.Job)
		}
	}
	// Each run of 30 minutes does six or seven, and cuts one short.
	expect.Equal(t, 100-len(left) >= 60, true)
}

func TestTheLastGoodRunNeverPassesWorkThatIsNotDone(t *testing.T) {
	lastGood := func(h *harness) time.Time {
		h.untilDetecting("a")
		return h.detecting("a").LastGoodRun.AsTime()
	}
	never := (*timestamppb.Timestamp)(nil).AsTime()
	for name, test := range map[string]struct {
		// before leaves the work "k" open, and after ends it while a later run has come and gone.
		before, after func(*harness)
		good          bool
	}{
		"an earlier run's job fails":     {func(h *harness) { h.find("a", "k") }, func(h *harness) { h.fail(h.held()[0].Job) }, false},
		"an earlier run is canceled":     {func(h *harness) { h.find("a", "k") }, func(h *harness) { h.cancel(h.runs("a")[1].Id) }, false},
		"an earlier run's job completes": {func(h *harness) { h.find("a", "k") }, func(h *harness) { h.completeAll() }, true},
		"a job by hand has the key": {func(h *harness) {
			h.submit("a", &pb.NewJob{Id: "j", DedupeKey: "k"})
			h.find("a", "k")
		}, func(h *harness) { h.fail("j") }, false},
		"a job that failed is cooling down": {func(h *harness) {
			h.setType("a", "dedupe_cooldown=1h")
			h.find("a", "k")
			h.fail(h.held()[0].Job)
		}, func(*harness) {}, false},
	} {
		t.Run(name, func(t *testing.T) {
			h := detector(t, "detection_interval=1m")
			test.before(h)
			h.reload()
			expect.Equal(t, lastGood(h), never)
			second := h.now
			h.find("a", "k")
			expect.Equal(t, expect.Must(h.core.ShowType("a")).LastGoodRun, nil)
			h.reload()
			test.after(h)
			expect.Equal(t, lastGood(h), map[bool]time.Time{true: second, false: never}[test.good])
		})
	}
}

func TestARunIsNotGoodIfAJobThatItPassedOverFailsBeforeItEnds(t *testing.T) {
	for _, stillDetecting := range []bool{true, false} {
		h := detector(t, "detection_interval=1m")
		h.find("a", "k")
		h.untilDetecting("a")
		h.send(h.detecting("a"), &pb.Proposals{Done: !stillDetecting}, "k", "new")
		h.fail(h.held()[0].Job)
		if stillDetecting {
			h.find("a")
		}
		h.completeAll()
		h.untilDetecting("a")
		expect.Equal(t, h.detecting("a").LastGoodRun, nil)
	}
}

func TestLargeJobsAtTheHeadOfEachTypeDoNotKeepAGroupIdle(t *testing.T) {
	h := newHarness(t)
	h.joinWith("w1", &pb.Hello{Slots: 4, Gpus: []string{"0", "1"}, Capabilities: []*pb.Capability{{Type: "a", Execute: true}, {Type: "b", Execute: true}, {Type: "other", Execute: true}}})
	h.submit("other", sized("long", 0, 1))
	h.step(func(c *Core) {
		for _, name := range []string{"a", "b"} {
			expect.Must(c.SetType("tester", changesOf(name, []string{"exclusive_group=g"})))
			expect.Must(c.Submit("tester", ofType(name, sized("large-"+name, 0, 2), sized("small-"+name, 0, 0))))
		}
	})
	h.complete("small-a")
	h.complete("small-b")
	expect.Equal(t, h.catchUp(), 0)
	expect.Equal(t, strings.Join(h.completeAll(), " "), "long large-a large-b")
}

func TestAGroupDoesNotWaitForAJobThatItsOwnTenantKeepsOutranking(t *testing.T) {
	h := newHarness(t)
	h.setQueue("starvation_threshold=10s")
	h.join("wa", 1, "a")
	h.join("wb", 1, "b", "other")
	h.submitMany("other", "o", 200, &pb.NewJob{Priority: 1000})
	for _, name := range []string{"a", "b"} {
		h.setType(name, "exclusive_group=g")
		h.submitMany(name, name, 200, &pb.NewJob{})
	}
	h.work(time.Minute, map[string]time.Duration{"": time.Second})
	h.wantState("a40", jobs.Completed)
}
