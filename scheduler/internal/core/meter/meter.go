// Package meter counts what becomes of a queue's work, for metrics and the overview. Nothing in it is stored.
package meter

import (
	"maps"
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
)

// Past meteredTypes, types share a meter, so that the series of a queue are bounded.
// Those that workers offer get that many in any case, since anyone can make up the others.
const (
	meteredTypes = 100
	otherTypes   = "(other)"
)

// A Queue has the meters of one. Its zero value is ready.
type Queue struct {
	types   map[string]*Type
	offered int
	trend
}

// A Type counts the work of a job type, and outlasts it.
type Type struct {
	queue                            *Queue
	offered                          bool
	submitted, requeued              uint64
	ended                            [len(jobs.Counts{})]uint64
	goodDetections, failedDetections uint64
	waited, ran                      Histogram
	cpuSeconds                       float64
	peakMemory                       uint64
	trend
}

// Type returns the meter for a name, of a type that a worker has offered or not.
func (q *Queue) Type(name string, offered bool) *Type {
	if q.types == nil {
		q.types = map[string]*Type{}
	}
	if offered = offered && q.offered < meteredTypes; q.types[name] == nil && len(q.types) >= meteredTypes && !offered {
		name = otherTypes
	}
	if q.types[name] == nil {
		q.types[name] = &Type{queue: q, trend: trend{present: sample{start: q.present.start}}}
	}
	t := q.types[name]
	if offered && !t.offered {
		t.offered, q.offered = true, q.offered+1
	}
	return t
}

// Submitted counts a new job.
func (t *Type) Submitted() {
	t.submitted++
	t.present.submitted++
	t.queue.present.submitted++
}

// Started counts an attempt, with how long its job had been ready.
func (t *Type) Started(wait time.Duration) {
	t.waited.Observe(wait)
	for _, s := range [...]*sample{&t.present, &t.queue.present} {
		s.started, s.waited, s.longestWait = s.started+1, s.waited+wait.Seconds(), max(s.longestWait, wait.Seconds())
	}
}

// Ran counts the end of an attempt.
func (t *Type) Ran(took time.Duration) { t.ran.Observe(took) }

// Used counts what a worker measured.
func (t *Type) Used(usage *pb.Usage) {
	t.cpuSeconds, t.peakMemory = t.cpuSeconds+usage.CpuSeconds, max(t.peakMemory, usage.PeakMemory)
}

// Requeued counts a job that is pending again.
func (t *Type) Requeued() { t.requeued++ }

// Ended counts a job that has.
func (t *Type) Ended(state pb.JobState) {
	t.ended[state]++
	switch state {
	case jobs.Completed:
		t.present.completed++
		t.queue.present.completed++
	case jobs.Failed, jobs.Stale:
		t.present.failed++
		t.queue.present.failed++
	}
}

// Detected counts the end of a detection.
func (t *Type) Detected(good bool) {
	if good {
		t.goodDetections++
	} else {
		t.failedDetections++
	}
}

// Messages returns the figures of every meter, in order of name. kept counts all jobs, and keptOf those of one type.
func (q *Queue) Messages(kept jobs.Counts, keptOf func(name string) *jobs.Counts, now int64, levels Levels) (all []*pb.TypeMetrics) {
	for name := range q.types {
		for state, n := range keptOf(name) {
			kept[state] -= n
		}
	}
	if kept != (jobs.Counts{}) && q.types[otherTypes] == nil {
		q.Type(otherTypes, false)
	}
	for _, name := range slices.Sorted(maps.Keys(q.types)) {
		t, counts := q.types[name], keptOf(name)
		if name == otherTypes {
			counts = &kept
		}
		all = append(all, &pb.TypeMetrics{
			Type: name, Jobs: counts.Message(), OldestWaitSeconds: levels[t].waitAt(now), ReadyOrRunning: levels[t].Wanted, Submitted: t.submitted, Requeued: t.requeued,
			Completed: t.ended[jobs.Completed], Failed: t.ended[jobs.Failed], Canceled: t.ended[jobs.Canceled], Stale: t.ended[jobs.Stale],
			GoodDetections: t.goodDetections, FailedDetections: t.failedDetections, WaitSeconds: t.waited.Message(), RunSeconds: t.ran.Message(),
			CpuSeconds: t.cpuSeconds, PeakMemory: t.peakMemory,
		})
	}
	return all
}
