package meter

import (
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
)

// histogramBounds are in seconds, and reach from a disk's sync to a training run.
var histogramBounds = [...]float64{0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 300, 1800, 3600, 21600, 86400}

// A Histogram counts durations.
type Histogram struct {
	counts [len(histogramBounds) + 1]uint64
	sum    float64
}

// Observe counts one.
func (h *Histogram) Observe(d time.Duration) {
	seconds := max(d, 0).Seconds()
	at, _ := slices.BinarySearch(histogramBounds[:], seconds)
	h.counts[at]++
	h.sum += seconds
}

// Message returns the counts so far.
func (h *Histogram) Message() *pb.Histogram {
	m := &pb.Histogram{Bounds: histogramBounds[:], Sum: h.sum}
	for i, n := range h.counts {
		if m.Count += n; i < len(histogramBounds) {
			m.Counts = append(m.Counts, m.Count)
		}
	}
	return m
}
