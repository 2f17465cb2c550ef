package core

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/step"
	"github.com/muster/muster/subjects"
)

const (
	beatsPerTimeout = 5
	// missesToLose is two because a heartbeat can be older than the request that it lacks.
	missesToLose = 2
)

type worker struct {
	placement.Worker
	name subjects.Worker
	// instance is "" after a repair, which cannot know which process has the name now.
	instance string
	// joinedAt is when that instance first said hello, and newcomer is set if it said so to this owner.
	joinedAt int64
	newcomer bool
	// host is stored, and replaces is set once it has taken the place of a lost worker there.
	host     string
	replaces bool
	encoding wire.Encoding
	// hello is nil while a new owner awaits the worker, and while it is being removed.
	hello *pb.Hello
	// removal is what is left of that.
	removal step.Work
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
	// troubled is set if any of its offers may have a trouble.
	troubled bool
	// removedTypes are left out of this instance's hellos.
	removedTypes []string
	reloads      reloads
	// reloadError is why its last reload failed, if it did.
	reloadError string

	offers     map[*jobType]*offer
	attempts   attempts
	detections map[uint64]*run
	// unstarted counts what the worker holds and has not started, by type.
	unstarted map[string]uint32
	// asksAhead is how many jobs it wants beyond its slots in this step, and holdsAhead the type of the last that it got.
	asksAhead  int
	holdsAhead *jobType
	// hinted is the job that it was told of.
	hinted *job
	// lastDetected rotates detections among workers that are equally free.
	lastDetected uint64
}

func (w *worker) takesWork() bool { return !w.drain && !w.draining && !w.unresponsive }

func (w *worker) updateState(fleet *placement.Fleet) {
	fleet.SetState(&w.Worker, w.mode, !w.takesWork())
}

// addWorker awaits it until its hello.
func (c *Core) addWorker(name subjects.Worker) *worker {
	w := &worker{name: name, offers: map[*jobType]*offer{}, attempts: attempts{byToken: map[uint64]*attempt{}}, detections: map[uint64]*run{}}
	w.ID, w.silence.Target = name.ID(), w
	c.workers[w.ID] = w
	c.awaited++
	c.heard(w)
	return w
}

// heard leaves a little of the timeout for noticing the silence, and for the new dispatch.
func (c *Core) heard(w *worker) {
	w.lastSeen, w.unresponsive = c.step.Now, false
	c.timeouts.Set(&w.silence, c.step.After(c.config.WorkerTimeout/20*19))
}

// sender returns the worker with a name, if its caller is the one that registered it.
func (c *Core) sender(name subjects.Worker) *worker {
	if w := c.workers[name.ID()]; w != nil && w.name == name {
		return w
	}
	return nil
}

// Hello registers a worker. Of two processes with one id, the newer keeps it.
func (c *Core) Hello(name subjects.Worker, hello *pb.Hello, encoding wire.Encoding) (*pb.Welcome, error) {
	if w := c.workers[name.ID()]; w != nil && w.removal != nil && !w.removal(new(step.Slice)) {
		return nil, api.Errorf(api.ErrUnavailable, "the jobs that worker %s had are still being put back in line", w.ID)
	}
	if w := c.sender(name); w != nil && w.instance == hello.Instance {
		hello = w.withoutRemoved(hello)
	}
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
		w.instance, w.drain, w.described, w.describing, w.removedTypes = hello.Instance, false, false, false, nil
		c.lastJoin = max(c.lastJoin+1, c.step.Now)
		w.mode, w.joinedAt, w.newcomer, w.reloads = cmp.Or(hello.Mode, pb.Mode_MODE_BOTH), c.lastJoin, true, reloads{}
		for _, o := range w.offers {
			o.edition, o.rejection, o.reloaded = nil, "", false
		}
		w.host = hello.Host
		c.noteArrival(w, hello)
		c.saveWorker(w, false)
		c.step.Emit(w.event(pb.EventKind_EVENT_KIND_WORKER_REGISTERED, "", spelling.Count(hello.Slots, "slot")+" on "+cmp.Or(hello.Host, "an unnamed host")))
	}
	if c.unenroll(w); w.hello == nil {
		c.awaited--
	}
	held := hello.Held
	hello.Held = nil
	w.hello, w.encoding, w.draining = proto.CloneOf(hello), encoding, hello.Draining
	hello.Held = held
	c.heard(w)
	c.enroll(w)
	c.noteReloads(w)
	c.noteTroubles(w, hello.Troubles)
	c.askDescriptors(w)

	drop := c.reconcile(w, held, certain)
	c.adopt(w, held)
	return &pb.Welcome{
		Epoch: c.config.Epoch, Store: c.config.Store, HeartbeatInterval: durationpb.New(c.config.heartbeatInterval()),
		Drop: drop, Drain: w.drain, FollowsReloads: true,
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
	err = cmp.Or(err, limits.CheckGPUs(hello.Gpus), api.CheckResources(hello.Capacity), checkMode(cmp.Or(hello.Mode, pb.Mode_MODE_BOTH)))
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
	case w == nil && !c.hasRoom(name.Caller(), len(c.workers), 1, limits.Workers, c.workerHolders):
		return api.Errorf(api.ErrFull, "queue %s has %d workers, which is the limit", c.config.Queue, limits.Workers)
	case w != nil && (w.name != name || w.instance != hello.Instance && w.instance != "" && hello.Rejoin):
		return api.Errorf(api.ErrConflict, "another process is the worker %q now: give each worker its own --id", w.ID)
	}
	return c.roomForTypes(name.Caller(), types...)
}

func (w *worker) expire(c *Core) {
	c.noteLoss(w)
	c.removeWorker(w, fmt.Sprintf("worker %s was silent for %s", w.ID, spelling.Roughly(c.step.Since(w.lastSeen))), false)
}

// removeWorker takes its attempts from it a slice at a time. Its record stays until the last has gone.
func (c *Core) removeWorker(w *worker, reason string, orderly bool) {
	if w.removal != nil {
		return
	}
	c.step.Emit(w.event(pb.EventKind_EVENT_KIND_WORKER_DISCONNECTED, "", reason))
	for _, r := range ordered.Values(w.detections) {
		if orderly {
			r.HandBack()
		} else {
			r.LoseDetection(reason)
		}
		c.followRun(r)
	}
	if c.unenroll(w); w.hello == nil {
		c.awaited--
	}
	c.timeouts.Stop(&w.silence)
	w.hello, w.removal = nil, func(budget *int) bool {
		for ; w.attempts.oldest != nil && *budget > 0; *budget-- {
			switch a := w.attempts.oldest; {
			case a.job == nil:
				c.vacate(a)
			case orderly:
				c.handBack(a, reason)
			default:
				c.lose(a, reason)
			}
		}
		if w.attempts.oldest == nil && c.workers[w.ID] == w {
			c.forgetWorker(w)
		}
		return w.attempts.oldest == nil
	}
	c.step.Defer(w.removal)
}

func (c *Core) forgetWorker(w *worker) {
	for t, o := range w.offers {
		t.offers--
		c.timers.Stop(&o.resting)
	}
	delete(c.workers, w.ID)
	c.saveWorker(w, true)
}

// Drain tells a worker to finish what it holds and leave.
func (c *Core) Drain(caller, id string) error {
	w, err := c.findWorker(id)
	if err == nil && !w.drain {
		w.drain, c.ahead.outdated = true, true
		w.updateState(c.fleet)
		c.saveWorker(w, false)
		c.step.Emit(w.event(pb.EventKind_EVENT_KIND_WORKER_DRAINING, caller, ""))
	}
	return err
}

// SetMode says what a worker is given from now on. What it has goes on running.
func (c *Core) SetMode(caller string, request *pb.ModeRequest) (*pb.Empty, error) {
	w, err := c.findWorker(request.Worker)
	if err = cmp.Or(api.Invalid(checkMode(request.Mode)), err); err == nil && w.mode != request.Mode {
		w.mode, c.ahead.outdated = request.Mode, true
		w.updateState(c.fleet)
		c.saveWorker(w, false)
		c.step.Emit(w.event(pb.EventKind_EVENT_KIND_SETTINGS_CHANGED, caller, "mode="+w.mode.Word()))
	}
	return &pb.Empty{}, err
}

func checkMode(mode pb.Mode) error {
	if mode < pb.Mode_MODE_BATCH || mode > pb.Mode_MODE_BOTH {
		return errors.New("a worker's mode is batch, service or both")
	}
	return nil
}

func (c *Core) findWorker(id string) (*worker, error) {
	if w := c.workers[id]; w != nil {
		return w, nil
	}
	return nil, api.Errorf(api.ErrNotFound, "there is no worker %.80q in queue %s%s", id, c.config.Queue, spelling.Suggest(id, maps.Keys(c.workers)))
}

func (c *Core) saveWorker(w *worker, gone bool) {
	commit := c.step.Commit()
	commit.Workers = append(commit.Workers, &pb.WorkerRecord{
		Name: string(w.name), Instance: w.instance, Drain: w.drain, Described: w.described, Mode: w.mode, JoinedAt: w.joinedAt, Gone: gone,
		RemovedTypes: w.removedTypes, Reloads: w.reloads.count, ReloadedAt: w.reloads.at, Host: w.host,
	})
}

func (w *worker) event(kind pb.EventKind, actor, detail string) *pb.Event {
	return &pb.Event{Kind: kind, Actor: actor, Worker: w.ID, Detail: detail}
}
