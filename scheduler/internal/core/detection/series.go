package detection

import (
	"fmt"
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// plan works out dueAt. A detector that fails in a row waits twice as
// long each time: up to 32 intervals or an hour, and never less than its interval.
func (t *Type) plan() {
	record, interval := t.Record, t.policy.DetectionInterval
	last := record.LastStartedAt
	if t.cron != nil {
		tick := t.cron.Next(time.Unix(0, max(last, t.describedAt)))
		t.dueAt, interval = tick.UnixNano(), t.cron.Next(tick).Sub(tick)
		if record.Failures > 0 {
			wait := step.Doubled(interval, record.Failures, min(32*min(interval, time.Hour), time.Hour))
			t.dueAt = max(t.dueAt, t.cron.Next(time.Unix(0, last).Add(wait-interval)).UnixNano())
		}
		return
	}
	ceiling := max(interval, min(32*min(interval, time.Hour), time.Hour))
	if t.dueAt = 0; last != 0 {
		t.dueAt = last + int64(step.Doubled(interval, record.Failures, ceiling))
	}
}

// followUpDue reports whether a run that was cut has ended, with no other yet in its place.
func (t *Type) followUpDue() bool {
	if t.Record.CutRun == "" || t.Record.Failures > 0 {
		return false
	}
	cut := t.queue.runs[t.Record.CutRun]
	return cut == nil || !cut.Active()
}

// NextAt is when a detection is due that nobody has asked for.
func (t *Type) NextAt() int64 {
	switch now := t.queue.step.Now; {
	case !t.policy.Enabled:
		return ordered.Never
	case t.Record.Repeat || t.followUpDue():
		return now
	case t.queue.Held:
		return ordered.Never
	default:
		return max(t.dueAt, now)
	}
}

// Due reports whether a detection should start now, if there is a detector for it. The run is nil if it has yet to be made.
func (t *Type) Due() (_ *Run, due bool) {
	if t.Detecting != nil {
		return nil, false
	}
	mayRun, next, now := t.policy.Enabled && t.MayDetect(), t.NextAt(), t.queue.step.Now
	if next > now {
		t.queue.step.WakeBy(next)
	}
	if at := slices.IndexFunc(t.waiting, func(r *Run) bool { return mayRun || r.Preview() }); at >= 0 {
		return t.waiting[at], true
	}
	return nil, mayRun && next <= now
}

// NewDueRun makes the run that Due left out.
func (t *Type) NewDueRun(id string) *Run {
	if t.Record.CutRun != "" {
		return t.NewRun(id, pb.Trigger_TRIGGER_FOLLOW_UP, "")
	}
	return t.NewRun(id, pb.Trigger_TRIGGER_SCHEDULED, "")
}

// StartDetection gives a waiting run to a worker.
func (r *Run) StartDetection(worker string, token uint64) {
	t, summary := r.Type, r.Summary()
	r.Record.Token, r.Record.Batch = token, 0
	summary.State, summary.Worker = Detecting, worker
	if summary.StartedAt == nil {
		summary.StartedAt = t.queue.step.Stamp
	}
	t.waiting, t.Detecting = ordered.Without(t.waiting, r), r
	r.save()

	if record := t.Record; !r.Preview() {
		record.LastStartedAt, record.Repeat, record.LeasedWorker = t.queue.step.Now, false, worker
		if record.CutRun == "" {
			record.SeriesStartedAt, record.SeriesFailed = step.Instant(summary.StartedAt), false
		}
		t.plan()
		t.save()
		t.group.noteDetection()
	}
	r.event(pb.EventKind_EVENT_KIND_DETECTION_STARTED, summary.RequestedBy, summary.Trigger.Word())
}

func (r *Run) stopDetecting(state pb.RunState) {
	if t := r.Type; t.Detecting == r {
		t.Detecting = nil
	}
	r.Type.waiting, r.Summary().State = ordered.Without(r.Type.waiting, r), state
	r.save()
}

// HandBack returns a run to wait for another detector.
func (r *Run) HandBack() {
	r.stopDetecting(Waiting)
	r.Summary().Log, r.Type.waiting = nil, slices.Insert(r.Type.waiting, 0, r)
}

// LoseDetection repeats a detection at once, but only the first time: it may be
// the detector that kills its workers.
func (r *Run) LoseDetection(reason string) {
	r.EndDetection(reason)
	if record := r.Type.Record; !r.Preview() && record.Failures == 1 {
		record.Repeat = true
	}
}

// EndDetection may end the run.
func (r *Run) EndDetection(failure string) {
	summary := r.Summary()
	r.stopDetecting(Executing)
	if failure != "" {
		summary.Error = failure
	}
	if summary.Error != "" {
		r.event(pb.EventKind_EVENT_KIND_DETECTION_FAILED, "", summary.Error)
	} else {
		r.event(pb.EventKind_EVENT_KIND_DETECTION_FINISHED, "", describeFindings(summary))
	}
	r.Type.Meter.Detected(summary.Error == "")
	if !r.Preview() {
		r.advanceSeries()
		r.Type.plan()
		r.Type.save()
	}
	r.conclude()
}

func describeFindings(summary *pb.Run) string {
	text := fmt.Sprintf("%d proposed, %d new", summary.Proposed, summary.Jobs)
	if summary.Cut {
		text += "; cut, with more to find"
	}
	return text
}

// advanceSeries follows a detection. Runs that are cut form a series with the one that ends it.
func (r *Run) advanceSeries() {
	t, record, summary := r.Type, r.Type.Record, r.Summary()
	switch {
	case summary.Cut:
		record.CutRun, record.Failures = summary.Id, 0
	case summary.Error != "":
		record.Failures, record.LeasedWorker = record.Failures+1, ""
		if record.Failures == 1 && t.queue.StartedFailing != nil {
			t.queue.StartedFailing(r)
		}
		if record.CutRun == "" {
			t.endSeries()
		}
	default:
		if record.Failures = 0; !record.SeriesFailed {
			r.Record.GoodSince = max(r.Record.GoodSince, record.SeriesStartedAt)
		}
		t.endSeries()
	}
}

func (t *Type) endSeries() {
	t.Record.CutRun = ""
	t.forgetTaken()
	t.save()
}

// moveLastGood follows the end of a run. A detector may look no further back than the last good run,
// so that time must never pass work that is not done. A run passes over the live jobs of the runs
// beside it, and so it is good only once those runs have completed too.
func (t *Type) moveLastGood(ended *Run) {
	t.save()
	// Tokens are in the order of the detections, which do not overlap.
	var earlier *Run
	for _, other := range t.active {
		switch record := other.Record; {
		case !other.started():
		case record.Token < ended.Record.Token || other.Summary().State == Waiting:
			if earlier == nil || record.Token > earlier.Record.Token {
				earlier = other
			}
		case ended.leftWork() && record.GoodSince != 0:
			record.GoodSince = 0
			other.save()
		}
	}
	switch {
	case ended.Summary().State != Completed:
		t.Record.SeriesFailed = t.Record.SeriesFailed || ended.leftWork()
	case earlier != nil:
		earlier.Record.GoodSince = max(earlier.Record.GoodSince, ended.Record.GoodSince)
		earlier.save()
	default:
		t.Record.LastGoodAt = max(t.Record.LastGoodAt, ended.Record.GoodSince)
	}
}

// leftWork reports whether a run that has ended found something that was not done.
func (r *Run) leftWork() bool {
	summary := r.Summary()
	return summary.Failed+summary.Canceled > 0 || summary.State != Completed && r.Type.Record.CutRun != "" && r.started()
}
