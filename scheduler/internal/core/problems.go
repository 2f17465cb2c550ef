package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/detection"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// This file alone says what is wrong in a queue. The list, the metric, and the state of each type, schedule and service follow from it.

const (
	scheduleFailing = pb.ProblemKind_PROBLEM_KIND_SCHEDULE_FAILING
	tickSkipped     = pb.ProblemKind_PROBLEM_KIND_TICK_SKIPPED
	serviceCrashing = pb.ProblemKind_PROBLEM_KIND_SERVICE_CRASHING
	typeHeld        = pb.ProblemKind_PROBLEM_KIND_TYPE_HELD
	noWorker        = pb.ProblemKind_PROBLEM_KIND_NO_WORKER
	detectorFailing = pb.ProblemKind_PROBLEM_KIND_DETECTOR_FAILING
	jobsFailing     = pb.ProblemKind_PROBLEM_KIND_JOBS_FAILING
	stalled         = pb.ProblemKind_PROBLEM_KIND_STALLED
	workerTrouble   = pb.ProblemKind_PROBLEM_KIND_WORKER_TROUBLE
	workerLost      = pb.ProblemKind_PROBLEM_KIND_WORKER_LOST

	// A job is stalled after stalledAfter, or after unfitAfter if no worker or quota could ever take it.
	stalledAfter, unfitAfter = 5 * time.Minute, time.Minute
)

// stateWords has the state of a type or a schedule with each problem.
var stateWords = map[pb.ProblemKind]string{
	scheduleFailing: "failing", tickSkipped: "skipping", typeHeld: api.TypeHeld, noWorker: "no_worker",
	serviceCrashing: "failing", detectorFailing: "failing", jobsFailing: "failing", stalled: "stalled",
}

// Problems lists all that is wrong, the gravest first.
func (c *Core) Problems() (all []*pb.Problem) {
	for _, s := range ordered.Values(c.schedules) {
		all = append(all, c.scheduleProblems(s)...)
	}
	for _, t := range c.typeOrder {
		all = append(all, c.typeProblems(t)...)
	}
	for _, name := range c.hookTypes() {
		if t := c.types[name]; t == nil && c.awaited == 0 {
			all = append(all, c.lacksWorker(name, "on_failure names it"))
		} else if t != nil && !t.policy.Enabled && c.jobs.CountsOf(name).Live() > 0 {
			all = append(all, c.problem(&pb.Problem{Kind: typeHeld, Type: name}, "the on_failure type %s is paused, so word of failures waits: use `muster type resume %[1]s`", name))
		}
	}
	for _, w := range ordered.Values(c.workers) {
		all = append(all, c.workerProblems(w)...)
	}
	for _, lost := range slices.Backward(c.lostWorkers()) {
		all = append(all, lost.Problem)
	}
	slices.SortStableFunc(all, func(a, b *pb.Problem) int { return cmp.Compare(a.Kind, b.Kind) })
	return all
}

func (c *Core) problem(p *pb.Problem, format string, args ...any) *pb.Problem {
	p.Queue, p.Message = c.config.Queue, limits.Clip(fmt.Sprintf(format, args...), limits.Key)
	return p
}

func inARow[N int | uint32](times N) string {
	if times == 1 {
		return ""
	}
	return fmt.Sprintf(" %d times in a row", times)
}

func (c *Core) scheduleProblems(s *schedule) (all []*pb.Problem) {
	r := s.record
	if r.GetPaused() {
		return nil
	}
	if f := r.Failing; f != nil {
		all = append(all, c.problem(&pb.Problem{Kind: scheduleFailing, Schedule: r.Name, Job: f.Job, Since: f.Since}, "schedule %s has failed%s: %s", r.Name, inARow(f.Times), f.Error))
	}
	if r.LastError != "" {
		all = append(all, c.problem(&pb.Problem{Kind: tickSkipped, Schedule: r.Name, Since: r.LastTick}, "schedule %s skipped its last tick: %s", r.Name, r.LastError))
	}
	return all
}

// scheduleState is that of its types if it has no problem of its own, and they cannot run.
func (c *Core) scheduleState(s *schedule) (state, problem string) {
	if s.record.GetPaused() {
		return "paused", ""
	}
	all := c.scheduleProblems(s)
	for _, job := range api.ScheduledJobs(s.record, "") {
		if p := c.holdProblem(c.types[job.Type]); p != nil && len(all) == 0 {
			all = append(all, p)
		}
	}
	return stateWith(all)
}

func stateWith(problems []*pb.Problem) (state, problem string) {
	if len(problems) == 0 {
		return "active", ""
	}
	return stateWords[problems[0].Kind], problems[0].Message
}

// serviceProblem is nil once the service has run for a minute, and for twice as long as it did before any of its last crashes.
func (c *Core) serviceProblem(j *job) *pb.Problem {
	if !c.crashing[j] || !c.typeOf(j).policy.Enabled {
		return nil
	}
	crashes, steady := crashesOf(j), steadyAfter
	if len(crashes) < crashesToFlag {
		return nil
	}
	for _, a := range crashes[len(crashes)-crashesToFlag:] {
		steady = max(steady, 2*time.Duration(a.FinishedAt-a.StartedAt))
	}
	if a := j.Live.attempt; a != nil && c.step.Since(a.StartedAt) >= steady {
		return nil
	}
	return c.problem(&pb.Problem{Kind: serviceCrashing, Type: j.Type.Name, Job: j.ID, Since: step.Timestamp(crashes[0].FinishedAt)},
		"service %s has crashed%s: %s", j.ID, inARow(max(len(crashes), int(j.Status().Failures))), api.CauseLine(crashes[len(crashes)-1].Error))
}

// typeState is no_worker also for a type that nothing needs at present, which is no problem.
func (c *Core) typeState(t *jobType) (state, problem string) {
	state, problem = stateWith(c.typeProblems(t))
	switch held := t.whyUnusable(); {
	case !t.policy.Enabled:
		return "paused", held
	case held != "":
		return stateWords[typeHeld], held
	case problem == "" && t.Executors == 0 && c.awaited == 0:
		return stateWords[noWorker], ""
	}
	return state, problem
}

// typeProblems has the gravest first, and none for a type that is paused.
func (c *Core) typeProblems(t *jobType) (all []*pb.Problem) {
	if !t.policy.Enabled {
		return nil
	}
	hold := c.holdProblem(t)
	if all = append(all, hold); t.Service {
		for _, j := range slices.SortedFunc(maps.Keys(c.crashing), func(a, b *job) int { return cmp.Compare(a.Ordinal, b.Ordinal) }) {
			if j.Type.Name == t.Name {
				all = append(all, c.serviceProblem(j))
			}
		}
	}
	all = append(all, c.detectorProblem(t), c.stored(&pb.Problem{Kind: jobsFailing, Type: t.Name}))
	if hold == nil {
		all = append(all, c.stallProblem(t))
	}
	return slices.DeleteFunc(all, func(p *pb.Problem) bool { return p == nil })
}

// whyUnusable says what is wrong with a type's descriptor, its config or all of its workers, if anything is.
func (t *jobType) whyUnusable() string {
	if t.rejection+t.leading.problem == "" && t.barred != nil && !slices.ContainsFunc(t.enrolled.Items(), (*offer).fit) {
		return t.barred.whyBarred()
	}
	return cmp.Or(t.rejection, t.leading.problem)
}

// holdProblem is what keeps all of a type's jobs from starting, or nil.
func (c *Core) holdProblem(t *jobType) *pb.Problem {
	if why := t.whyUnusable(); why != "" && why == t.leading.problem && c.unused(t) {
		return nil
	} else if why != "" {
		return c.problem(&pb.Problem{Kind: typeHeld, Type: t.Name}, "type %s: %s", t.Name, why)
	}
	switch live := c.jobs.CountsOf(t.Name).Live(); {
	case t.Executors > 0 || c.awaited > 0:
	case live > 0:
		p := c.lacksWorker(t.Name, "it has "+spelling.Count(live, "live job"))
		p.Since = step.Timestamp(t.OldestSince())
		return p
	case t.schedules > 0:
		return c.lacksWorker(t.Name, "a schedule submits it")
	case slices.Contains(c.hookTypes(), t.Name):
		return c.lacksWorker(t.Name, "on_failure names it")
	case t.detection.Record.LastStartedAt != 0 && len(t.detectors) == 0:
		return c.lacksWorker(t.Name, "its detector does not run")
	case !t.described() && t.configured():
		return c.lacksWorker(t.Name, "it has saved settings")
	}
	return nil
}

// unused is true of a type that a worker offers, and that nobody has set up or asked for.
func (c *Core) unused(t *jobType) bool {
	return len(t.record.Policy)+len(t.record.Values)+c.jobs.CountsOf(t.Name).Live()+t.schedules+len(t.detectors) == 0 && !slices.Contains(c.hookTypes(), t.Name)
}

func (c *Core) lacksWorker(typeName, need string) *pb.Problem {
	var hint string
	if t := c.types[typeName]; t == nil || !t.described() {
		hint = c.suggestType(typeName)
	}
	return c.problem(&pb.Problem{Kind: noWorker, Type: typeName}, "no worker offers the type %q, and %s: start one with `muster worker run`%s", typeName, need, hint)
}

// hookTypes lists those that any on_failure names.
func (c *Core) hookTypes() []string {
	names := []string{c.settings.OnFailure}
	for _, t := range c.typeOrder {
		if name := t.policy.OnFailure; name != settings.Inherit {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" })
}

func (c *Core) detectorProblem(t *jobType) *pb.Problem {
	record := t.detection.Record
	// Its workers may have dropped the detector.
	overtime := t.detection.LastIfOvertime()
	if record.Failures == 0 && overtime == nil || len(t.detectors) == 0 && t.Executors > 0 {
		return nil
	}
	p, cause := &pb.Problem{Kind: detectorFailing, Type: t.Name}, "see `muster type runs "+t.Name+"`"
	if record.Failures == 0 {
		p.Since = overtime.FinishedAt
		return c.problem(p, "the last run of %s did not finish: %s", t.Name, overtime.Error)
	}
	failed := slices.DeleteFunc(t.detection.List(shownJobs).Runs, func(r *pb.Run) bool { return r.Error == "" || r.State == detection.Canceled })
	if len(failed) > 0 {
		cause = api.CauseLine(failed[0].Error)
	}
	if len(failed) >= int(record.Failures) {
		p.Since = failed[record.Failures-1].StartedAt
	}
	return c.problem(p, "the detector of %s has failed%s: %s", t.Name, inARow(record.Failures), cause)
}

// stallProblem passes over a line that moves, however slowly, and one that a limit of the type's own holds back.
func (c *Core) stallProblem(t *jobType) *pb.Problem {
	waited := c.step.Since(t.OldestSince())
	if t.Oldest() == nil || waited < unfitAfter || c.awaited > 0 {
		return nil
	}
	j := c.jobOf(t.Oldest())
	obstacle, when := c.fleet.Explain(new(j.Live.Placement()))
	moving := t.Running > 0 || c.step.Since(t.lastStartAt) < stalledAfter || obstacle.Cause == placement.TypeRate || obstacle.Cause == placement.OutOfTurn
	if when != placement.Ever && (moving || waited < stalledAfter) || j.State() != jobs.Pending {
		return nil
	}
	return c.problem(&pb.Problem{Kind: stalled, Type: t.Name, Job: j.ID, Since: step.Timestamp(t.OldestSince())},
		"job %s of %s has waited for %s: %s", j.ID, t.Name, spelling.Roughly(waited), c.whatHolds(j, audience{}))
}

// workerProblems leaves out a trouble that holds a whole type, since that is the type's problem.
func (c *Core) workerProblems(w *worker) (all []*pb.Problem) {
	if w.reloadError != "" {
		all = append(all, c.problem(&pb.Problem{Kind: workerTrouble, Worker: w.ID}, "worker %s could not reload, and keeps the job types that it had: %s", w.ID, api.CauseLine(w.reloadError)))
	}
	for _, trouble := range c.troublesOf(w) {
		if t := c.types[trouble.Type]; t.whyUnusable() == "" && t.policy.Enabled {
			all = append(all, c.problem(&pb.Problem{Kind: workerTrouble, Worker: w.ID, Type: t.Name}, "worker %s cannot start jobs of %s: %s", w.ID, t.Name, trouble.Cause))
		}
	}
	return all
}
