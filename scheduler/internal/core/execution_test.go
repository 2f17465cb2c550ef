package core

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// withJob has a worker w1 that holds the job "j" of the type "a".
func withJob(t *testing.T, policy ...string) *harness {
	h := newHarness(t)
	h.setType("a", policy...)
	h.join("w1", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	return h
}

func TestRepeatedSubmitMakesNoJobEvenAfterTheFirstHasEnded(t *testing.T) {
	h := withJob(t)
	h.complete("j")
	h.archive()
	h.reload()
	expect.Equal(t, len(h.submit("a", &pb.NewJob{Id: "j"}).Duplicates), 1)
	h.wantHeld("")
}

func TestDedupeKeyHoldsOnlyWhileItsJobIsLive(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 5, "a", "b")
	reply := h.submit("a", &pb.NewJob{Id: "first", DedupeKey: "ключ"}, &pb.NewJob{Id: "second", DedupeKey: "ключ"})
	expect.Equal(t, strings.Join(reply.Ids, " "), "first first")
	h.submit("b", &pb.NewJob{Id: "other-type", DedupeKey: "ключ"})
	h.complete("first")
	h.submit("a", &pb.NewJob{Id: "third", DedupeKey: "ключ"})
	h.wantHeld("other-type third")
}

func TestUnknownTypeIsAcceptedWithANearName(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "resize")
	expect.Contains(t, h.submit("resise", &pb.NewJob{Id: "j"}).Warnings["resise"], `did you mean "resize"`)
	h.join("w2", 1, "resise")
	h.wantHeld("j")
}

func TestMisspelledTypeGoesWithItsLastJob(t *testing.T) {
	h := newHarness(t)
	h.submit("typo", &pb.NewJob{Id: "j"})
	h.cancel("j")
	h.advance(25 * time.Hour)
	expect.Equal(t, len(h.core.ListTypes(&pb.PageRequest{}).Types), 0)
}

func TestFullBacklogRefusesTheWholeBatchButNotARepeat(t *testing.T) {
	h := newHarness(t)
	h.setQueue("max_backlog=2")
	h.submit("a", &pb.NewJob{Id: "j"})
	h.step(func(c *Core) {
		_, err := c.Submit("tester", []*pb.NewJob{{Type: "a"}, {Type: "b"}})
		expect.Equal(t, errors.Is(err, api.ErrFull), true)
	})
	expect.Equal(t, h.core.Live(), 1)
	h.submit("a", &pb.NewJob{})
	h.submit("a", &pb.NewJob{Id: "j"})
}

func TestDelayAndTimeHoldAJobBackThroughAReload(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 2, "a")
	h.submit("a", &pb.NewJob{Id: "delayed", Delay: durationpb.New(time.Minute)}, &pb.NewJob{Id: "timed", At: timestamppb.New(h.now.Add(time.Hour))})
	h.reload()
	h.advance(time.Minute - 1)
	h.wantHeld("")
	h.advance(1)
	h.wantHeld("delayed")
	h.advance(59 * time.Minute)
	h.wantHeld("delayed timed")
}

func TestWorkerWithMostFreeSlotsGetsTheJob(t *testing.T) {
	h := newHarness(t)
	h.join("small", 2, "a")
	h.join("large", 4, "a", "b")
	h.submitMany("a", "j", 4, &pb.NewJob{})
	var workers []string
	for _, s := range h.held() {
		workers = append(workers, s.worker)
	}
	expect.Equal(t, strings.Join(workers, " "), "large large small large")
}

func TestExecuteRequestCarriesConfigAndContext(t *testing.T) {
	h := newHarness(t)
	h.descriptors["a"] = descriptorWith(1, &pb.Field{Name: "size", Type: pb.FieldType_FIELD_TYPE_BYTES, DefaultValue: `"1KiB"`})
	h.join("w1", 1, "a")
	h.setQueue("context.master=db:9333")
	h.submit("a", &pb.NewJob{Id: "j"})
	expect.Equal(t, h.holding("j").request.Config, `{"size":1024}`)
	expect.Equal(t, h.holding("j").request.Context["master"], "db:9333")
}

func TestAtCapacityMovesTheJobAtNoCost(t *testing.T) {
	h := withJob(t, "rate_limit=1/1h")
	h.join("w2", 1, "a")
	h.report(h.holding("j"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_AT_CAPACITY})
	expect.Equal(t, h.holding("j").worker, "w2")
	expect.Equal(t, h.holding("j").Attempt, 1)
}

func TestUnacceptedJobMovesAtNoCost(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "max_interruptions=0")
	h.join("deaf", 9, "a").deaf = true
	h.join("w2", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	h.advance(10 * time.Second)
	s := h.holding("j")
	expect.Equal(t, s.worker, "w2")
	expect.Equal(t, s.Attempt, 1)
	expect.Equal(t, s.AcceptFirst, true)
}

func TestAcceptanceIsNotDueWhileAWorkersLinkIsCongested(t *testing.T) {
	h := newHarness(t)
	slow := h.join("slow", 9, "a")
	slow.deaf, slow.congested = true, true
	h.join("w2", 1, "a")
	h.submit("a", &pb.NewJob{Id: "j"})
	h.advance(time.Minute)
	expect.Equal(t, len(h.workers["w2"].jobs), 0)
	slow.congested = false
	h.advance(10 * time.Second)
	expect.Equal(t, h.holding("j").worker, "w2")
}

func TestRetriesBackOffAndThenTheJobStaysFailed(t *testing.T) {
	h := withJob(t, "retry_limit=4", "retry_backoff=10s", "retry_backoff_max=30s")
	for _, most := range []time.Duration{10 * time.Second, 20 * time.Second, 30 * time.Second, 30 * time.Second} {
		h.fail("j")
		h.advance(most*3/4 - 1)
		h.wantHeld("")
		h.advance(most/4 + 1)
	}
	h.fail("j")
	h.wantState("j", jobs.Failed)
	expect.Equal(t, len(h.job("j").Status.Attempts), 5)

	h.archive()
	expect.Equal(t, len(h.retry("j").Refused), 0)
	expect.Equal(t, h.holding("j").Attempt, 6)
	h.fail("j")
	h.wantState("j", jobs.Pending)
}

func TestRepeatedRetryRequestDoesNotRunTheJobAgain(t *testing.T) {
	h := withJob(t)
	h.fail("j")
	h.retryAs("request", "j")
	h.fail("j")
	expect.Equal(t, len(h.retryAs("request", "j").Refused), 0)
	h.wantState("j", jobs.Failed)
}

func TestSnoozeSpendsNoRetryAndAbortSpendsAll(t *testing.T) {
	h := withJob(t, "retry_limit=3")
	h.report(h.holding("j"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_SNOOZED, Snooze: durationpb.New(time.Minute)})
	h.advance(time.Minute)
	expect.Equal(t, h.holding("j").Attempt, 1)
	h.report(h.holding("j"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_ABORTED})
	h.wantState("j", jobs.Failed)
}

func TestCanceledJobIsNeverRetriedAndKeepsItsSlotUntilTheHandlerReturns(t *testing.T) {
	h := withJob(t, "retry_limit=5", "retry_backoff=0")
	h.submit("a", &pb.NewJob{Id: "next"})
	h.cancel("j")
	expect.Equal(t, h.workers["w1"].recalled[h.holding("j").Token], true)
	h.reload()
	h.advance(time.Minute)
	h.wantHeld("j")
	h.fail("j")
	h.wantState("j", jobs.Canceled)
	h.complete("next")
	refused := h.cancel("j", "next").Refused
	expect.Equal(t, refused["j"], nil)
	expect.Contains(t, refused["next"].Message, "already ended")
}

func TestTimeoutIsEnforcedForAWorkerThatDoesNot(t *testing.T) {
	h := withJob(t, "execution_timeout=1m")
	expect.Equal(t, h.holding("j").Timeout.AsDuration(), time.Minute)
	h.advance(time.Minute + settings.DefaultStopTimeout + timeoutGrace)
	h.wantState("j", jobs.Failed)
	expect.Equal(t, h.job("j").Status.Error, "timed out after 1m")
}

func TestLongJobOfALostWorkerRunsAgainWithinTheTimeoutUntilItIsStale(t *testing.T) {
	h := withJob(t, "max_interruptions=1")
	h.advance(5 * time.Hour)
	first := h.holding("j")
	h.join("w2", 1, "a")
	h.workers["w1"].silent = true
	h.advance(testTimeout)
	expect.Equal(t, h.holding("j").worker, "w2")

	h.report(first, &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED})
	h.accept("j", nil)
	h.wantState("j", jobs.Running)
	h.workers["w2"].silent = true
	h.advance(testTimeout)
	h.wantState("j", jobs.Stale)
}

func TestRestartedWorkerLosesItsJobsAtOnce(t *testing.T) {
	h := withJob(t)
	h.accept("j", nil)
	old := h.workers["w1"]
	h.join("w1", 1, "a")
	h.advance(0)
	expect.Equal(t, h.holding("j").Attempt, 2)
	h.step(func(c *Core) {
		_, err := c.Hello(old.name(), old.hello, wire.Binary)
		expect.Equal(t, errors.Is(err, api.ErrConflict), true)
	})
}

func TestJobIsStaleOnlyAfterItHasReportedProgress(t *testing.T) {
	h := withJob(t, "progress_timeout=1m")
	h.advance(time.Hour)
	h.accept("j", &pb.Progress{Percent: 10, Sequence: 1})
	h.advance(50 * time.Second)
	h.accept("j", &pb.Progress{Percent: 10, Sequence: 2})
	h.advance(50 * time.Second)
	h.wantState("j", jobs.Running)
	h.accept("j", &pb.Progress{Percent: 10, Sequence: 2})
	h.advance(10 * time.Second)
	h.wantState("j", jobs.Stale)
}

func TestOwnerThatWasDeafBlamesNobody(t *testing.T) {
	h := withJob(t)
	h.accept("j", nil)
	h.now = h.now.Add(time.Hour)
	h.step(func(c *Core) {
		c.Excuse()
		c.TimeOut(h.now)
	})
	h.advance(time.Minute)
	expect.Equal(t, len(h.started), 1)
}

func TestDispatchThatACrashSwallowedIsRepeatedAtTheHello(t *testing.T) {
	h := withJob(t)
	clear(h.workers["w1"].jobs)
	h.reload()
	h.advance(0)
	expect.Equal(t, h.holding("j").Attempt, 1)
}

func TestGoodbyeHandsJobsBackAtNoCost(t *testing.T) {
	h := withJob(t, "max_interruptions=0")
	h.accept("j", nil)
	w := h.workers["w1"]
	delete(h.workers, "w1")
	h.step(func(c *Core) { c.Complete(1, w.name(), &pb.Completions{Goodbye: w.hello.Instance}) })
	h.join("w2", 1, "a")
	expect.Equal(t, h.holding("j").Attempt, 1)
}

func TestCompletedJobsNeverPushOutFailedOnes(t *testing.T) {
	h := withJob(t)
	h.setQueue("max_finished=3")
	h.fail("j")
	h.submitMany("a", "ok", 10, &pb.NewJob{})
	h.completeAll()
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Completed: 2, jobs.Failed: 1})
	h.wantState("ok10", jobs.Completed)

	h.workers["w1"].silent = true
	h.advance(24 * time.Hour)
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Failed: 1})
	h.advance(6 * 24 * time.Hour)
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{})
}

func TestListPagesThroughARareFilter(t *testing.T) {
	h := newHarness(t)
	h.submit("a", &pb.NewJob{Id: "rare", Tenant: "rare"})
	h.submitMany("a", "j", listVisits+10, &pb.NewJob{})
	request := &pb.ListJobsRequest{Tenant: new("rare")}
	jobs, cursor := h.core.ListJobs(request, false)
	expect.Equal(t, len(jobs), 0)
	request.Cursor = cursor
	jobs, cursor = h.core.ListJobs(request, false)
	expect.Equal(t, jobs[0].Job.Spec.Id, "rare")
	expect.Equal(t, cursor, 0)
}

func TestSweepOfALargeBacklogTakesManyStepsAndLosesNothing(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a")
	h.submitMany("a", "j", 300, &pb.NewJob{Payload: wire.Quote(strings.Repeat("x", 10_000))})
	h.sweep()
	for i := 0; h.sweepEnd == 0; i++ {
		h.complete(h.held()[0].Job)
		expect.Equal(t, h.sweepEnd == 0 || i > 2, true)
	}
	h.archive()
	h.updateView()
	h.trim(1)
	before := h.core.jobs.Counts
	h.reload()
	expect.Equal(t, h.core.jobs.Counts.Live(), before.Live())
	expect.Equal(t, len(h.completeAll())+before.Finished(), 300)
}

func TestFailedJobsNeverPushOutTheNewestCompletedOnes(t *testing.T) {
	h := withJob(t)
	h.setQueue("max_finished=10")
	h.submitMany("a", "bad", 30, &pb.NewJob{})
	for range 31 {
		h.fail(h.held()[0].Job)
	}
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Failed: 10})
	for range 3 {
		h.submit("a", &pb.NewJob{Id: "once"})
		h.completeAll()
		h.step(func(c *Core) { c.Shed(0.1) })
	}
	expect.Equal(t, len(h.started), 32)
	h.submitMany("a", "ok", 30, &pb.NewJob{})
	h.completeAll()
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Completed: 5, jobs.Failed: 5})
}

func TestAPipelineThatHasJustCompletedIsKeptThoughItIsOverHalfOfWhatIsKept(t *testing.T) {
	h := withJob(t)
	h.setQueue("max_finished=10")
	h.submitMany("a", "bad", 10, &pb.NewJob{})
	for range 11 {
		h.fail(h.held()[0].Job)
	}
	p := &pb.NewPipeline{Id: "p"}
	for i := range 7 {
		p.Steps = append(p.Steps, &pb.NewStep{Name: fmt.Sprint("s", i), Type: "a"})
	}
	h.step(func(c *Core) { expect.Must(submitPipeline(c, p)) })
	h.completeAll()
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Completed: 7, jobs.Failed: 3})
}
