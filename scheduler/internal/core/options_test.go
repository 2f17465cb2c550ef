package core

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

func TestEveryWayOfMakingAJobGivesItTheSameOptions(t *testing.T) {
	options := &pb.Options{
		Tenant: "acme", Priority: new(int32(3)), OnDuplicate: pb.OnDuplicate_ON_DUPLICATE_FOLLOW, Delay: durationpb.New(time.Hour), Expire: durationpb.New(2 * time.Hour),
		ConcurrencyKey: "c", Require: map[string]string{"a": "b"}, Prefer: map[string]string{"c": "d"}, Tags: map[string]string{"e": "f"}, Batch: "all",
		Nodes: 2, Gpus: new(uint32(1)), Cpus: new(1.5), Memory: new(uint64(1 << 30)), Resources: map[string]uint32{"licence": 1},
		ExecutionTimeout: durationpb.New(time.Minute), RetryLimit: new(uint32(4)),
	}
	keyed := func(key string) *pb.Options {
		own := proto.CloneOf(options)
		own.DedupeKey = key
		return own
	}
	h := newHarness(t)
	h.spawns = []string{"a"}
	h.join("w1", 1, "a+")
	h.step(func(c *Core) {
		expect.Must(c.AddSchedule("tester", &pb.Schedule{Name: "s", Type: "a", Cron: "@every 10s", Options: keyed("tick")}))
	})
	h.advance(10 * time.Second)
	h.submit("a", &pb.NewJob{Id: "p"}, api.Override(&pb.NewJob{}, keyed("submit")))
	h.report(h.holding("p"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_SPAWNED, Children: []*pb.Child{{Name: "c", Type: "a", Options: keyed("child")}}})
	h.send(h.detecting("a"), &pb.Proposals{Proposals: []*pb.Proposal{{Options: keyed("proposal")}}})
	h.step(func(c *Core) {
		expect.Must(submitPipeline(c, &pb.NewPipeline{Steps: []*pb.NewStep{{Name: "s", Type: "a", Options: keyed("step")}}}))
	})
	found, _ := h.core.ListJobs(&pb.ListJobsRequest{Batch: "all", BatchKind: jobs.Named}, false)
	expect.Equal(t, len(found), 5)
	for _, each := range found {
		spec := proto.CloneOf(each.Job.Spec)
		want := api.StoredOptions(api.Override(&pb.NewJob{}, keyed(spec.Options.DedupeKey)), spec.SubmittedAt)
		spec.Options.Run, spec.Options.Schedule, spec.Options.Pipeline, spec.Options.Step, spec.Options.Lineage = "", "", "", "", nil
		expect.Equal(t, fmt.Sprint(spec.Tenant, spec.Priority, string(wire.Readable(spec.Options))), fmt.Sprint("acme", 3, string(wire.Readable(want))))
	}
}

func TestReplaceDebouncesAndFollowKeepsOneJobBehindOneThatRuns(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 3, "a")
	submit := func(id string, rule pb.OnDuplicate, delay time.Duration) string {
		return h.submit("a", &pb.NewJob{Id: id, DedupeKey: "k", OnDuplicate: rule, Payload: wire.Quote(id), Delay: durationpb.New(delay)}).Ids[0]
	}
	for _, id := range []string{"v1", "v2", "v3"} {
		expect.Equal(t, submit(id, pb.OnDuplicate_ON_DUPLICATE_REPLACE, 2*time.Second), "v1")
		h.advance(time.Second)
		h.wantHeld("")
	}
	h.advance(time.Second)
	expect.Equal(t, h.holding("v1").Payload, `"v3"`)
	expect.Equal(t, submit("v4", pb.OnDuplicate_ON_DUPLICATE_REPLACE, 0), "v1")
	expect.Equal(t, submit("v5", pb.OnDuplicate_ON_DUPLICATE_FOLLOW, 0), "v5")
	h.reload()
	expect.Equal(t, submit("v6", pb.OnDuplicate_ON_DUPLICATE_FOLLOW, 0), "v5")
	expect.Contains(t, h.why("v5"), "job v1, which is running", "on_duplicate")
	h.wantHeld("v1")
	h.fail("v1")
	expect.Equal(t, h.holding("v5").Payload, `"v6"`)
}

func TestKeyOrderedHoldsThroughRetriesWhateverThePriorities(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "key_ordered=true", "retry_limit=1")
	for i, id := range []string{"j1", "j2", "j3"} {
		h.submit("a", &pb.NewJob{Id: id, ConcurrencyKey: "k", Priority: int32(i)})
	}
	h.join("w1", 3, "a")
	h.fail("j1")
	h.wantHeld("")
	expect.Contains(t, h.why("j3"), "key_ordered", "the first is job j1")
	h.advance(5 * time.Second)
	h.fail("j1")
	h.retry("j1")
	expect.Equal(t, fmt.Sprint(h.completeAll()), "[j2 j1 j3]")
}

func TestOnlyAJobThatHasNotStartedExpires(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "retry_limit=1", "retry_backoff=1h")
	h.submitMany("a", "j", 3, &pb.NewJob{Expire: durationpb.New(time.Minute)})
	h.join("w1", 1, "a")
	h.report(h.holding("j1"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_SNOOZED, Snooze: durationpb.New(time.Hour)})
	h.setType("a", "enabled=false")
	h.fail("j2")
	expect.Contains(t, h.why("j3"), "it expires at")
	h.reload()
	h.advance(time.Minute)
	expect.Equal(t, h.core.jobs.Counts, jobs.Counts{jobs.Pending: 2, jobs.Canceled: 1})
	expect.Equal(t, h.job("j3").Status.CanceledFor, pb.CanceledFor_CANCELED_FOR_EXPIRED)
	h.retry("j3")
	h.wantState("j3", jobs.Pending)
}

func TestAJobsOwnTimeoutAndRetryLimitReplaceItsTypes(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "execution_timeout=1h", "retry_limit=5", "retry_backoff=0")
	h.join("w1", 2, "a")
	h.submit("a", &pb.NewJob{Id: "own", ExecutionTimeout: durationpb.New(time.Second), RetryLimit: new(uint32(0))}, &pb.NewJob{Id: "none", ExecutionTimeout: &durationpb.Duration{}})
	expect.Equal(t, h.holding("own").Timeout.AsDuration(), time.Second)
	expect.Equal(t, h.holding("none").Timeout, nil)
	h.advance(time.Minute)
	expect.Equal(t, h.job("own").Status.Error, "timed out after 1s")
}

func TestAPreferredWorkerGetsTheJobIfItHasRoom(t *testing.T) {
	for _, gpus := range [][]string{nil, {"0"}} {
		h := newHarness(t)
		h.join("roomy", 8, "a")
		h.joinWith("wished", &pb.Hello{Slots: 1, Gpus: gpus, Labels: map[string]string{"disk": "ssd"}, Capabilities: []*pb.Capability{{Type: "a", Execute: true}}})
		h.submitMany("a", "j", 2, &pb.NewJob{Prefer: map[string]string{"disk": "ssd"}})
		expect.Equal(t, h.holding("j1").worker+" "+h.holding("j2").worker, "wished roomy")
	}
}

func TestAChangedJobTakesItsNewPlaceAndKeepsItAfterAReload(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "max_gpus=1")
	h.submitMany("a", "j", 3, &pb.NewJob{})
	expect.Equal(t, h.setJob("j3", "priority=5"), nil)
	expect.Equal(t, h.setJob("j1", "delay=1h"), nil)
	expect.Contains(t, h.setJob("j2", "gpus=2").Message, "can never fit a quota")
	h.reload()
	h.join("w1", 1, "a")
	expect.Contains(t, h.setJob("j3", "priority=1").Message, "only a pending job")
	expect.Equal(t, fmt.Sprint(h.completeAll()), "[j3 j2]")
}

func TestNothingNewIsStoredWhileAnAdminOfRelease1IsLeft(t *testing.T) {
	h := newHarness(t)
	h.submit("a", &pb.NewJob{Id: "j"})
	h.core.config.OlderAdmin = func() string { return "old" }
	h.check = func(out Output) { expect.Equal(t, out.NewFormat || out.Commit != nil, false) }
	refused := func(_ proto.Message, err error) { expect.Error(t, err, api.ErrConflict, "admin old is not") }
	h.step(func(c *Core) {
		refused(c.Submit("tester", ofType("a", &pb.NewJob{Tags: map[string]string{"a": "b"}})))
		refused(c.OpenBatch("tester", &pb.BatchRequest{Name: "b"}))
		refused(c.SetType("tester", changesOf("a", []string{"key_ordered=true"})))
		refused(c.AddSchedule("tester", &pb.Schedule{Name: "s", Cron: "@daily", Steps: []*pb.Step{{Name: "s", Type: "a"}}}))
		refused(submitPipeline(c, &pb.NewPipeline{Steps: []*pb.NewStep{{Name: "s", Type: "a", When: pb.When_WHEN_ALWAYS}}}))
	})
	expect.Contains(t, h.setJob("j", "priority=1").Message, "admin old is not")
}

func withChild(name, typeName string, options *pb.Options) *pb.Completion {
	return &pb.Completion{Outcome: pb.Outcome_OUTCOME_SPAWNED, Children: []*pb.Child{{Name: name, Type: typeName, Options: options}}}
}

func TestAChildTakesItsParentsPlaceAmongTheJobsOfAKey(t *testing.T) {
	for _, options := range []*pb.Options{{ConcurrencyKey: "k"}, {DedupeKey: "k", OnDuplicate: pb.OnDuplicate_ON_DUPLICATE_FOLLOW}} {
		h := newHarness(t)
		h.spawns = []string{"b"}
		h.setType("b", "key_ordered=true")
		h.join("w1", 3, "a", "b")
		h.step(func(c *Core) {
			expect.Must(submitPipeline(c, &pb.NewPipeline{Id: "p", Steps: []*pb.NewStep{{Name: "first", Type: "a"}, {Name: "last", Type: "b", Needs: []string{"first"}, Options: options}}}))
		})
		h.report(h.holding("p.first"), withChild("c", "b", options))
		h.reload()
		expect.Equal(t, fmt.Sprint(h.completeAll()), "[p.first.c p.last]")
	}
}

func TestAParentHoldsItsKeyUntilItsChildrenHaveEnded(t *testing.T) {
	for _, options := range []*pb.Options{{ConcurrencyKey: "k"}, {DedupeKey: "k", OnDuplicate: pb.OnDuplicate_ON_DUPLICATE_FOLLOW}} {
		h := newHarness(t)
		h.spawns = []string{"a"}
		h.setType("a", "key_ordered=true")
		h.join("w1", 3, "a")
		h.submit("a", api.Override(&pb.NewJob{Id: "old"}, options))
		h.report(h.holding("old"), withChild("c", "a", options))
		h.submit("a", api.Override(&pb.NewJob{Id: "new"}, options))
		h.report(h.holding("old.c"), withChild("d", "a", nil))
		h.wantHeld("old.c.d")
		expect.Equal(t, fmt.Sprint(h.completeAll()), "[old.c.d new]")
	}
}

func TestAnEarlierParentsChildFollowsALaterOnesThatIsRunning(t *testing.T) {
	options := &pb.Options{DedupeKey: "k", OnDuplicate: pb.OnDuplicate_ON_DUPLICATE_FOLLOW, RetryLimit: new(uint32(1))}
	h := parentOf(t, 3)
	h.submit("a", &pb.NewJob{Id: "q"})
	h.report(h.holding("q"), withChild("c", "b", options))
	h.report(h.holding("p"), withChild("c", "b", options))
	h.wantHeld("q.c")
	h.fail("q.c")
	h.wantHeld("p.c")
}

func TestAStepWithNeedsNeitherGivesNorTakesAPayload(t *testing.T) {
	for _, rule := range []pb.OnDuplicate{pb.OnDuplicate_ON_DUPLICATE_REPLACE, pb.OnDuplicate_ON_DUPLICATE_FOLLOW} {
		h := newHarness(t)
		h.join("w1", 4, "a")
		for _, id := range []string{"v1", "v2", "v3"} {
			h.step(func(c *Core) {
				expect.Must(submitPipeline(c, &pb.NewPipeline{Id: id, Steps: []*pb.NewStep{
					{Name: "build", Type: "a"},
					{Name: "deploy", Type: "a", Payload: wire.Quote(id), Needs: []string{"build"}, Options: &pb.Options{DedupeKey: "k", OnDuplicate: rule}},
				}}))
			})
		}
		h.complete("v3.build")
		h.fail("v2.build")
		h.complete("v1.build")
		h.wantHeld("v1.deploy")
		expect.Equal(t, h.holding("v1.deploy").Payload, `"v1"`)
		h.complete("v1.deploy")
		expect.Equal(t, h.holding("v3.deploy").Payload, `"v3"`)
	}
}

func TestAPipelinesExpirySparesItsCleanup(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a")
	h.step(func(c *Core) {
		expect.Must(submitPipeline(c, &pb.NewPipeline{Id: "p", Options: &pb.Options{Expire: durationpb.New(time.Second)}, Steps: []*pb.NewStep{
			{Name: "start", Type: "a"}, {Name: "work", Type: "a", Needs: []string{"start"}}, {Name: "stop", Type: "a", Needs: []string{"start", "work"}, When: pb.When_WHEN_ALWAYS},
		}}))
	})
	h.advance(2 * time.Second)
	expect.Equal(t, fmt.Sprint(h.completeAll()), "[p.start p.stop]")
}
