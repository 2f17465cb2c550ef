package core

import (
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/meter"
	"github.com/muster/muster/scheduler/internal/core/resource"
	"github.com/muster/muster/scheduler/internal/core/step"
)

// meteredResources bounds the series of a queue.
const meteredResources = 100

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

	oldestWait := map[*meter.Type]time.Duration{}
	for _, t := range c.typeOrder {
		if since := t.OldestSince(); since != 0 {
			oldestWait[t.meter] = max(oldestWait[t.meter], c.step.Since(since))
		}
	}
	metrics.Types = c.meters.Messages(c.jobs.Counts, c.jobs.CountsOf, oldestWait)
	return metrics
}

// Overview returns the recent past, and the busiest tenants.
func (c *Core) Overview() *pb.Overview {
	overview := &pb.Overview{Samples: c.meters.Samples(&c.jobs.Counts), TotalWeight: c.tenants.weight}
	for _, t := range c.tenants.busiest() {
		overview.Tenants = append(overview.Tenants, c.tenantInfo(t))
	}
	return overview
}
