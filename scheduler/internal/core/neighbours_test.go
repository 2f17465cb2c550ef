package core

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

func newShared(t *testing.T) *harness { return newHarnessWith(t, byName{}) }

func (h *harness) submitAs(caller string, batch ...*pb.NewJob) (reply *pb.SubmitReply, err error) {
	h.step(func(c *Core) { reply, err = c.Submit(caller, batch) })
	return reply, err
}

func TestASubmittersDedupeKeyIsItsOwn(t *testing.T) {
	h := newShared(t)
	keyed := func(caller, tenant string) *pb.SubmitReply {
		return expect.Must(h.submitAs(caller, &pb.NewJob{Type: "a", Tenant: tenant, DedupeKey: "vol-1", Delay: durationpb.New(time.Hour)}))
	}
	first := keyed("subA", "acme").Ids[0]
	h.reload()
	expect.Equal(t, keyed("subA", "acme").Ids[0], first)
	for _, other := range [][2]string{{"subA", "globex"}, {"subB", "globex"}, {"subB", "acme"}} {
		expect.Equal(t, len(keyed(other[0], other[1]).Duplicates), 0)
	}

	h.join("w1", 9, "a+")
	h.find("a", "vol-1")
	found := h.held()[0].Job
	expect.Equal(t, keyed("operator", "").Ids[0], found)
	expect.Equal(t, len(keyed("subC", "").Duplicates), 0)
	h.complete(found)
	expect.Equal(t, len(keyed("operator", "").Duplicates), 0)
}

func TestASubmittersJobStartsNoCooldownAndBlocksNoRetry(t *testing.T) {
	h := newShared(t)
	h.setType("a", "dedupe_cooldown=1h")
	h.join("w1", 9, "a+")
	expect.Must(h.submitAs("subA", &pb.NewJob{Type: "a", Id: "own", DedupeKey: "vol-1"}))
	h.complete("own")
	h.find("a", "vol-1")
	found := h.held()[0].Job
	h.cancel(found)
	expect.Must(h.submitAs("subA", &pb.NewJob{Type: "a", DedupeKey: "vol-1"}))
	expect.Equal(t, len(h.retry(found).Refused), 0)
}

func TestNobodyIsHandedASubmittersJobForItsID(t *testing.T) {
	h := newShared(t)
	expect.Must(h.submitAs("subA", &pb.NewJob{Type: "a", Id: "nightly"}))
	for _, caller := range []string{"subB", "operator"} {
		_, err := h.submitAs(caller, &pb.NewJob{Type: "a", Id: "nightly"})
		expect.Error(t, err, api.ErrConflict, "another caller")
	}
	expect.Must(h.submitAs("operator", &pb.NewJob{Type: "a", Id: "shared"}))
	expect.Equal(t, len(expect.Must(h.submitAs("other-operator", &pb.NewJob{Type: "a", Id: "shared"})).Duplicates), 1)
}

func TestATicksIDCannotBeTakenBeforeOrAfter(t *testing.T) {
	h := newShared(t)
	take := func(minute int) error {
		_, err := h.submitAs("subA", &pb.NewJob{Type: "other", Id: fmt.Sprintf("tick@2027-01-04T12:0%d:00Z", minute)})
		return err
	}
	ticked := func() {
		t.Helper()
		h.advance(h.now.Truncate(time.Minute).Add(time.Minute).Sub(h.now))
		expect.Equal(t, h.core.schedules["tick"].record.LastError, "")
		expect.Equal(t, len(h.completeAll()), 1)
	}
	h.join("w1", 1, "a")
	h.setQueue("retention=1s")
	expect.NoError(t, take(1))
	h.step(func(c *Core) {
		expect.Must(c.AddSchedule("tester", &pb.Schedule{Name: "tick", Type: "a", Cron: "* * * * *"}))
	})
	expect.Error(t, take(2), api.ErrConflict, "kept for a tick")
	ticked()
	ticked()
	h.advance(5 * time.Second)
	expect.NoError(t, take(2))
	ticked()
}

func TestAWaitingReasonTellsASubmitterNothingOfOthers(t *testing.T) {
	h := newShared(t)
	whyOwn := func(id string) string {
		listed, _ := h.core.ListJobs(&pb.ListJobsRequest{SubmittedBy: "subA", Limit: 1}, true)
		expect.Equal(t, listed[0].Job.WaitingReason, expect.Must(h.core.FindJob(id, true)).Job.WaitingReason)
		return listed[0].Job.WaitingReason
	}
	submit := func(caller, id string, job *pb.NewJob) {
		job.Type, job.Id, job.Tenant = "a", id, map[string]string{"subA": "own", "subB": "secret-tenant"}[caller]
		expect.Must(h.submitAs(caller, job))
	}
	h.joinWith("w1", &pb.Hello{Slots: 2, Gpus: []string{"0", "1"}, Capabilities: []*pb.Capability{{Type: "a", Execute: true}}})
	submit("subA", "first", &pb.NewJob{Gpus: new(uint32(1))})
	submit("subB", "secret-job", &pb.NewJob{Gpus: new(uint32(2))})
	submit("subA", "behind", &pb.NewJob{Gpus: new(uint32(1))})
	expect.Contains(t, h.why("behind"), "reserved for job secret-job")
	expect.Equal(t, whyOwn("behind"), "what is free is reserved for another caller's job")

	h.cancel("secret-job")
	submit("subB", "secret-next", &pb.NewJob{})
	submit("subA", "last", &pb.NewJob{})
	expect.Contains(t, h.why("last"), "secret-tenant")
	expect.Contains(t, whyOwn("last"), "the turn of another tenant;")

	h.complete("first")
	h.turnAway(h.holding("secret-next"), false)
	expect.Contains(t, h.why("last"), "no scratch")
	expect.Contains(t, whyOwn("last"), "an operator can see why")
}

func TestBacklogBytesHoldForAQueueAndATenant(t *testing.T) {
	h := newHarness(t)
	job := func(tenant string) *pb.NewJob {
		return &pb.NewJob{Type: "a", Tenant: tenant, Payload: wire.Quote(strings.Repeat("x", 3000))}
	}
	h.setQueue("max_backlog_bytes=10kB")
	h.setTenant("x", "max_backlog_bytes=7000")
	ids := expect.Must(h.submitAs("tester", job("x"), job("x"))).Ids
	h.reload()
	_, err := h.submitAs("tester", job("x"))
	expect.Error(t, err, api.ErrFull, `tenant "x"`, "max_backlog_bytes of 6.8 KiB", "`muster tenant set x max_backlog_bytes=SIZE`")
	_, err = h.submitAs("tester", job("y"), job("y"), job("y"), job("y"))
	expect.Error(t, err, api.ErrFull, "can never fit the max_backlog_bytes of queue test")
	expect.Must(h.submitAs("tester", job("y")))
	expect.Contains(t, strings.Join(h.core.Warnings(), "\n"), `queue test (max_backlog_bytes) are at 9.0 KiB of 9.8 KiB (92%); tenant "x" has the most`, `tenant "x" in queue test (max_backlog_bytes)`)

	h.step(func(c *Core) {
		_, err = submitPipeline(c, &pb.NewPipeline{Steps: []*pb.NewStep{{Name: "s", Type: "a", Payload: job("").Payload}}})
	})
	expect.Error(t, err, api.ErrFull, "max_backlog_bytes")
	h.join("w1", 0, "a+")
	h.send(h.detecting("a"), &pb.Proposals{Done: true, Proposals: []*pb.Proposal{{Payload: job("").Payload}}})
	expect.Contains(t, h.runs("a")[0].Error, "max_backlog_bytes")
	h.cancel(ids[0])
	expect.Must(h.submitAs("tester", job("x")))
	expect.Error(t, h.retry(ids[0]).Refused[ids[0]], api.ErrFull, "max_backlog_bytes")
}

func TestMadeUpTypesGoWithTheirLastLiveJobAndTakeNoRealTypesSeries(t *testing.T) {
	h := newShared(t)
	var batch []*pb.NewJob
	for i := range limits.Types {
		batch = append(batch, &pb.NewJob{Type: fmt.Sprint("made-up-", i)})
	}
	ids := expect.Must(h.submitAs("subA", batch...)).Ids
	h.reload()
	expect.Contains(t, h.core.Warnings()[0], "job types of queue test are at 1,000 of 1,000 (100%): 1,000 for <subA>")
	h.join("w1", 1, "real")
	h.cancel(ids...)
	h.reload()
	expect.Equal(t, len(h.core.types), 1)
	listed, _ := h.core.ListJobs(&pb.ListJobsRequest{Type: "made-up-7"}, false)
	expect.Equal(t, len(listed), 1)
	kept := map[string]uint32{}
	for _, series := range h.core.Metrics().Types {
		kept[series.Type] = series.Jobs.Canceled + 1
	}
	expect.Equal(t, fmt.Sprint(kept), "map[(other):1001 real:1]")
	expect.Equal(t, len(h.retry(ids[7]).Refused), 0)
	expect.Equal(t, len(h.core.types), 2)
}

func TestTenantsThatOnlyHadJobsTakeNoPlaceOfThoseWithSettings(t *testing.T) {
	h := newShared(t)
	for i := range limits.Tenants + 2 {
		h.core.tenants.named(fmt.Sprint("t", i))
	}
	h.setTenant("real", "weight=2")
	h.cancel(expect.Must(h.submitAs("subA", &pb.NewJob{Type: "a", Tenant: "one more"})).Ids...)
	h.advance(time.Second)
	expect.Equal(t, h.core.tenants.byName["one more"], nil)
}

func TestAnotherTokensWorkersDoNotKeepAWorkerOut(t *testing.T) {
	h := newShared(t)
	hello := func(caller string, n int) (err error) {
		_, err = h.core.Hello(subjects.WorkerOf(caller, fmt.Sprint(caller, n)), &pb.Hello{Instance: "i"}, wire.Binary)
		return err
	}
	for n := range limits.Workers {
		expect.NoError(t, hello("many", n))
	}
	expect.Error(t, hello("many", -1), api.ErrFull)
	expect.NoError(t, hello("few", 0))
}

func TestOperatorsAndSchedulesAreServedInATenantThatASubmitterHasFilled(t *testing.T) {
	h := newShared(t)
	h.setQueue("max_backlog_per_tenant=3")
	fill := func(caller, tenant string) (count int) {
		for ; ; count++ {
			if _, err := h.submitAs(caller, &pb.NewJob{Type: "a", Tenant: tenant}); err != nil {
				expect.Error(t, err, api.ErrFull, "max_backlog")
				return count
			}
		}
	}
	expect.Equal(t, fmt.Sprint(fill("subA", ""), fill("subB", ""), fill("operator", "alone")), "3 0 3")
	h.reload()
	// The token that added the schedule is an operator's no longer.
	h.step(func(c *Core) {
		expect.Must(c.AddSchedule("subOnce", &pb.Schedule{Name: "s", Type: "a", Cron: "@hourly"}))
	})
	h.advance(time.Hour)
	expect.Equal(t, fmt.Sprint(h.core.Live(), fill("operator", "")), "7 2")
}

func TestJobsThatHaveOutgrownTheStorageGrowNoFurther(t *testing.T) {
	h := newShared(t)
	h.setType("a", "retry_limit=1", "retry_backoff=1h")
	h.join("w1", 2, "a")
	h.step(func(c *Core) {
		expect.Must(c.SubmitPipeline("subA", &pb.NewPipeline{Id: "p", Steps: []*pb.NewStep{{Name: "one", Type: "a"}, {Name: "two", Type: "a"}, {Name: "last", Type: "idle"}}}))
	})
	h.core.config.Outgrown = func(caller string) error { return errors.New(caller + " has too much") }
	long := `"` + strings.Repeat("x", 1000) + `"`
	h.report(h.holding("p.one"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, Result: long})
	expect.Contains(t, h.job("p.last").Status.Error, "no room for more results", "subA has too much")
	h.report(h.holding("p.two"), &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: long})
	expect.Equal(t, h.job("p.one").Status.Result, long)
	expect.Equal(t, len(h.job("p.two").Status.Attempts[0].Error) <= smallGrowth, true)
}
