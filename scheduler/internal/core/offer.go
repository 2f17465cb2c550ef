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
	jobType *jobType
	worker  *worker
	// executes is set while the worker is enrolled and can run the type.
	executes, prewarms bool
	// edition is nil until the worker's descriptor is known. rejection is what was wrong with that.
	edition   *edition
	rejection string
	// reloaded is set if a reload has brought the descriptor to this owner.
	reloaded  bool
	trouble   *pb.Trouble
	suspicion suspicion
	resting   timer
	// refusal is why it turned the last job down, if it said.
	refusal string
	// refusedFor is that job's caller. The worker's words may be about the job.
	refusedFor string
	shipment   shipment
}

func (w *worker) offerOf(t *jobType) *offer {
	o := w.offers[t]
	if o == nil {
		o = &offer{Offer: placement.Offer{Type: &t.Type.Type, Worker: &w.Worker}, jobType: t, worker: w}
		o.resting.Target, o.suspicion.offer, o.suspicion.timer.Target, w.offers[t] = o, o, &o.suspicion, o
		t.offers++
	}
	return o
}

// configured reports whether there is a config to send to the worker.
func (o *offer) configured() bool { return o.edition != nil && o.edition.problem == "" }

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
	w.Labels, w.Gangs, w.ListsNeeds, w.Capacity = hello.Labels, hello.Gangs, hello.ListsNeeds, resource.OfMessage(hello.Capacity)
	w.Capacity.Slots, w.Capacity.ServiceSlots, w.Capacity.GPUs = int64(hello.Slots), int64(hello.ServiceSlots), int64(len(hello.Gpus))
	var executes []*placement.Offer
	for _, capability := range hello.Capabilities {
		t := c.typeNamed(capability.Type)
		o := w.offerOf(t)
		c.meterAsOffered(t)
		o.Service, o.prewarms, o.HandlerLimit = capability.Service, capability.Prewarm, int(capability.Concurrency)
		if capability.Detect && hello.DetectSlots > 0 {
			t.detectors = append(t.detectors, o)
		}
		if o.executes = capability.Execute && (o.Service || hello.Slots > 0); o.executes {
			executes = append(executes, &o.Offer)
		}
		o.recognise(capability)
		t.enrolled.Add(o)
		t.unreviewed = true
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
		o := w.offers[t]
		if capability.Detect {
			t.detectors = ordered.Without(t.detectors, o)
		}
		if o.fit() && t.barred != nil {
			t.fitUntil = c.step.After(restartPatience)
		}
		c.trust(o)
		t.enrolled.Remove(o)
		o.Unread, o.executes, t.unreviewed = false, false, true
	}
}
