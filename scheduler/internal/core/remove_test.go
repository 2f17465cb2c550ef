package core

import (
	"fmt"
	"testing"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

func (h *harness) removeType(request *pb.RemoveRequest) (report *pb.Removal, err error) {
	h.step(func(c *Core) { report, err = c.RemoveType("tester", request) })
	return report, err
}

func (h *harness) typeNames() (names string) {
	for _, t := range h.core.ListTypes(&pb.PageRequest{}).Types {
		names += t.Name
	}
	return names
}

func TestARemovedTypeLeavesNothingUntilItsWorkerIsRestarted(t *testing.T) {
	h := newHarness(t)
	h.setType("a", "dedupe_cooldown=1h", "exclusive_group=g")
	h.join("w1", 1, "a+", "b")
	h.find("a", "done", "runs", "waits")
	h.complete(h.held()[0].Job)
	h.submitMany("a", "j", 3000, &pb.NewJob{})
	h.submit("b", &pb.NewJob{Id: "other", Priority: -1})
	h.step(func(c *Core) {
		expect.Must(c.AddSchedule("tester", &pb.Schedule{Name: "tick", Type: "a", Cron: "@daily"}))
	})

	const summary = "the type a, with 3002 live jobs, 1 worker, 1 schedule (tick), 2 saved settings (dedupe_cooldown, exclusive_group)"
	_, err := h.removeType(&pb.RemoveRequest{Name: "a"})
	expect.Error(t, err, api.ErrConflict, "has 3002 live jobs and 1 worker, so nothing was removed", summary)
	expect.Equal(t, expect.Must(h.removeType(&pb.RemoveRequest{Name: "a", Force: true, DryRun: true})).Summary, summary)
	expect.Equal(t, h.core.Live(), 3003)
	expect.Equal(t, expect.Must(h.removeType(&pb.RemoveRequest{Name: "a", Force: true})).UnderWay, true)
	h.catchUp()
	last := h.events[len(h.events)-1]
	expect.Equal(t, last.Actor+" "+last.Detail, "tester removed "+summary)
	expect.Contains(t, h.job("j1").Status.Error, "its type was removed")
	h.completeAll()
	h.wantState("other", jobs.Completed)

	h.reload()
	expect.Equal(t, h.typeNames(), "b")
	expect.Equal(t, len(h.core.schedules), 0)
	h.join("w1", 1, "a+", "b")
	h.reload()
	h.find("a", "done")
	expect.Equal(t, len(h.runs("a")), 1)
	expect.Equal(t, len(h.held()), 1)
}

func TestARemovedTenantLosesItsSettingsSchedulesAndJobs(t *testing.T) {
	h := newHarness(t)
	h.setTenant("x", "weight=3")
	h.submit("a", &pb.NewJob{Id: "own", Tenant: "x"}, &pb.NewJob{Id: "other"})
	h.step(func(c *Core) {
		expect.Must(c.AddSchedule("tester", &pb.Schedule{Name: "tick", Type: "a", Cron: "@daily", Tenant: "x"}))
		_, err := c.RemoveTenant("tester", &pb.RemoveRequest{Name: "x"})
		expect.Error(t, err, api.ErrConflict, "1 live job")
		report := expect.Must(c.RemoveTenant("tester", &pb.RemoveRequest{Name: "x", Force: true}))
		expect.Equal(t, report.Summary, `tenant "x", with 1 live job, 1 schedule (tick), 1 saved setting (weight)`)
		_, err = c.RemoveTenant("tester", &pb.RemoveRequest{Name: "x"})
		expect.Error(t, err, api.ErrNotFound)
	})
	h.reload()
	h.wantState("own", jobs.Canceled)
	h.wantState("other", jobs.Pending)
	expect.Equal(t, fmt.Sprint(len(h.core.ListTenants(&pb.PageRequest{}).Tenants), h.core.tenants.configured, len(h.core.schedules)), "1 0 0")
}

func TestATypeWithNoWorkerJobOrSettingGoesByItself(t *testing.T) {
	h := newHarness(t)
	h.join("w1", 1, "a", "b", "c", "d+")
	h.find("d")
	h.setType("b", "retry_limit=1")
	h.setQueue("retention=5m", "event_retention=10m")
	h.submit("c", &pb.NewJob{})
	h.completeAll()
	h.leave("w1")
	for _, want := range []struct {
		after time.Duration
		types string
	}{{59 * time.Second, "abcd"}, {2 * time.Second, "bcd"}, {6 * time.Minute, "bd"}, {3 * time.Minute, "b"}} {
		h.advance(want.after)
		expect.Equal(t, h.typeNames(), want.types)
	}
	h.reload()
	expect.Equal(t, h.typeNames(), "b")
}
