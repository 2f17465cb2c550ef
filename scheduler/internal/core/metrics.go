package core

import (
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/meter"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/resource"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// These bound the series of a queue.
const meteredResources, meteredSchedules = 100, 1000

// Metrics returns the queue's figures, but for those that only the owner knows.
func (c *Core) Metrics() *pb.Metrics {
	metrics := &pb.Metrics{
		Queue: c.config.Queue, Owner: c.config.Admin, Since: step.Timestamp(c.began), Takeovers: c.takeovers, Damages: c.damages,
		Workers: uint32(len(c.workers)), Backlog: uint32(c.Live()), MaxBacklog: uint32(c.settings.MaxBacklog),
	}
	var capacity, held resource.Vector
	for _, p := range c.fleet.Pools() {
		capacity.Add(&p.Total, 1)
	}
	for _, w := range c.workers {
		held.Add(&w.Use.Held, 1)
		held.Slots -= w.Use.Held.Slots - w.slotsUsed()
	}
	metrics.Slots, metrics.ServiceSlots, metrics.Gpus = uint32(capacity.Slots), uint32(capacity.ServiceSlots), uint32(capacity.GPUs)
	metrics.SlotsUsed, metrics.ServiceSlotsUsed, metrics.GpusUsed = uint32(held.Slots), uint32(held.ServiceSlots), uint32(held.GPUs)
	metrics.Capacity, metrics.Requested = capacity.Message(), held.Message()
	shown := 0
	for name := range capacity.All {
		if _, named := metrics.Capacity.GetNamed()[string(name)]; named {
			if shown++; shown > meteredResources {
				delete(metrics.Capacity.Named, string(name))
				delete(metrics.Requested.GetNamed(), string(name))
			}
		}
	}

	metrics.Types, metrics.Problems = c.meters.Messages(c.jobs.Counts, c.jobs.CountsOf, c.step.Now, c.levels()), map[string]uint32{}
	for _, p := range c.Problems() {
		metrics.Problems[p.Kind.Word()]++
	}
	for _, s := range ordered.Values(c.schedules)[:min(len(c.schedules), meteredSchedules)] {
		metrics.Schedules = append(metrics.Schedules, &pb.ScheduleMetrics{Name: s.record.Name, LastSuccess: s.record.LastSuccess, Paused: s.record.GetPaused()})
	}
	return metrics
}

func (c *Core) levels() meter.Levels {
	levels := meter.Levels{}
	for _, t := range c.typeOrder {
		n := c.jobs.CountsOf(t.Name)
		level := meter.Level{Pending: n[jobs.Pending], Running: n[jobs.Assigned] + n[jobs.Running], OldestSince: t.OldestSince()}
		if level.Wanted = level.Running; t.policy.Enabled {
			level.Wanted += uint32(t.Ready())
		}
		levels[t.meter] = levels[t.meter].Plus(level)
	}
	return levels
}

// TypeOverview returns a type's recent past.
func (c *Core) TypeOverview(name string) (*pb.Overview, error) {
	if _, err := c.findType(name); err != nil {
		return nil, err
	}
	return &pb.Overview{Samples: c.meters.SamplesOf(name, c.step.Now, c.levels())}, nil
}

// Overview returns the recent past, and the busiest tenants.
func (c *Core) Overview() *pb.Overview {
	overview := &pb.Overview{Samples: c.meters.Samples(c.step.Now, c.levels()), TotalWeight: c.tenants.weight}
	for _, t := range c.tenants.busiest() {
		overview.Tenants = append(overview.Tenants, c.tenantInfo(t))
	}
	return overview
}
