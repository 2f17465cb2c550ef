package core

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/step"
)

func TestABatchsMaxRunningHoldsBackOnlyItsOwnJobsAndChangesAtOnce(t *testing.T) {
	h := newHarness(t)
	h.submit("unoffered", &pb.NewJob{Batch: "b"})
	h.submitMany("a", "b", 3*step.Slice, &pb.NewJob{Batch: "b"})
	h.submit("a", &pb.NewJob{Id: "other"})
	h.setBatch("b", "max_running=2")
	h.join("w1", 5, "a")
	h.catchUp()
	h.wantHeld("b1 b2 other")
	expect.Contains(t, h.why("b3"), "2 jobs are running in the batch b", "`muster batch set b max_running=N`")
	h.reload()
	h.setBatch("b", "max_running=3")
	h.wantHeld("b1 b2 other b3")
}

func TestABatchKeepsItsCountsAndErrorsAfterItsJobsAndThenGoes(t *testing.T) {
	h := newHarness(t)
	h.setQueue("retention=1s", "failed_retention=1s")
	h.join("w1", 4, "a")
	h.submitMany("a", "j", 4, &pb.NewJob{Batch: "b"})
	for id, failure := range map[string]string{"j1": "row 17 is bad", "j2": "row 2 is bad", "j3": "exit status 1:\ntrace\nno disk"} {
		h.report(h.holding(id), &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: failure})
	}
	h.complete("j4")
	h.advance(time.Minute)
	h.sweep()
	h.archive()
	h.updateView()
	h.trim(1)
	h.reload()
	expect.Equal(t, h.core.Kept(), 0)
	expect.Contains(t, string(wire.Readable(h.batch("b"))), `"completed":1,"failed":3`, `"forgotten":4`,
		`[{"error":"row * is bad","jobs":2},{"error":"exit status 1: no disk","jobs":1}]`)
	h.now = h.now.Add(31 * 24 * time.Hour)
	h.step(func(*Core) {})
	h.reload()
	_, err := h.core.ShowBatch(Asker{}, &pb.BatchRequest{Name: "b"})
	expect.Error(t, err, api.ErrNotFound)
}

func TestWhatIsStoredOfEndedBatchesIsBounded(t *testing.T) {
	h := newHarness(t)
	h.core.config.BatchBytes = 1000
	for i := range 200 {
		h.now = h.now.Add(time.Second)
		h.step(func(c *Core) { expect.Must(c.OpenBatch("tester", &pb.BatchRequest{Name: fmt.Sprint("b", i)})) })
	}
	var names []string
	for request := (&pb.ListBatchesRequest{Limit: 7}); ; {
		page := expect.Must(h.core.ListBatches(Asker{}, request))
		for _, b := range page.Batches {
			names = append(names, b.Name)
		}
		if request.Cursor = page.Cursor; page.Cursor == "" {
			break
		}
	}
	expect.Equal(t, len(names) > 7 && len(names) < 40 && names[0] == "b199" && len(slices.Compact(names)) == len(names), true)
}

func TestABatchThatIsBeingFilledHasNotEnded(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a")
	h.step(func(c *Core) { expect.Must(c.OpenBatch("tester", &pb.BatchRequest{Name: "b", Filling: true})) })
	h.advance(fillingPatience / 2)
	h.submit("a", &pb.NewJob{Id: "j", Batch: "b"})
	h.complete("j")
	h.advance(fillingPatience - time.Second)
	h.reload()
	expect.Equal(t, h.batch("b").State, jobs.Running)
	h.advance(time.Second + fillingSlack)
	expect.Equal(t, h.batch("b").State, jobs.Completed)
}

func (h *harness) fill(name string, expected uint32) {
	h.step(func(c *Core) {
		expect.Must(c.OpenBatch("tester", &pb.BatchRequest{Name: name, Filling: true, Expected: expected}))
	})
}

func TestABatchWhoseSubmitWasCutShortFailsUntilTheRestHaveJoined(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a")
	h.fill("b", 2)
	h.submit("a", &pb.NewJob{Id: "j1", Batch: "b"})
	h.complete("j1")
	h.advance(2 * fillingPatience)
	h.reload()
	expect.Equal(t, h.batch("b").State, jobs.Failed)
	expect.Contains(t, h.batch("b").Stopped, "only 1 of the 2 jobs")
	h.submit("a", &pb.NewJob{Id: "j2", Batch: "b"})
	h.complete("j2")
	expect.Equal(t, h.batch("b").State, jobs.Completed)
}

func TestCancelStopsASubmitThatIsWaitingForRoom(t *testing.T) {
	h := newHarness(t)
	submit := func() (err error) {
		h.step(func(c *Core) { _, err = c.Submit("tester", []*pb.NewJob{{Type: "a", Batch: "b"}}) })
		return err
	}
	h.setQueue("max_backlog=1")
	h.fill("b", 3)
	expect.NoError(t, submit())
	for range 5 {
		h.advance(fillingPatience / 2)
		expect.Error(t, submit(), api.ErrFull)
	}
	h.step(func(c *Core) { _, _, _ = c.CancelBatch(Asker{Caller: "tester"}, &pb.BatchRequest{Name: "b"}, false) })
	h.reload()
	expect.Error(t, submit(), api.ErrConflict, "was canceled")
	expect.Equal(t, h.batch("b").State, jobs.Canceled)
	h.fill("b", 3)
	expect.NoError(t, submit())
}

func TestJobsThatMaxFailuresCanceledAreKeptAsLongAsTheFailures(t *testing.T) {
	h := newHarness(t)
	h.setQueue("retention=1s")
	h.submitMany("a", "j", 2, &pb.NewJob{Batch: "b"})
	h.setBatch("b", "max_failures=0")
	h.join("w1", 1, "a")
	h.fail("j1")
	expect.Contains(t, h.submit("a", &pb.NewJob{Id: "late", Batch: "b"}).Warnings["a"], "canceled at once")
	h.advance(time.Minute)
	expect.Equal(t, len(h.retry("j1", "j2", "late").Refused), 0)
}

func TestCancelOfALargeBatchOutlastsATakeoverAndSparesLaterJobs(t *testing.T) {
	const n = 3 * step.Slice
	h := newHarness(t)
	h.submitMany("a", "j", n, &pb.NewJob{Batch: "b"})
	h.step(func(c *Core) {
		_, done, _ := c.CancelBatch(Asker{Caller: "tester"}, &pb.BatchRequest{Name: "b"}, false)
		expect.Equal(t, done, false)
		expect.Must(c.Submit("tester", ofType("a", &pb.NewJob{Id: "later", Batch: "b"})))
	})
	h.reload()
	h.join("w1", 2, "a")
	h.catchUp()
	expect.Equal(t, len(h.started), 1)
	h.wantHeld("later")
	expect.Equal(t, h.batch("b").Jobs.Canceled, n)
}

func TestARunIsABatch(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a+")
	run := h.runs("a")[0].Id
	expect.Equal(t, h.batch(run).State, jobs.Running)
	h.find("a", "x", "y", "z")
	h.setBatch(run, "max_failures=0")
	h.fail(h.held()[0].Job)
	expect.Contains(t, string(wire.Readable(h.batch("run:"+run))), `"kind":"run","state":"failed"`, `"failed":1,"canceled":2`)
}

func TestANameMeansTheCallersOwnBatchBeforeAnothers(t *testing.T) {
	h := newShared(t)
	h.step(func(c *Core) {
		expect.Must(c.Submit("sub1", []*pb.NewJob{{Type: "a", Batch: "release"}}))
		expect.Must(submitPipeline(c, &pb.NewPipeline{Id: "release", Steps: []*pb.NewStep{{Name: "s", Type: "a"}}}))
	})
	for caller, want := range map[string]pb.BatchKind{"tester": jobs.Pipeline, "sub1": jobs.Named} {
		expect.Equal(t, expect.Must(h.core.ShowBatch(Asker{Caller: caller}, &pb.BatchRequest{Name: "release"})).Kind, want)
	}
}

func TestAPipelineThatReusesAnIDKeepsItsSettingsThroughATakeover(t *testing.T) {
	h := newHarness(t)
	h.setQueue("retention=1s")
	h.join("w1", 1, "a")
	submit := func() {
		h.step(func(c *Core) {
			expect.Must(submitPipeline(c, &pb.NewPipeline{Id: "p", Steps: []*pb.NewStep{{Name: "s", Type: "a"}}}))
		})
	}
	// This one keeps the failure of the first pipeline in history, after its retry.
	h.submit("a", &pb.NewJob{Id: "older"})
	h.fail("older")
	submit()
	h.fail("p.s")
	h.retry("p.s")
	h.complete("p.s")
	h.advance(time.Minute)
	submit()
	h.setBatch("p", "max_running=3")
	h.reload()
	expect.Equal(t, h.batch("p").MaxRunning, 3)
}
