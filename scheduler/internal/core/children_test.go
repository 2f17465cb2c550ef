package core

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/step"
)

func parentOf(t *testing.T, slots uint32, children ...string) *harness {
	h := newHarness(t)
	h.spawns = []string{"a", "b"}
	h.joinWith("w1", &pb.Hello{Slots: slots, ListsNeeds: true, Capabilities: []*pb.Capability{{Type: "a", Execute: true}, {Type: "b", Execute: true}}})
	if h.submit("a", &pb.NewJob{Id: "p"}); len(children) > 0 {
		h.spawn("p", children...)
	}
	return h
}

func numbered(n int, more ...string) (children []string) {
	for i := range n {
		children = append(children, fmt.Sprint("c", i, " b"))
	}
	return append(children, more...)
}

// completeTogether completes all that is held, in one step.
func (h *harness) completeTogether() {
	reports := &pb.Reports{}
	for _, s := range h.held() {
		reports.Completions = append(reports.Completions, &pb.Completion{Token: s.Token, Outcome: pb.Outcome_OUTCOME_COMPLETED, Result: wire.Quote(s.Job)})
	}
	clear(h.workers["w1"].jobs)
	h.step(func(c *Core) { c.Progress(h.workers["w1"].name(), reports) })
	h.catchUp()
}

func TestACleanupRunsAgainWhenWhatItFollowedIsRetried(t *testing.T) {
	h := parentOf(t, 2, "c b", "tidy b always")
	h.fail("p.c")
	h.report(h.holding("p.tidy"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, Result: `"without c"`})
	h.wantState("p", jobs.Failed)
	h.retry("p")
	h.wantHeld("p.c")
	expect.Equal(t, fmt.Sprint(h.completeAll()), "[p.c p.tidy]")
	expect.Equal(t, h.job("p").Status.Result, `"p.tidy"`)
}

func TestAThenChildForFailuresIsSkippedAndLeavesTheParentsOwnResult(t *testing.T) {
	h := parentOf(t, 2, "c b", "alert b failed")
	h.complete("p.c")
	h.wantState("p", jobs.Completed)
	expect.Equal(t, h.job("p").Status.Result, `"own"`)
	expect.Equal(t, h.batch("p").State, jobs.Completed)
	expect.Contains(t, h.retry("p.alert").Refused["p.alert"].Message, "was skipped")
}

func TestCancelGoesDownATreeAndARetryAtAnyLevelComesBackUp(t *testing.T) {
	h := parentOf(t, 2, "c a", "join b then")
	h.spawn("p.c", "x b", "y b")
	h.complete("p.c.x")
	h.cancel("p")
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Completed: 1, jobs.Canceled: 4})
	h.report(h.holding("p.c.y"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED})
	h.archive()
	h.reload()
	expect.Equal(t, len(h.retry("p.c.y").Refused), 0)
	expect.Equal(t, fmt.Sprint(h.completeAll()), "[p.c.y p.join]")
	h.wantState("p", jobs.Completed)
}

func TestChildrenThatCannotAllBeMadeFailTheirParentAndNoneIs(t *testing.T) {
	for want, before := range map[string]func(*harness){
		"max_backlog":                    func(h *harness) { h.setQueue("max_backlog=2") },
		"already a job with the id p.c1": func(h *harness) { h.submit("other", &pb.NewJob{Id: "p.c1"}) },
		"can never fit a quota":          func(h *harness) { h.setType("b", "gpus=2", "max_gpus=1") },
		"admin old is not":               func(h *harness) { h.core.config.OlderAdmin = func() string { return "old" } },
	} {
		h := parentOf(t, 1)
		before(h)
		h.spawn("p", numbered(2)...)
		h.wantState("p", jobs.Failed)
		expect.Contains(t, h.job("p").Status.Error, "no child was made", want)
		expect.Equal(t, h.core.jobs.ByID("p.c0"), nil)
	}
}

func TestChildrenGoOnlySoDeep(t *testing.T) {
	h, id := parentOf(t, 1), "p"
	for range limits.Generations {
		h.spawn(id, "c a")
		id += ".c"
	}
	h.spawn(id, "c a")
	expect.Contains(t, h.job(id).Status.Error, "only 10 deep")
	h.wantState("p", jobs.Failed)
}

func TestChildrenSentAheadAreReadAgainByANewOwner(t *testing.T) {
	h := parentOf(t, 1)
	s, w := h.holding("p"), h.workers["w1"].name()
	stream := []*pb.Completions{
		{},
		{Spawns: []*pb.Spawn{{Token: s.Token, Children: []*pb.Child{{Name: "x", Type: "b"}}}}},
		{Spawns: []*pb.Spawn{{Token: s.Token, Children: []*pb.Child{{Name: "x", Type: "b"}}}}},
		{Spawns: []*pb.Spawn{{Token: s.Token, Offset: 1, Children: []*pb.Child{{Name: "y", Type: "b"}}}}},
		{Completions: []*pb.Completion{{Token: s.Token, Outcome: pb.Outcome_OUTCOME_SPAWNED, ChildrenSent: 2}}},
	}
	readThrough := func(last int) {
		for sequence := h.core.CompletionsRead() + 1; sequence <= uint64(last); sequence++ {
			h.step(func(c *Core) { c.Complete(sequence, w, proto.CloneOf(stream[sequence-1])) })
		}
	}
	readThrough(4)
	expect.Equal(t, h.counters.Completion, 1)
	expect.Equal(t, h.core.jobs.Len(), 1)
	h.load()
	readThrough(5)
	expect.Equal(t, h.counters.Completion, 5)
	expect.Equal(t, h.batch("p").Total, 2)
}

func TestAParentWhoseChildrenDidNotAllArriveRunsAgain(t *testing.T) {
	h := parentOf(t, 1)
	h.report(h.holding("p"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_SPAWNED, ChildrenSent: 2})
	expect.Equal(t, h.holding("p").Attempt, 2)
	expect.Equal(t, h.core.jobs.Len(), 1)
}

func TestALargeJoinKeepsItsResultsThroughRetentionARetryAndATakeoverMidway(t *testing.T) {
	const n = 3 * step.Slice
	h := parentOf(t, n, numbered(n, "join b then")...)
	h.catchUp()
	h.setQueue("retention=1s")
	h.fail("p.c7")
	h.completeTogether()
	h.wantState("p", jobs.Failed)
	expect.Equal(t, h.core.jobs.InJournal(), 0)
	h.advance(time.Minute)

	abandoned := NewRetry("tester", &pb.ChangeJobsRequest{Ids: []string{"p.c7"}})
	h.step(func(c *Core) { c.Retry(abandoned) })
	expect.Equal(t, abandoned.Done(), false)
	h.reload()
	h.catchUp()
	expect.Equal(t, h.core.jobs.InJournal(), 0)

	h.archive()
	expect.Equal(t, len(h.retry("p.c7").Refused), 0)
	h.advance(time.Minute)
	h.complete("p.c7")
	join := h.holding("p.join")
	expect.Equal(t, join.GetUnlistedNeeds(), n)
	for i, need := range expect.Must(h.core.ParentResult(h.workers["w1"].name(), &pb.ParentRequest{Token: join.Token, From: new(uint32(5))})).Page {
		expect.Equal(t, need.Name+need.Result, fmt.Sprintf(`c%d"p.c%[1]d"`, i+5))
	}
	h.complete("p.join")
	h.wantState("p", jobs.Completed)
}

func TestCancelOfManyChildrenOutlastsATakeoverAndStartsNone(t *testing.T) {
	const n = 3 * step.Slice
	h := parentOf(t, 2, numbered(n)...)
	h.cancel("p")
	started := len(h.started)
	expect.Equal(t, h.core.Live() > 0, true)
	clear(h.workers["w1"].jobs)
	h.reload()
	h.catchUp()
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Canceled: n + 1})
	expect.Equal(t, len(h.started), started)
}

func TestAWorkerOfRelease1GetsOnlyTheThenChildrenThatItUnderstands(t *testing.T) {
	h := newHarness(t)
	h.spawns = []string{"b"}
	h.join("old", 2, "a", "b")
	h.submit("a", &pb.NewJob{Id: "none"}, &pb.NewJob{Id: "one"})
	h.spawn("none", "join b then")
	h.spawn("one", "c b", "join b then")
	h.complete("one.c")
	h.wantHeld("one.join")
	expect.Equal(t, fmt.Sprint(h.holding("one.join").Needs), "[c]")
	expect.Contains(t, h.why("none.join"), "worker old is too old")
}

func TestAGangsChildrenAreThoseOfRank0AndOutlastATakeover(t *testing.T) {
	h := newHarness(t)
	h.spawns = []string{"b"}
	for _, id := range []string{"w1", "w2"} {
		h.joinWith(id, &pb.Hello{Slots: 1, Gangs: true, Capabilities: []*pb.Capability{{Type: "a", Execute: true}}})
	}
	h.submit("a", &pb.NewJob{Id: "g", Nodes: 2})
	members := h.members("g")
	for _, s := range members {
		h.acceptMember(s)
	}
	for _, s := range members {
		h.report(s, &pb.Completion{Outcome: pb.Outcome_OUTCOME_SPAWNED, Children: []*pb.Child{{Name: fmt.Sprint("rank", s.Rank), Type: "b"}}})
		h.reload()
	}
	h.wantState("g.rank0", jobs.Pending)
	expect.Equal(t, h.batch("g").Total, 1)
}

func TestARunsParentGivesUpItsGroupsTurnToItsChildren(t *testing.T) {
	h := newHarness(t)
	h.spawns = []string{"b"}
	h.setType("a", "exclusive_group=g")
	h.setType("b", "exclusive_group=g")
	h.join("w1", 2, "a+", "b")
	h.find("a", "k")
	parent := h.held()[0].Job
	h.spawn(parent, "c b")
	h.complete(parent + ".c")
	expect.Equal(t, h.runs("a")[0].State, detection.Completed)
}

func TestASubmitterCannotTakeTheIDsOfAnothersChildrenNorUseItsBatch(t *testing.T) {
	h := newHarnessWith(t, byName{})
	h.spawns = []string{"a"}
	h.join("w1", 1, "a")
	submit := func(caller string, job *pb.NewJob) (err error) {
		h.step(func(c *Core) { _, err = c.Submit(caller, ofType("a", job)) })
		return err
	}
	expect.NoError(t, submit("sub1", &pb.NewJob{Id: "p", Batch: "mine"}))
	expect.Error(t, submit("sub2", &pb.NewJob{Id: "p.c"}), api.ErrConflict, "kept for a child")
	expect.Error(t, submit("sub2", &pb.NewJob{Batch: "mine"}), api.ErrConflict, "another caller has a batch")
	other := Asker{Caller: "sub2", OwnOnly: true}
	for _, name := range []string{"mine", "p"} {
		_, _, err := h.core.CancelBatch(other, &pb.BatchRequest{Name: name}, false)
		expect.Error(t, err, api.ErrNotFound)
	}
	expect.Equal(t, len(expect.Must(h.core.ListBatches(other, &pb.ListBatchesRequest{})).Batches), 0)
	h.report(h.holding("p"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_SPAWNED, Children: []*pb.Child{{Name: "c", Type: "a", Options: &pb.Options{Tenant: "victim"}}}})
	expect.Contains(t, h.job("p").Status.Error, "have its tenant")
}

func TestAParentIsLeftAsItWasIfNoChildCanBeRetried(t *testing.T) {
	h := parentOf(t, 2, "c b", "tidy a always")
	h.fail("p.c")
	h.spawn("p.tidy", "x b")
	h.complete("p.tidy.x")
	h.archive()
	before := h.job("p").Status.Error
	expect.Contains(t, h.retry("p").Refused["p"].Message, "job p.tidy has run after it and made children")
	expect.Equal(t, h.job("p").Status.Error, before)
}

func TestARetryOfAParentSaysIfItGotOnlyPartOfTheWay(t *testing.T) {
	h := parentOf(t, 2, numbered(2)...)
	h.fail("p.c0")
	h.fail("p.c1")
	h.setQueue("max_backlog=2")
	expect.Contains(t, h.retry("p").Refused["p"].Message, "job p was retried, but not all of its children", "max_backlog")
	h.wantHeld("p.c0")
}

func TestAStepIsNotRetriedIfItsCleanupCannotRunAgain(t *testing.T) {
	h := newHarness(t)
	h.spawns = []string{"a"}
	h.join("w1", 1, "a")
	h.step(func(c *Core) {
		expect.Must(submitPipeline(c, &pb.NewPipeline{Id: "p", Steps: []*pb.NewStep{
			{Name: "work", Type: "a"}, {Name: "stop", Type: "a", Needs: []string{"work"}, When: pb.When_WHEN_ALWAYS},
		}}))
	})
	h.fail("p.work")
	h.spawn("p.stop", "x a")
	h.complete("p.stop.x")
	h.archive()
	expect.Contains(t, h.retry("p.work").Refused["p.work"].Message, "job p.stop has run after it and made children")
}

func TestRoomForChildrenIsHeldUntilTheStreamCanBeTrimmedPastThem(t *testing.T) {
	h := parentOf(t, 3)
	h.submitMany("a", "q", 2, &pb.NewJob{})
	h.core.config.RoomAhead = func(own, bytes int64) bool { return own+bytes <= 200 }
	w := h.workers["w1"].name()
	ask := func(id string) (err error) {
		h.step(func(c *Core) { _, err = c.ParentResult(w, &pb.ParentRequest{Token: h.holding(id).Token, RoomFor: 100}) })
		return err
	}
	send := func(message *pb.Completions) {
		h.step(func(c *Core) { c.Complete(c.CompletionsRead()+1, w, message) })
	}
	end := func(id string) {
		send(&pb.Completions{Completions: []*pb.Completion{{Token: h.holding(id).Token, Outcome: pb.Outcome_OUTCOME_SPAWNED, ChildrenSent: 1}}})
	}
	for _, id := range []string{"p", "q1"} {
		expect.NoError(t, ask(id))
		send(&pb.Completions{Spawns: []*pb.Spawn{{Token: h.holding(id).Token, Children: []*pb.Child{{Name: "x", Type: "b"}}}}})
	}
	end("q1")
	expect.Error(t, ask("q2"), api.ErrUnavailable)
	end("p")
	expect.NoError(t, ask("q2"))
}
