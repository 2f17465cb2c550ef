package core

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/hook"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// A hook is the job that on_failure makes. It is in the commit that has the failure: either as a new job, or as a higher
// count in the payload of one that has not started. So few are made, and they are let in even when the backlog is full.

const (
	// hookPriority keeps word of a failure from waiting behind the default tenant's backlog.
	hookPriority = 1000
	// hookSubjects is how many get hooks of their own at once. The failures of any others share theirs.
	hookSubjects = 4
)

// A hookSeries is the hooks of one type for one subject, or with the zero subject for all that found no room.
type hookSeries struct {
	typeName string
	subject  hook.Subject
	pace     hook.Pace
	// report is the payload of last, or with unwritten what it is to be. last is nil if that has yet to be made.
	report    *hook.Report
	last      *job
	unwritten bool
}

type hooks struct {
	series    map[string][]*hookSeries
	unwritten []*hookSeries
}

func (s *hookSeries) takesMore() bool {
	return s.unwritten && s.last == nil || s.last != nil && s.last.Job == s.last && s.last.State() == jobs.Pending && s.last.LastAttempt() == nil
}

// hookFor takes "" for a failure that is of no one type, and returns "" if there is no hook.
func (c *Core) hookFor(typeName string) string {
	if t := c.types[typeName]; t != nil && t.policy.OnFailure != settings.Inherit {
		return t.policy.OnFailure
	}
	return c.settings.OnFailure
}

func (c *Core) seriesFor(typeName string, subject hook.Subject) *hookSeries {
	all := slices.DeleteFunc(c.hooks.series[typeName], func(s *hookSeries) bool { return !s.takesMore() && s.pace.Calm(c.step.Now) })
	find := func(subject hook.Subject) int {
		return slices.IndexFunc(all, func(s *hookSeries) bool { return s.subject == subject })
	}
	// While hooks are shared no place is given out anew, or a storm that moves from type to type would never be slowed.
	if shared := (hook.Subject{}); find(subject) < 0 && (len(all) >= hookSubjects || find(shared) >= 0) {
		subject = shared
	}
	if find(subject) < 0 {
		all = append(all, &hookSeries{typeName: typeName, subject: subject})
	}
	c.hooks.series[typeName] = all
	return all[find(subject)]
}

func (c *Core) tell(failure hook.Failure) {
	typeName := c.hookFor(failure.Type)
	if typeName == "" {
		return
	}
	if w := c.workers[failure.Worker]; w != nil {
		failure.Host = w.host
	}
	failure.Time = time.Unix(0, c.step.Now).UTC().Truncate(time.Second)
	s := c.seriesFor(typeName, failure.Subject)
	if !s.takesMore() && !s.unwritten {
		s.report, s.last = &hook.Report{Queue: c.config.Queue}, nil
	}
	if s.report.Add(failure); !s.unwritten {
		s.unwritten, c.hooks.unwritten = true, append(c.hooks.unwritten, s)
	}
}

// tellOfJob passes over a hook, its children, and a job of the hook's own type that was submitted to try it.
func (c *Core) tellOfJob(j *job, kind hook.Kind, reason string) {
	if name := c.hookFor(j.Type.Name); name == "" || name == j.Type.Name || isHook(j) {
		return
	}
	failure := hook.Failure{
		Subject: hook.Subject{Kind: kind, Type: j.Type.Name, Schedule: j.Options().GetSchedule()},
		Job:     j.ID, Tenant: j.Tenant(), Worker: j.LastAttempt().GetWorker(), Error: reason,
	}
	if b := cmp.Or(j.NamedBatch(), j.Family()); b != nil {
		failure.Batch = b.Address()
	}
	c.tell(failure)
}

func isHook(j *job) bool {
	return slices.ContainsFunc(lineOf(j.Entry), func(e *entry) bool { return e.Job != nil && e.Job.Options().GetHook() })
}

func (c *Core) tellOfDetector(r *detection.Run) {
	c.tell(hook.Failure{Subject: hook.Subject{Kind: hook.DetectorFailing, Type: r.Type.Name}, Worker: r.Summary().Worker, Error: r.Summary().Error})
}

// writeHooks comes after all that can fail in a step, and before any job starts.
func (c *Core) writeHooks() {
	for _, s := range c.hooks.unwritten {
		if s.unwritten = false; s.takesMore() {
			spec := proto.CloneOf(s.last.Message().Spec)
			spec.Payload = s.report.Payload()
			spec.Options.Summary = s.report.Summary
			c.hints.forget(s.last)
			c.jobs.Respecify(s.last, spec)
			continue
		}
		spec := c.specFor("", &pb.NewJob{Type: s.typeName, Payload: s.report.Payload(), Priority: hookPriority})
		spec.Options = &pb.JobOptions{Hook: true, Summary: s.report.Summary}
		if start := s.pace.Take(c.step.Now); start > c.step.Now {
			spec.Options.NotBefore = start
		}
		s.last = c.create(spec)
	}
	c.hooks.unwritten = nil
}

// restoreHook keeps up a series' pace, and lets a hook that has not started go on counting.
func (c *Core) restoreHook(j *job) {
	if !j.Options().GetHook() {
		return
	}
	if report := hook.Parse(j.Payload); report != nil {
		if s := c.seriesFor(j.Type.Name, report.OnlySubject()); !s.takesMore() {
			s.report, s.last = report, j
			s.pace.Resume(j.Message().Spec.SubmittedAt, max(j.Message().Spec.SubmittedAt, j.Options().NotBefore))
		}
	}
}
