package core

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/hook"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

func hooked(t *testing.T) *harness {
	h := newHarness(t)
	h.setQueue("on_failure=tell")
	return h
}

// reports lists the payloads of the hooks, oldest first.
func (h *harness) reports() (all []*hook.Report) {
	found, _ := h.core.ListJobs(&pb.ListJobsRequest{Type: "tell", Brief: true}, false)
	for _, one := range slices.Backward(found) {
		id := one.Job.Spec.Id
		if report := hook.Parse(h.job(id).Spec.Payload); report != nil {
			all = append(all, report)
		}
	}
	return all
}

func (h *harness) summaries() string {
	var lines []string
	for _, report := range h.reports() {
		lines = append(lines, strings.TrimSuffix(report.Summary, " in queue test"))
	}
	return strings.Join(lines, "; ")
}

func (h *harness) failWith(id, failure string) {
	h.report(h.holding(id), &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: failure})
}

func TestHookSaysWhatFailedAndWhere(t *testing.T) {
	h := hooked(t)
	h.joinWith("w1", &pb.Hello{Slots: 1, Host: "db7", Capabilities: []*pb.Capability{{Type: "backup", Execute: true}}})
	h.setType("backup", "retry_limit=1", "retry_backoff=0s")
	h.submit("backup", &pb.NewJob{Id: "x", Tenant: "acme", Batch: "night"})
	h.fail("x")
	h.advance(3 * time.Second)
	expect.Equal(t, h.summaries(), "")
	h.failWith("x", "exit status 2:\n\x1b[31mno space\x1b[0m")
	r := h.reports()[0]
	expect.Equal(t, fmt.Sprint(r.Kind, r.Queue, r.Type, r.Job, r.Tenant, r.Batch, r.Worker, r.Host, r.Count), fmt.Sprint(hook.JobFailed, "test", "backup", "x", "acme", "night", "w1", "db7", 1))
	expect.Equal(t, r.Text, "job x of backup failed in queue test, at 2027-01-04T12:00:03Z on worker w1 (db7):\n\nexit status 2:\nno space\n")
}

func TestEachKindOfFailureMakesAHook(t *testing.T) {
	for want, fail := range map[string]func(*harness){
		"job x of a went stale": func(h *harness) {
			h.setType("a", "progress_timeout=2s")
			h.submit("a", &pb.NewJob{Id: "x"})
			h.accept("x", &pb.Progress{Percent: 1})
			h.advance(5 * time.Second)
		},
		"job x of absent expired": func(h *harness) {
			h.submit("absent", &pb.NewJob{Id: "x", Expire: durationpb.New(time.Second)})
			h.advance(5 * time.Second)
		},
		"the detector of d is failing": func(h *harness) {
			h.setType("d", "detection_interval=1s")
			h.join("w2", 1, "d+")
			for range 3 {
				h.send(h.detecting("d"), &pb.Proposals{Done: true, Error: "no"})
				h.advance(20 * time.Second)
			}
		},
		"service x of s keeps crashing": func(h *harness) { h.crash("x", 8) },
		"schedule s skipped 1 tick": func(h *harness) {
			h.step(func(c *Core) {
				expect.Must(c.AddSchedule("tester", &pb.Schedule{Name: "s", Type: "a", Cron: "* * * * *"}))
			})
			h.advance(150 * time.Second)
		},
		"": func(h *harness) {
			h.submit("a", &pb.NewJob{Id: "x"})
			h.cancel("x")
			h.setType("a", "on_failure=none")
			h.submit("a", &pb.NewJob{Id: "y"})
			h.fail("y")
		},
	} {
		h := hooked(t)
		h.join("w1", 5, "a")
		fail(h)
		expect.Equal(t, h.summaries(), want)
	}
}

// crash starts a service, and has it fail so many times.
func (h *harness) crash(id string, times int) {
	h.descriptors["s"] = &pb.Descriptor{Service: true}
	h.joinWith("host", &pb.Hello{ServiceSlots: 1, Capabilities: []*pb.Capability{{Type: "s", Execute: true}}})
	h.submit("s", &pb.NewJob{Id: id})
	for range times {
		for h.state(id) == jobs.Pending {
			h.advance(time.Second)
		}
		h.failWith(id, "port in use")
	}
}

func TestHookThatFailsMakesNoOtherAndIsAProblem(t *testing.T) {
	h := hooked(t)
	h.spawns = []string{"a"}
	h.setType("tell", "on_failure=other")
	h.join("w1", 5, "a", "tell")
	h.submit("a", &pb.NewJob{Id: "x"})
	h.fail("x")
	id := h.held()[0].Job
	h.spawn(id, "send a")
	h.fail(id + ".send")
	h.advance(time.Minute)
	h.wantState(id, jobs.Failed)
	expect.Equal(t, h.core.Live(), 0)
	expect.Contains(t, h.problems(), "the on_failure type tell is failing itself")
}

func TestStormMakesAFewHooksThatCountEveryFailureThroughTakeovers(t *testing.T) {
	for _, types := range []int{1, 50} {
		h, names := hooked(t), []string{}
		for i := range types {
			names = append(names, fmt.Sprint("t", i))
			h.submitMany(names[i], names[i]+"-", 10_000/types, &pb.NewJob{})
		}
		h.setQueue("max_backlog=1")
		w := h.join("w1", 500, names...)
		h.join("teller", 1, "tell")
		for round := 0; h.core.Live() > 0; round++ {
			var failed []*pb.Completion
			for token, s := range w.jobs {
				failed = append(failed, &pb.Completion{Token: token, Outcome: pb.Outcome_OUTCOME_FAILED, Error: "cannot read " + s.Job})
			}
			clear(w.jobs)
			h.step(func(c *Core) { c.Progress(w.name(), &pb.Reports{Completions: failed}) })
			for _, s := range h.workers["teller"].jobs {
				h.complete(s.Job)
			}
			if h.advance(time.Second); round == 8 {
				h.reload()
			}
		}
		told := 0
		for _, r := range h.reports() {
			told += r.Count
		}
		expect.Equal(t, told, 10_000)
		if n := len(h.reports()); n > 5*min(types, 2) {
			t.Errorf("a storm in %d types made %d hooks", types, n)
		}
	}
}

func TestHookOfAQuietSubjectStartsAtOnceInAStorm(t *testing.T) {
	h := hooked(t)
	h.join("w1", 50, "a", "backup", "tell")
	h.submitMany("a", "a", 3, &pb.NewJob{})
	h.submit("backup", &pb.NewJob{Id: "x"})
	for _, id := range []string{"a1", "a2", "a3", "x"} {
		h.fail(id)
	}
	expect.Equal(t, h.summaries(), "job a1 of a failed; 2 jobs of a failed; job x of backup failed")
	expect.Equal(t, len(h.held()), 2)
	h.advance(5 * time.Second)
	expect.Equal(t, len(h.held()), 3)
}
