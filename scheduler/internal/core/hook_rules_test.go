package core

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/hook"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// checkHooks comes before the model takes a step's jobs. Every failed job and skipped tick must be counted in that very commit, and once.
func (m *model) checkHooks(out Output) {
	expect.Equal(m.t, len(m.core.hooks.unwritten), 0)
	changed, told, failed := map[string]*pb.Job{}, 0, 0
	counted := func(job *pb.Job) (n int) {
		if report := hook.Parse(job.GetSpec().GetPayload()); report != nil {
			for _, cause := range report.Causes {
				if cause.Kind != hook.DetectorFailing && cause.Kind != hook.ServiceCrashing {
					n += cause.Count
				}
			}
			n += report.Others
		}
		return n
	}
	for _, job := range out.Changed {
		if old := m.jobs[job.Spec.Id]; job.Spec.Options.GetHook() {
			told += counted(job) - counted(old)
			expect.Equal(m.t, len(old.GetStatus().GetAttempts()) > 0 && len(job.Status.GetAttempts()) > 1 && old.Spec.Payload != job.Spec.Payload, false)
		}
		changed[job.Spec.Id] = job
	}
	for _, e := range out.Commit.GetEvents() {
		name := m.core.hookFor(e.Type)
		switch {
		case name == "":
		case e.Kind == pb.EventKind_EVENT_KIND_TICK_SKIPPED:
			failed++
		case e.Kind == pb.EventKind_EVENT_KIND_JOB_FAILED, e.Kind == pb.EventKind_EVENT_KIND_JOB_STALE, e.Kind == pb.EventKind_EVENT_KIND_JOB_CANCELED && (strings.HasPrefix(e.Detail, "it expired") || strings.HasPrefix(e.Detail, "the run passed")):
			root, _, _ := strings.Cut(e.Job, ".")
			if top := slices.DeleteFunc([]*pb.Job{changed[root], m.jobs[root]}, func(job *pb.Job) bool { return job == nil }); name != e.Type && (len(top) == 0 || !top[0].Spec.Options.GetHook()) {
				failed++
			}
		}
	}
	expect.Equal(m.t, told, failed)
}

// checkFailures compares the list by failure, and its causes, with the jobs.
func (m *model) checkFailures() {
	want := 0
	for _, job := range m.jobs {
		if jobs.IsFailure(stateOf(job)) {
			want++
		}
	}
	listed, _ := m.core.ListJobs(&pb.ListJobsRequest{ByFailure: true, Brief: true}, false)
	expect.Equal(m.t, len(listed), want)
	for i := 1; i < len(listed); i++ {
		expect.Equal(m.t, m.jobs[listed[i].Job.Spec.Id].Status.FinishedAt <= m.jobs[listed[i-1].Job.Spec.Id].Status.FinishedAt, true)
	}
	tally := &Tally{}
	m.core.Count(&pb.ListJobsRequest{ByFailure: true}, tally)
	for _, cause := range tally.Message(0).Causes {
		ofCause, _ := m.core.ListJobs(&pb.ListJobsRequest{Cause: cause.Cause, Brief: true}, false)
		expect.Equal(m.t, len(ofCause), int(cause.Jobs))
		want -= len(ofCause)
	}
	expect.Equal(m.t, want, 0)
}

func (m *model) someHook(t *rapid.T) {
	if pick(t, true, true, false) {
		m.setQueue("on_failure=" + pick(t, "b", "c", "none"))
	} else {
		m.setType(pick(t, allTypes...), "on_failure="+pick(t, "a", "c", "none", "inherit"))
	}
}

func (m *model) someScheduleControl(t *rapid.T) {
	name := &pb.Named{Name: "tick"}
	switch pick(t, "run", "run", "pause", "resume") {
	case "run":
		m.step(func(c *Core) { _, _ = c.RunSchedule("tester", &pb.RunScheduleRequest{Name: name.Name}) })
	case "pause":
		m.step(func(c *Core) { _, _ = c.PauseSchedule("tester", name) })
	default:
		m.step(func(c *Core) { _, _ = c.ResumeSchedule("tester", name) })
	}
}

// someApply goes back to an earlier export. The queue must then match it, unless it refuses and stays as it is.
func (m *model) someApply(*rapid.T) {
	before := m.core.Export(&pb.PageRequest{}).Setup
	wanted := before
	if m.exported != nil {
		wanted = m.exported
	}
	var err error
	m.step(func(c *Core) { _, err = c.Apply("tester", &pb.ApplyRequest{Setup: proto.CloneOf(wanted), Prune: true}) })
	if m.exported = before; err != nil {
		expect.Equal(m.t, proto.Equal(m.core.Export(&pb.PageRequest{}).Setup, before), true)
	} else {
		plan := expect.Must(m.core.Plan("tester", &pb.ApplyRequest{Setup: proto.CloneOf(wanted), Prune: true}))
		expect.Equal(m.t, fmt.Sprint(plan.Differences), "[]")
	}
	m.checkFailures()
	m.checkProblems()
}

// checkProblems wants each row to say what the list does.
func (m *model) checkProblems() {
	all := m.core.Problems()
	for _, t := range m.core.ListTypes(&pb.PageRequest{}).Types {
		at := slices.IndexFunc(all, func(p *pb.Problem) bool {
			return p.Type == t.Name && p.Kind != workerTrouble
		})
		if at >= 0 && !t.Paused {
			expect.Equal(m.t, t.State, stateWords[all[at].Kind])
			expect.Equal(m.t, t.Problem != "" && strings.HasSuffix(all[at].Message, t.Problem), true)
		} else if !t.Paused && !m.core.unused(m.core.types[t.Name]) {
			expect.Equal(m.t, t.Problem, "")
		}
	}
}
