package meter

import (
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/step"
)

const (
	samplePeriod = int64(5 * time.Second)
	keptSamples  = 180
)

// A trend is the queue's recent past. Quiet periods are filled in by the next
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

// Advance comes before a step changes the counts.
func (t *trend) Advance(now int64, counts *jobs.Counts) {
	start := now - now%samplePeriod
	if t.present.start == 0 {
		t.present.start = start
	}
	for t.present.start < start {
		t.past = append(t.past[max(len(t.past)+2-keptSamples, 0):], t.present.closed(counts))
		t.present = sample{start: max(t.present.start+samplePeriod, start-keptSamples*samplePeriod)}
	}
}

func (s sample) closed(counts *jobs.Counts) sample {
	s.pending, s.running = counts[jobs.Pending], counts[jobs.Assigned]+counts[jobs.Running]
	return s
}

// Samples returns the recent past, oldest first.
func (t *trend) Samples(counts *jobs.Counts) (samples []*pb.Sample) {
	for _, s := range append(slices.Clip(t.past), t.present.closed(counts)) {
		samples = append(samples, &pb.Sample{
			Start: step.Timestamp(s.start), Submitted: s.submitted, Started: s.started, Completed: s.completed, Failed: s.failed,
			Pending: s.pending, Running: s.running, MeanWaitSeconds: s.waited / float64(max(s.started, 1)), LongestWaitSeconds: s.longestWait,
		})
	}
	return samples
}
