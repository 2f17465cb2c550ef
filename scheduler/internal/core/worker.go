package core

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

const (
	beatsPerTimeout = 5
	// missesToLose is two because a heartbeat can be older than the request that it lacks.
	missesToLose = 2
)

type worker struct {
	id   string
	name subjects.Worker
	// instance is "" after a repair, which cannot know which process has the name now.
	instance string
	encoding wire.Encoding
	// hello is nil while a new owner awaits the worker.
	hello *pb.Hello
	// congestedAt is when it last said that its connection was full of data.
	lastSeen, congestedAt int64
	silence               timer

	// drain is what an operator asked, and draining what the worker says.
	drain, draining bool
	mode            pb.Mode
	// unresponsive is set from an unanswered request until the next heartbeat.
	unresponsive bool
	// described is set once this instance's descriptors have been read, and
	// describing while that is under way.
	described, describing bool

	offers     map[*jobType]*offer
	attempts   map[uint64]*attempt
	detections map[uint64]*run
	// unstarted counts what the worker holds and has not started, by type.
	unstarted map[string]uint32

	// used counts ghosts too.
	used usage
	// claimant is the lane that has reserved room here, and hinted the job that it was told of.
	claimant *lane
	hinted   *job

	pool        *pool
	index, free int
	// These rotate work among workers that are equally free.
	lastUsed, lastDetected uint64
}

func (w *worker) takesWork() bool { return !w.drain && !w.draining && !w.unresponsive }

func (w *worker) slotsUsed() int { return len(w.attempts) - w.used.services }

func (c *Core) heartbeatInterval() time.Duration { return c.config.WorkerTimeout / beatsPerTimeout }

func (c *Core) addWorker(name subjects.Worker) *worker {
	w := &worker{
		id: name.ID(), name: name,
		offers: map[*jobType]*offer{}, attempts: map[uint64]*attempt{}, detections: map[uint64]*run{},
	}
	w.silence.target = w
	c.workers[w.id] = w
	c.heard(w)
	return w
}

// heard leaves a little of the timeout for the verdict and the new dispatch.
func (c *Core) heard(w *worker) {
	w.lastSeen, w.unresponsive = c.now, false
	arm(&c.verdicts, &w.silence, c.after(c.config.WorkerTimeout/20*19))
}

// sender returns the worker with a name, if its caller is the one that registered it.
func (c *Core) sender(name subjects.Worker) *worker {
	if w := c.workers[name.ID()]; w != nil && w.name == name {
		return w
	}
	return nil
}

func (c *Core) awaitsWorkers() bool {
	enrolled := 0
	for _, p := range c.pools {
		enrolled += len(p.workers)
	}
	return enrolled < len(c.workers)
}

// Hello registers a worker. Of two processes with one id, the newer keeps it.
func (c *Core) Hello(name subjects.Worker, hello *pb.Hello, encoding wire.Encoding) (*pb.Welcome, error) {
	if err := c.checkHello(name, hello); err != nil {
		return nil, err
	}
	w := c.workers[name.ID()]
	if w == nil {
		w = c.addWorker(name)
	}
	// Nothing that was sent before can still reach a new process, or come from this owner.
	certain := w.hello == nil || w.instance != hello.Instance
	if w.instance != hello.Instance {
		w.instance, w.drain, w.described, w.describing = hello.Instance, false, false, false
		w.mode = cmp.Or(hello.Mode, pb.Mode_MODE_BOTH)
		c.saveWorker(w, false)
		c.workerEvent(w, pb.EventKind_EVENT_KIND_WORKER_REGISTERED, "", spelling.Count(hello.Slots, "slot")+" on "+cmp.Or(hello.Host, "an unnamed host"))
	}
	c.unenroll(w)
	held := hello.Held
	w.hello, w.encoding, w.draining = proto.CloneOf(hello), encoding, hello.Draining
	w.hello.Held = nil
	c.heard(w)
	c.enroll(w)
	c.markUnread(w)
	c.askDescriptors(w)

	drop := c.reconcile(w, held, certain)
	c.adopt(w, held)
	return &pb.Welcome{
		Epoch: c.config.Epoch, Store: c.config.Store, HeartbeatInterval: durationpb.New(c.heartbeatInterval()),
		Drop: drop, Drain: w.drain,
	}, nil
}

func (c *Core) checkHello(name subjects.Worker, hello *pb.Hello) error {
	err := cmp.Or(limits.CheckLabels(hello.Labels), limits.CheckText("instance", hello.Instance, limits.Label), limits.CheckText("host", hello.Host, limits.Label))
	if hello.Instance == "" {
		err = errors.New("a hello needs an instance")
	}
	if max(hello.Slots, hello.DetectSlots, hello.ServiceSlots) > limits.Slots {
		err = fmt.Errorf("a worker has at most %d slots", limits.Slots)
	}
	err = cmp.Or(err, limits.CheckGPUs(hello.Gpus), checkMode(cmp.Or(hello.Mode, pb.Mode_MODE_BOTH)))
	var types []string
	for _, capability := range hello.Capabilities {
		err = cmp.Or(err, subjects.CheckName("job type", capability.Type), limits.CheckText("digest", capability.DescriptorDigest, limits.Label))
		types = append(types, capability.Type)
	}
	if len(slices.Compact(slices.Sorted(slices.Values(types)))) != len(types) {
		err = errors.New("a hello names each type once")
	}
	switch w := c.workers[name.ID()]; {
	case err != nil:
		return api.Invalid(err)
	case w == nil && len(c.workers) >= limits.Workers:
		return api.Errorf(api.ErrFull, "queue %s has %d workers, which is the limit", c.config.Queue, limits.Workers)
	case w != nil && (w.name != name || w.instance != hello.Instance && w.instance != "" && hello.Rejoin):
		return api.Errorf(api.ErrConflict, "another process is the worker %q now: give each worker its own --id", w.id)
	}
	return c.roomForTypes(types...)
}

// Heartbeat takes a worker's word for what it holds.
func (c *Core) Heartbeat(name subjects.Worker, beat *pb.Heartbeat) *pb.HeartbeatReply {
	w := c.sender(name)
	if w == nil || w.hello == nil || w.instance != beat.Instance {
		return &pb.HeartbeatReply{Epoch: c.config.Epoch, HelloAgain: true}
	}
	if beat.Draining && !w.draining && !w.drain {
		c.workerEvent(w, pb.EventKind_EVENT_KIND_WORKER_DRAINING, "", "it was told to stop")
	}
	w.draining = w.draining || beat.Draining
	c.heard(w)
	c.askDescriptors(w)
	if beat.Congested {
		c.excuseCongestion(w)
	}
	drop := c.reconcile(w, beat.Held, false)
	c.refit(w)
	return &pb.HeartbeatReply{Epoch: c.config.Epoch, Drop: drop, Drain: w.drain}
}

// excuseCongestion gives a worker its time afresh for the requests that may still be on their way to it.
func (c *Core) excuseCongestion(w *worker) {
	w.congestedAt = c.now
	for _, a := range inOrder(w.attempts) {
		if a.job != nil && a.job.state == assigned {
			c.watch(a)
		}
	}
	for _, r := range w.detections {
		r.misses = 0
	}
}

// reconcile compares what a worker holds with what it should, and returns the
// tokens that it must drop. If certain, one absence is proof of a loss.
func (c *Core) reconcile(w *worker, held []*pb.Held, certain bool) (drop []uint64) {
	listed := make(map[uint64]bool, len(held))
	w.unstarted = map[string]uint32{}
	for _, h := range held {
		listed[h.Token] = true
		switch a := w.attempts[h.Token]; {
		case a != nil && a.job != nil:
			a.misses = 0
			if h.Phase == pb.Phase_PHASE_WAITING {
				w.unstarted[a.offer.kind.name]++
			}
			if a.mustStop() {
				drop = append(drop, h.Token)
			}
			c.report(a, h.Progress)
			c.noteEndpoint(a, h.Endpoint)
			c.settle(a, false)
		case w.detections[h.Token] != nil:
			w.detections[h.Token].misses = 0
		case h.Phase != pb.Phase_PHASE_REPORTING:
			drop = append(drop, h.Token)
		}
	}
	missed := 1
	if certain {
		missed = missesToLose
	}
	for _, a := range inOrder(w.attempts) {
		if !listed[a.token] && (certain || a.job == nil || a.job.state == running) {
			c.miss(a, missed)
		}
	}
	for _, r := range inOrder(w.detections) {
		if listed[r.record.Token] {
			continue
		}
		if r.misses += missed; r.misses >= missesToLose {
			c.loseDetection(r, fmt.Sprintf("worker %s no longer has the detection", w.id))
		}
	}
	return drop
}

// adopt counts, as ghosts, the slots of attempts that ended while the worker was away.
func (c *Core) adopt(w *worker, held []*pb.Held) {
	for _, h := range held {
		busy := h.Phase == pb.Phase_PHASE_WAITING || h.Phase == pb.Phase_PHASE_RUNNING
		if kind := c.types[h.Type]; busy && kind != nil && w.attempts[h.Token] == nil {
			c.occupy(w, kind, h.Token, demand{gpus: int(min(h.Gpus, limits.GPUs)), service: w.offerOf(kind).service})
		}
	}
}

func (w *worker) expire(c *Core) {
	c.removeWorker(w, fmt.Sprintf("worker %s was silent for %s", w.id, spelling.Roughly(time.Duration(c.now-w.lastSeen))), false)
}

func (c *Core) removeWorker(w *worker, reason string, orderly bool) {
	c.workerEvent(w, pb.EventKind_EVENT_KIND_WORKER_DISCONNECTED, "", reason)
	for _, a := range inOrder(w.attempts) {
		switch {
		case a.job == nil:
		case orderly:
			c.handBack(a, reason)
		default:
			c.lose(a, reason)
		}
		c.vacate(a)
	}
	for _, r := range inOrder(w.detections) {
		if orderly {
			c.handBackDetection(r)
		} else {
			c.loseDetection(r, reason)
		}
	}
	c.unenroll(w)
	for kind := range w.offers {
		kind.offers--
	}
	c.verdicts.remove(&w.silence)
	delete(c.workers, w.id)
	c.saveWorker(w, true)
}

// Drain tells a worker to finish what it holds and leave.
func (c *Core) Drain(caller, id string) error {
	w, err := c.findWorker(id)
	if err == nil && !w.drain {
		w.drain = true
		c.refit(w)
		c.saveWorker(w, false)
		c.workerEvent(w, pb.EventKind_EVENT_KIND_WORKER_DRAINING, caller, "")
	}
	return err
}

func (c *Core) findWorker(id string) (*worker, error) {
	if w := c.workers[id]; w != nil {
		return w, nil
	}
	return nil, api.Errorf(api.ErrNotFound, "there is no worker %.80q in queue %s%s", id, c.config.Queue, spelling.Suggest(id, maps.Keys(c.workers)))
}

func (c *Core) saveWorker(w *worker, gone bool) {
	c.commit().Workers = append(c.commit().Workers, &pb.WorkerRecord{
		Name: string(w.name), Instance: w.instance, Drain: w.drain, Described: w.described, Mode: w.mode, Gone: gone,
	})
}

func (c *Core) workerEvent(w *worker, kind pb.EventKind, actor, detail string) {
	c.emit(&pb.Event{Kind: kind, Actor: actor, Worker: w.id, Detail: detail})
}

// inOrder lists a map's values by key, so that the same inputs give the same outputs.
func inOrder[K cmp.Ordered, V any](items map[K]V) []V {
	values := make([]V, 0, len(items))
	for _, key := range slices.Sorted(maps.Keys(items)) {
		values = append(values, items[key])
	}
	return values
}
