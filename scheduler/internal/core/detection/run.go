package detection

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// The states, for short.
const (
	Waiting   = pb.RunState_RUN_STATE_WAITING
	Detecting = pb.RunState_RUN_STATE_DETECTING
	Executing = pb.RunState_RUN_STATE_EXECUTING
	Completed = pb.RunState_RUN_STATE_COMPLETED
	Failed    = pb.RunState_RUN_STATE_FAILED
	Canceled  = pb.RunState_RUN_STATE_CANCELED
)

const (
	keptRuns = 10
	overtime = "the run passed job_type_max_runtime"
)

// A Run is one detection, and the jobs that came of it. A preview makes no jobs, and is never stored.
type Run struct {
	Record *pb.RunRecord
	Type   *Type

	// live counts its jobs that are, and parents those of them that only wait for their children.
	live, parents int
	shown         shownProposals
}

// Summary is what users see of it.
func (r *Run) Summary() *pb.Run { return r.Record.Run }

// Active reports whether it has yet to end.
func (r *Run) Active() bool { return !r.Summary().State.Final() }

// Preview reports whether it only shows its proposals.
func (r *Run) Preview() bool { return r.Summary().Trigger == pb.Trigger_TRIGGER_PREVIEW }

// Closing reports whether its remaining jobs are being canceled.
func (r *Run) Closing() bool { return r.Record.Closing != pb.RunState_RUN_STATE_UNSPECIFIED }

func (r *Run) started() bool { return !r.Preview() && r.Summary().StartedAt != nil }

// Deadline is the end of job_type_max_runtime.
func (r *Run) Deadline() int64 {
	return step.Deadline(step.Instant(r.Summary().StartedAt), r.Type.policy.MaxRuntime)
}

// Overtime is the reason for what that ends.
func (r *Run) Overtime() string {
	return fmt.Sprintf("%s (%s)", overtime, spelling.FormatDuration(r.Type.policy.MaxRuntime))
}

// LastIfOvertime returns the run that ended last, if job_type_max_runtime ended it.
func (t *Type) LastIfOvertime() *pb.Run {
	if len(t.failed) == 0 {
		return nil
	}
	last := slices.MaxFunc(slices.Concat(t.good, t.failed), func(a, b *Run) int {
		return cmp.Or(a.Summary().FinishedAt.AsTime().Compare(b.Summary().FinishedAt.AsTime()), cmp.Compare(a.Record.Serial, b.Record.Serial))
	})
	if !strings.HasPrefix(last.Summary().Error, overtime) {
		return nil
	}
	return last.Summary()
}

func (t *Type) addRun(record *pb.RunRecord) *Run {
	q, r := t.queue, &Run{Record: record, Type: t}
	q.runs[record.Run.Id], q.lastSerial = r, max(q.lastSerial, record.Serial)
	switch record.Run.State {
	case Waiting:
		t.active, t.waiting = append(t.active, r), append(t.waiting, r)
	case Detecting:
		t.active, t.Detecting = append(t.active, r), r
	case Executing:
		t.active = append(t.active, r)
	default:
		r.file()
	}
	return r
}

// NewRun returns one that waits for a detector.
func (t *Type) NewRun(id string, trigger pb.Trigger, caller string) *Run {
	r := t.addRun(&pb.RunRecord{
		Serial: t.queue.lastSerial + 1,
		Run:    &pb.Run{Id: id, Type: t.Name, State: Waiting, Trigger: trigger, RequestedBy: caller},
	})
	r.save()
	if trigger == pb.Trigger_TRIGGER_MANUAL || trigger == pb.Trigger_TRIGGER_PREVIEW {
		r.keepProposals()
	}
	return r
}

// WaitingRuns is how many have yet to get a detector.
func (t *Type) WaitingRuns() int { return len(t.waiting) }

func (r *Run) save() {
	if q := r.Type.queue; r.Preview() {
		q.stirred = append(q.stirred, r.Summary().Id)
	} else {
		q.changedRuns.Add(r)
	}
}

// AddJob is for a job of the run that has become live.
func (r *Run) AddJob() { r.live++ }

// CountParents is for a live job that has children, and with -1 for one that ends.
func (r *Run) CountParents(by int) { r.parents += by }

// JobRetried follows AddJob for a job that had ended in a state.
func (r *Run) JobRetried(was pb.JobState) { r.count(was, -1) }

// JobEnded may end the run.
func (r *Run) JobEnded(state pb.JobState) {
	r.live--
	r.count(state, 1)
	if state == pb.JobState_JOB_STATE_CANCELED && !r.Closing() && r.Deadline() <= r.Type.queue.step.Now {
		r.Summary().Error = r.Overtime()
	}
	r.conclude()
}

func (r *Run) count(state pb.JobState, by int) {
	switch counts := r.Summary(); state {
	case pb.JobState_JOB_STATE_COMPLETED:
		counts.Completed += uint32(by)
	case pb.JobState_JOB_STATE_CANCELED:
		counts.Canceled += uint32(by)
	default:
		counts.Failed += uint32(by)
	}
	r.save()
}

// Close ends a run early, in a state. If it has live jobs, that is when they have been canceled.
func (r *Run) Close(state pb.RunState, actor, reason string) {
	t, summary := r.Type, r.Summary()
	if !r.Preview() && state == Canceled && (t.Detecting == r || t.Record.CutRun == summary.Id) {
		t.endSeries()
	}
	r.Record.Closing, r.Record.ClosedBy = state, actor
	if t.Detecting == r && state == Failed {
		r.EndDetection(reason)
	} else {
		r.stopDetecting(Executing)
	}
	if summary.Error = reason; r.Active() {
		r.conclude()
	}
}

// conclude ends a run that has nothing left to do.
func (r *Run) conclude() {
	summary := r.Summary()
	if summary.State != Executing || r.live > 0 {
		return
	}
	if summary.Error == "" && summary.Failed > 0 {
		summary.Error = fmt.Sprintf("%d of %s failed", summary.Failed, spelling.Count(summary.Jobs, "job"))
	}
	switch {
	case r.Closing():
		r.finish(r.Record.Closing)
	case summary.Error != "":
		r.finish(Failed)
	case summary.Canceled > 0:
		// It is not a good run: a detector that looks back only to those would never find this work again.
		summary.Error = fmt.Sprintf("%d of %s canceled", summary.Canceled, spelling.Count(summary.Jobs, "job"))
		r.finish(Canceled)
	default:
		r.finish(Completed)
	}
}

var endEvents = [...]pb.EventKind{
	Completed: pb.EventKind_EVENT_KIND_RUN_COMPLETED,
	Failed:    pb.EventKind_EVENT_KIND_RUN_FAILED,
	Canceled:  pb.EventKind_EVENT_KIND_RUN_CANCELED,
}

func (r *Run) finish(state pb.RunState) {
	t, summary := r.Type, r.Summary()
	summary.State, summary.FinishedAt = state, t.queue.step.Stamp
	t.active = ordered.Without(t.active, r)
	r.save()
	r.file()
	if !r.Preview() {
		t.moveLastGood(r)
		r.event(endEvents[state], r.Record.ClosedBy, cmp.Or(summary.Error, spelling.Count(summary.Completed, "job")+" completed"))
	}
}

// file keeps a finished run, in place of the oldest of its kind.
func (r *Run) file() {
	list := &r.Type.failed
	if r.Preview() {
		list = &r.Type.previews
	} else if r.Summary().State == Completed {
		list = &r.Type.good
	}
	if *list = append(*list, r); len(*list) > keptRuns {
		delete(r.Type.queue.runs, (*list)[0].Summary().Id)
		*list = slices.Delete(*list, 0, 1)
	}
}

func (r *Run) event(kind pb.EventKind, actor, detail string) {
	r.Type.queue.step.Emit(&pb.Event{Kind: kind, Actor: actor, Type: r.Type.Name, Run: r.Summary().Id, Worker: r.Summary().Worker, Detail: detail})
}
