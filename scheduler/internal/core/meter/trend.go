package meter

import (
	"cmp"
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/step"
)

const (
	samplePeriod = int64(5 * time.Second)
	keptSamples  = 180
)

// A trend is the recent past of a queue or a type. Quiet periods are filled in by the next
// step, so it needs no timer.
type trend struct {
	past    []sample
	present sample
}

type sample struct {
	start                                 int64
	submitted, started, completed, failed uint32
	pending, running                      uint32
	waited, longestWait                   float64
}

// A Level is how the live jobs of a type stand at one moment.
type Level struct {
	Pending, Running uint32
	// Wanted is how many are ready or running.
	Wanted uint32
	// OldestSince is when the oldest ready job became so, or 0.
	OldestSince int64
}

// Plus is the level of the jobs of both.
func (l Level) Plus(other Level) Level {
	oldest := min(cmp.Or(l.OldestSince, other.OldestSince), cmp.Or(other.OldestSince, l.OldestSince))
	return Level{l.Pending + other.Pending, l.Running + other.Running, l.Wanted + other.Wanted, oldest}
}

func (l Level) waitAt(at int64) float64 {
	if l.OldestSince == 0 {
		return 0
	}
	return time.Duration(max(at-l.OldestSince, 0)).Seconds()
}

// Levels has that of each meter.
type Levels map[*Type]Level

func (ls Levels) sum() (all Level) {
	for _, l := range ls {
		all = all.Plus(l)
	}
	return all
}

// Due reports whether a step must begin with Advance.
func (q *Queue) Due(now int64) bool { return now >= q.present.start+samplePeriod }

// Advance comes before a step changes the levels.
func (q *Queue) Advance(now int64, levels Levels) {
	q.advance(now, levels.sum())
	for _, t := range q.types {
		t.advance(now, levels[t])
	}
}

func (t *trend) advance(now int64, level Level) {
	start := now - now%samplePeriod
	if t.present.start == 0 {
		t.present.start = start
	}
	for t.present.start < start {
		t.past = append(t.past[max(len(t.past)+2-keptSamples, 0):], t.present.closed(t.present.start+samplePeriod, level))
		t.present = sample{start: max(t.present.start+samplePeriod, start-keptSamples*samplePeriod)}
	}
}

// closed counts the wait of a job that has not started too, or a stall would show as no wait at all.
func (s sample) closed(end int64, level Level) sample {
	s.pending, s.running, s.longestWait = level.Pending, level.Running, max(s.longestWait, level.waitAt(end))
	return s
}

// Samples returns the queue's recent past, oldest first.
func (q *Queue) Samples(now int64, levels Levels) []*pb.Sample { return q.samples(now, levels.sum()) }

// SamplesOf is Samples for one type. It has none for a type that shares its meter.
func (q *Queue) SamplesOf(name string, now int64, levels Levels) []*pb.Sample {
	if t := q.types[name]; t != nil {
		return t.samples(now, levels[t])
	}
	return nil
}

func (t *trend) samples(now int64, level Level) (samples []*pb.Sample) {
	for _, s := range append(slices.Clip(t.past), t.present.closed(now, level)) {
		samples = append(samples, &pb.Sample{
			Start: step.Timestamp(s.start), Submitted: s.submitted, Started: s.started, Completed: s.completed, Failed: s.failed,
			Pending: s.pending, Running: s.running, MeanWaitSeconds: s.waited / float64(max(s.started, 1)), LongestWaitSeconds: s.longestWait,
		})
	}
	return samples
}
