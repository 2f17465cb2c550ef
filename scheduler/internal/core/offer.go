package core

import (
	"slices"
	"time"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// rest is how long a worker that turned work down gets no more of that type.
const rest = time.Second

// An offer is what one worker does of one type. A worker also has one for a type of which it only has attempts left.
type offer struct {
	placement.Offer
	jobType  *jobType
	worker   *worker
	prewarms bool
	resting  timer
	// refusal is why it turned the last job down, if it said.
	refusal string
	batch   batch
}

func (w *worker) offerOf(t *jobType) *offer {
	o := w.offers[t]
	if o == nil {
		o = &offer{Offer: placement.Offer{Type: &t.Type.Type, Worker: &w.Worker}, jobType: t, worker: w}
		o.resting.Target, w.offers[t] = o, o
		t.offers++
	}
	return o
}

func (c *Core) rest(o *offer, refusal string) {
	o.Resting, o.refusal = true, refusal
	c.timers.Set(&o.resting, c.step.After(rest))
}

func (o *offer) expire(c *Core) {
	o.Resting = false
	c.timers.Stop(&o.resting)
}

// enroll makes what a worker's hello says count.
func (c *Core) enroll(w *worker) {
	hello := w.hello
	w.Labels, w.Gangs, w.Capacity = hello.Labels, hello.Gangs, resource.OfMessage(hello.Capacity)
	w.Capacity.Slots, w.Capacity.ServiceSlots, w.Capacity.GPUs = int64(hello.Slots), int64(hello.ServiceSlots), int64(len(hello.Gpus))
	var executes []*placement.Offer
	for _, capability := range hello.Capabilities {
		t := c.typeNamed(capability.Type)
		o := w.offerOf(t)
		o.Service, o.prewarms, o.HandlerLimit = capability.Service, capability.Prewarm, int(capability.Concurrency)
		if capability.Detect && hello.DetectSlots > 0 {
			t.detectors = append(t.detectors, o)
		}
		if capability.Execute && (o.Service || hello.Slots > 0) {
			executes = append(executes, &o.Offer)
		}
	}
	if slices.ContainsFunc(hello.Capabilities, (*pb.Capability).GetPrewarm) {
		c.hints.takers.Add(w)
	}
	w.updateState(c.fleet)
	c.fleet.Join(&w.Worker, executes)
}

func (c *Core) unenroll(w *worker) {
	c.fleet.Leave(&w.Worker)
	c.hints.takers.Remove(w)
	c.hints.forget(w.hinted)
	for _, capability := range w.hello.GetCapabilities() {
		t := c.types[capability.Type]
		if w.offers[t].Unread = false; capability.Detect {
			t.detectors = ordered.Without(t.detectors, w.offers[t])
		}
	}
}
