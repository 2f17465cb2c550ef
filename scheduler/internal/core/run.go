package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	runWaiting   = pb.RunState_RUN_STATE_WAITING
	runDetecting = pb.RunState_RUN_STATE_DETECTING
	runExecuting = pb.RunState_RUN_STATE_EXECUTING
	runCompleted = pb.RunState_RUN_STATE_COMPLETED
	runFailed    = pb.RunState_RUN_STATE_FAILED
	runCanceled  = pb.RunState_RUN_STATE_CANCELED

	keptRuns = 10
)

// A run is one detection, and the jobs that came of it. A preview makes no jobs,
// and is never stored.
type run struct {
	record  *pb.RunRecord
	kind    *jobType
	jobs    map[*job]struct{}
	timer   timer
	unsaved bool
	// closing is set while the run's jobs are being canceled.
	closing bool

	// These are for its detection.
	detector   *worker
	detectedAt int64
	misses     int
	shown      shownProposals
}

// typeRuns is a type's runs, each list oldest first.
type typeRuns struct {
	active                []*run
	good, failed, preview []*run
	// waiting are the active ones that have yet to get a detector.
	waiting   []*run
	detecting *run
	// shown is the manual run whose proposals are kept.
	shown []*run
}

func (r *run) run() *pb.Run  { return r.record.Run }
func (r *run) active() bool  { return !r.run().State.Final() }
func (r *run) preview() bool { return r.run().Trigger == pb.Trigger_TRIGGER_PREVIEW }

// deadline is the end of job_type_max_runtime. A nil run has none.
func (r *run) deadline() int64 {
	if r == nil {
		return never
	}
	return deadline(instant(r.run().StartedAt), r.kind.policy.MaxRuntime)
}

func (r *run) overtime() string {
	return fmt.Sprintf("the run passed job_type_max_runtime (%s)", spelling.FormatDuration(r.kind.policy.MaxRuntime))
}

func (c *Core) addRun(record *pb.RunRecord) *run {
	r := &run{record: record, kind: c.typeNamed(record.Run.Type), jobs: map[*job]struct{}{}}
	r.timer.target = r
	c.runs[record.Run.Id] = r
	c.lastRun = max(c.lastRun, record.Serial)
	if runs := &r.kind.runs; r.active() {
		runs.active = append(runs.active, r)
		if record.Run.State == runWaiting {
			runs.waiting = append(runs.waiting, r)
		}
	} else {
		c.fileRun(r)
	}
	return r
}

func (c *Core) newRun(kind *jobType, id string, trigger pb.Trigger, caller string) *run {
	r := c.addRun(&pb.RunRecord{
		Serial: c.lastRun + 1,
		Run:    &pb.Run{Id: id, Type: kind.name, State: runWaiting, Trigger: trigger, RequestedBy: caller},
	})
	c.saveRun(r)
	return r
}

func (c *Core) saveRun(r *run) {
	switch {
	case r.preview():
		c.out.Stirred = append(c.out.Stirred, r.run().Id)
	case !r.unsaved:
		r.unsaved = true
		c.changes.runs = append(c.changes.runs, r)
	}
}

func (c *Core) watchRun(r *run) {
	at := r.deadline()
	if r.detector != nil {
		at = min(at, r.detectedAt+int64(r.kind.policy.DetectionTimeout+timeoutGrace))
	}
	arm(&c.verdicts, &r.timer, at)
}

func (r *run) expire(c *Core) {
	if r.deadline() > c.now {
		reason := "the detection timed out after " + spelling.FormatDuration(r.kind.policy.DetectionTimeout)
		c.recallDetection(r, reason)
		c.endDetection(r, reason)
		return
	}
	r.closing = true
	if r.detector != nil {
		c.recallDetection(r, r.overtime())
		c.endDetection(r, r.overtime())
	}
	c.closeRun(r, runFailed, "", r.overtime())
}

func (c *Core) cancelRun(r *run, caller, reason string) {
	detecting := r.detector != nil
	if detecting {
		c.recallDetection(r, reason)
		c.releaseDetector(r)
	}
	if !r.preview() && (detecting || r.kind.detection.CutRun == r.run().Id) {
		c.endSeries(r.kind)
	}
	c.closeRun(r, runCanceled, caller, reason)
}

// closeRun ends a run early, with the jobs that remain.
func (c *Core) closeRun(r *run, state pb.RunState, actor, reason string) {
	r.closing = true
	for _, j := range slices.SortedFunc(maps.Keys(r.jobs), func(a, b *job) int { return cmp.Compare(a.ordinal, b.ordinal) }) {
		c.cancel(j, actor, reason)
	}
	r.run().Error = reason
	c.finishRun(r, state, actor)
}

func (c *Core) tally(r *run, state pb.JobState, by int) {
	switch counts := r.run(); state {
	case completed:
		counts.Completed += uint32(by)
	case canceled:
		counts.Canceled += uint32(by)
	default:
		counts.Failed += uint32(by)
	}
	c.saveRun(r)
}

func (c *Core) runJobEnded(r *run, j *job) {
	delete(r.jobs, j)
	c.tally(r, j.state, 1)
	if j.state == canceled && r.deadline() <= c.now {
		r.run().Error = r.overtime()
	}
	c.concludeRun(r)
}

// concludeRun ends a run that has nothing left to do.
func (c *Core) concludeRun(r *run) {
	summary := r.run()
	if r.closing || summary.State != runExecuting || len(r.jobs) > 0 {
		return
	}
	if summary.Error == "" && summary.Failed > 0 {
		summary.Error = fmt.Sprintf("%d of %s failed", summary.Failed, spelling.Count(summary.Jobs, "job"))
	}
	switch {
	case summary.Error != "":
		c.finishRun(r, runFailed, "")
	case summary.Canceled > 0:
		// It is not a good run: a detector that looks back only to those would never find this work again.
		summary.Error = fmt.Sprintf("%d of %s canceled", summary.Canceled, spelling.Count(summary.Jobs, "job"))
		c.finishRun(r, runCanceled, "")
	default:
		c.finishRun(r, runCompleted, "")
	}
}

var runEndEvents = [...]pb.EventKind{
	runCompleted: pb.EventKind_EVENT_KIND_RUN_COMPLETED,
	runFailed:    pb.EventKind_EVENT_KIND_RUN_FAILED,
	runCanceled:  pb.EventKind_EVENT_KIND_RUN_CANCELED,
}

func (c *Core) finishRun(r *run, state pb.RunState, actor string) {
	kind, summary := r.kind, r.run()
	summary.State, summary.FinishedAt = state, c.stamp
	kind.runs.active, kind.runs.waiting = without(kind.runs.active, r), without(kind.runs.waiting, r)
	c.verdicts.remove(&r.timer)
	c.saveRun(r)
	c.fileRun(r)
	if r.preview() {
		return
	}
	switch record := kind.detection; {
	case state == runCompleted:
		record.LastGoodAt = max(record.LastGoodAt, r.record.GoodSince)
	case record.CutRun != "":
		record.SeriesFailed = true
	}
	c.saveType(kind, detectionRecord)
	c.runEvent(r, runEndEvents[state], actor, cmp.Or(summary.Error, spelling.Count(summary.Completed, "job")+" completed"))
}

// fileRun keeps a finished run, in place of the oldest of its kind.
func (c *Core) fileRun(r *run) {
	list := &r.kind.runs.failed
	if r.preview() {
		list = &r.kind.runs.preview
	} else if r.run().State == runCompleted {
		list = &r.kind.runs.good
	}
	if *list = append(*list, r); len(*list) > keptRuns {
		delete(c.runs, (*list)[0].run().Id)
		*list = slices.Delete(*list, 0, 1)
	}
}

func (c *Core) runEvent(r *run, kind pb.EventKind, actor, detail string) {
	c.emit(&pb.Event{Kind: kind, Actor: actor, Type: r.kind.name, Run: r.run().Id, Worker: r.run().Worker, Detail: detail})
}
