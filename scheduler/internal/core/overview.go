package core

import (
	"cmp"
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	samplePeriod = int64(5 * time.Second)
	keptSamples  = 180
	shownTenants = 10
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

// advance comes before a step changes the counts.
func (t *trend) advance(now int64, jobs *counts) {
	start := now - now%samplePeriod
	if t.present.start == 0 {
		t.present.start = start
	}
	for t.present.start < start {
		t.past = append(t.past[max(len(t.past)+2-keptSamples, 0):], t.present.closed(jobs))
		t.present = sample{start: max(t.present.start+samplePeriod, start-keptSamples*samplePeriod)}
	}
}

func (s sample) closed(jobs *counts) sample {
	s.pending, s.running = jobs[pending], jobs[assigned]+jobs[running]
	return s
}

// Overview returns the recent past, and the busiest tenants.
func (c *Core) Overview() *pb.Overview {
	overview := &pb.Overview{}
	for _, s := range append(slices.Clip(c.trend.past), c.trend.present.closed(&c.jobs.counts)) {
		overview.Samples = append(overview.Samples, &pb.Sample{
			Start: timestamp(s.start), Submitted: s.submitted, Started: s.started, Completed: s.completed, Failed: s.failed,
			Pending: s.pending, Running: s.running, MeanWaitSeconds: s.waited / float64(max(s.started, 1)), LongestWaitSeconds: s.longestWait,
		})
	}
	var busiest []*tenant
	for _, t := range c.tenants {
		if t.live == 0 {
			continue
		}
		overview.TotalWeight += t.settings.Weight
		if at, _ := slices.BinarySearchFunc(busiest, t, busierFirst); at < shownTenants {
			busiest = slices.Insert(busiest[:min(len(busiest), shownTenants-1)], at, t)
		}
	}
	for _, t := range busiest {
		overview.Tenants = append(overview.Tenants, c.tenantInfo(t))
	}
	return overview
}

func busierFirst(a, b *tenant) int {
	return cmp.Or(cmp.Compare(b.running, a.running), cmp.Compare(b.live, a.live), cmp.Compare(a.name, b.name))
}
