package core

import (
	"maps"
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
)

// Past meteredTypes, types share a meter, so that the series of a queue are bounded.
const (
	meteredTypes = 100
	otherTypes   = "(other)"
)

// A meter counts what becomes of a type's work. It is not stored, and outlasts its type.
type meter struct {
	submitted, requeued              uint64
	ended                            [len(counts{})]uint64
	goodDetections, failedDetections uint64
	waited, ran                      Histogram
}

func (c *Core) meterFor(typeName string) *meter {
	if c.meters[typeName] == nil && len(c.meters) >= meteredTypes {
		typeName = otherTypes
	}
	if c.meters[typeName] == nil {
		c.meters[typeName] = &meter{}
	}
	return c.meters[typeName]
}

func (c *Core) meterSubmit(j *job) {
	j.kind.meter.submitted++
	c.trend.present.submitted++
}

func (c *Core) meterStart(j *job) {
	wait := time.Duration(max(c.now-j.since(), 0))
	j.kind.meter.waited.Observe(wait)
	s := &c.trend.present
	s.started, s.waited, s.longestWait = s.started+1, s.waited+wait.Seconds(), max(s.longestWait, wait.Seconds())
}

func (c *Core) meterEnd(j *job) {
	j.kind.meter.ended[j.state]++
	switch j.state {
	case completed:
		c.trend.present.completed++
	case failed, stale:
		c.trend.present.failed++
	}
}

// Metrics returns the queue's figures, but for those that only the owner knows.
func (c *Core) Metrics() *pb.Metrics {
	metrics := &pb.Metrics{
		Queue: c.config.Queue, Owner: c.config.Admin, Since: timestamp(c.origin), Takeovers: c.takeovers, Damages: c.damages,
		Workers: uint32(len(c.workers)), Backlog: uint32(c.Live()), MaxBacklog: uint32(c.settings.MaxBacklog),
	}
	for _, w := range c.workers {
		metrics.Slots += w.hello.GetSlots()
		metrics.SlotsUsed += uint32(w.slotsUsed())
		metrics.ServiceSlots += w.hello.GetServiceSlots()
		metrics.ServiceSlotsUsed += uint32(w.used.services)
		metrics.Gpus += uint32(len(w.hello.GetGpus()))
		metrics.GpusUsed += uint32(w.used.gpus)
	}
	jobs, longest := map[*meter]counts{}, map[*meter]int64{}
	for _, kind := range c.typeOrder {
		sum := jobs[kind.meter]
		for state, n := range kind.counts {
			sum[state] += n
		}
		jobs[kind.meter] = sum
	}
	for _, b := range c.buckets {
		m := b.head.kind.meter
		longest[m] = max(longest[m], c.now-b.head.since())
	}
	for _, name := range slices.Sorted(maps.Keys(c.meters)) {
		m := c.meters[name]
		metrics.Types = append(metrics.Types, &pb.TypeMetrics{
			Type: name, Jobs: new(jobs[m]).message(), OldestWaitSeconds: time.Duration(longest[m]).Seconds(), Submitted: m.submitted,
			Completed: m.ended[completed], Failed: m.ended[failed], Canceled: m.ended[canceled], Stale: m.ended[stale], Requeued: m.requeued,
			GoodDetections: m.goodDetections, FailedDetections: m.failedDetections, WaitSeconds: m.waited.Message(), RunSeconds: m.ran.Message(),
		})
	}
	return metrics
}
