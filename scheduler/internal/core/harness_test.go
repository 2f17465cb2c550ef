package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/scheduler/internal/core/ordered"
	"github.com/muster/muster/scheduler/internal/ration"
	"github.com/muster/muster/subjects"
)

const testTimeout = 15 * time.Second

// A harness drives a core in virtual time, and plays its storage and its workers.
type harness struct {
	t    expect.T
	core *Core
	now  time.Time
	ids  int
	// callers is nil for no auth.
	callers ration.Callers

	storage
	workers     map[string]*fakeWorker
	descriptors map[string]*pb.Descriptor
	// spawns are what every type may make.
	spawns      []string
	completions uint64
	// started has every assignment in order, and events every event.
	started []start
	events  []*pb.Event
	// hinted has each hint as "worker:job".
	hinted []string
	// check runs after each step.
	check   func(Output)
	beating bool
	// asksAhead is what workers ask for with each completion, and askedAhead the one that has in this step.
	asksAhead  uint32
	askedAhead string
	// lingers is how long a step stays open after its input.
	lingers time.Duration
}

type start struct {
	*pb.Assignment
	typeName, worker string
	at               time.Time
	request          *pb.Execute
}

type fakeWorker struct {
	id    string
	hello *pb.Hello
	// A silent worker sends no heartbeats, and a deaf one gets no requests.
	silent, deaf bool
	congested    bool
	// unstarted is set if it has started none of the jobs that it got ahead.
	unstarted bool
	reloads   uint32
	// descriptors are those of the harness when it started, or last reloaded.
	descriptors map[string]*pb.Descriptor
	troubles    map[string]*pb.Trouble
	jobs        map[uint64]start
	detections  map[uint64]*fakeDetection
	recalled    map[uint64]bool
}

type fakeDetection struct {
	*pb.Detect
	typeName string
	worker   *fakeWorker
	batches  uint32
}

func (w *fakeWorker) name() subjects.Worker { return subjects.WorkerOf("anonymous", w.id) }

// byName takes a caller whose name starts with "sub" for a submitter.
type byName struct{}

func (byName) Trusts(caller string) bool { return !strings.HasPrefix(caller, "sub") }

func (byName) Describe(caller string) string { return "<" + caller + ">" }

func newHarness(t expect.T) *harness { return newHarnessWith(t, nil) }

func newHarnessWith(t expect.T, callers ration.Callers) *harness {
	h := &harness{
		t: t, callers: callers, now: time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC), storage: newStorage(),
		workers: map[string]*fakeWorker{}, descriptors: map[string]*pb.Descriptor{},
	}
	h.load()
	return h
}

func (h *harness) step(input func(*Core)) {
	h.core.Begin(h.now)
	if input(h.core); h.lingers > 0 {
		h.now = h.now.Add(h.lingers)
		h.core.Begin(h.now)
	}
	out := h.core.Flush()
	h.store(out)
	h.events = append(h.events, out.Commit.GetEvents()...)
	for _, m := range out.Messages {
		h.deliver(m)
	}
	if h.check != nil {
		h.check(out)
	}
	for _, request := range out.Describes {
		descriptors := map[string]*pb.Descriptor{}
		for _, name := range request.Types {
			descriptors[name] = proto.CloneOf(cmp.Or(h.workers[request.Worker.ID()].descriptors[name], &pb.Descriptor{}))
			descriptors[name].Spawns = h.spawns
		}
		h.step(func(c *Core) { c.Described(request, descriptors) })
	}
}

// catchUp takes the steps that large work is spread over.
func (h *harness) catchUp() (steps int) {
	for ; ; steps++ {
		if at, needed := h.core.NextWake(); !needed || at.After(h.now) {
			return steps
		}
		h.step(func(*Core) {})
	}
}

func (h *harness) deliver(m Message) {
	w := h.workers[m.Worker.ID()]
	switch body := m.Body.(type) {
	case *pb.Execute:
		for _, a := range body.Assignments {
			s := start{a, m.Type, w.id, h.now, body}
			if h.started = append(h.started, s); !w.deaf {
				w.jobs[a.Token] = s
			}
		}
	case *pb.Detect:
		if !w.deaf {
			w.detections[body.Token] = &fakeDetection{Detect: body, typeName: m.Type, worker: w}
		}
	case *pb.Prewarm:
		h.hinted = append(h.hinted, w.id+":"+body.Job)
	case *pb.Cancel:
		for _, token := range body.Tokens {
			w.recalled[token] = true
			delete(w.detections, token)
		}
	}
}

// advance lets time pass, with a step for each timer and heartbeat on the way.
func (h *harness) advance(d time.Duration) {
	interval := h.core.config.heartbeatInterval()
	for end := h.now.Add(max(d, 0)); ; {
		beat := h.now.Truncate(interval).Add(interval)
		next := earlier(beat, end)
		if at, needed := h.core.NextWake(); needed {
			next = earlier(next, at)
		}
		if at, needed := h.core.NextTimeout(); needed {
			next = earlier(next, at)
		}
		if next.After(h.now) {
			h.now = next
		}
		if h.now.Equal(beat) {
			for _, w := range ordered.Values(h.workers) {
				h.heartbeat(w)
			}
		}
		h.step(func(c *Core) { c.TimeOut(h.now) })
		if h.now.Equal(end) {
			return
		}
	}
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// join starts a worker that executes types. One that ends in "+" it also detects.
func (h *harness) join(id string, slots uint32, types ...string) *fakeWorker {
	hello := &pb.Hello{Slots: slots, DetectSlots: 2}
	for _, spelled := range types {
		name, detects := strings.CutSuffix(spelled, "+")
		hello.Capabilities = append(hello.Capabilities, &pb.Capability{Type: name, Execute: true, Detect: detects})
	}
	return h.joinWith(id, hello)
}

func (h *harness) joinWith(id string, hello *pb.Hello) *fakeWorker {
	hello.Instance = h.newID()
	for _, capability := range hello.Capabilities {
		descriptor := h.descriptors[capability.Type]
		capability.DescriptorVersion, capability.DescriptorDigest = descriptor.GetVersion(), descriptor.GetDescription()
		capability.Service = descriptor.GetService()
	}
	w := &fakeWorker{id: id, hello: hello, jobs: map[uint64]start{}, detections: map[uint64]*fakeDetection{}, recalled: map[uint64]bool{}}
	h.workers[id], w.descriptors, w.troubles = w, maps.Clone(h.descriptors), map[string]*pb.Trouble{}
	h.greet(w)
	return w
}

func (h *harness) greet(w *fakeWorker) {
	w.hello.Held, w.hello.Troubles = w.held(), ordered.Values(w.troubles)
	h.step(func(c *Core) { w.drop(expect.Must(c.Hello(w.name(), w.hello, wire.Binary)).Drop) })
	w.hello.Rejoin = true
}

func (h *harness) heartbeat(w *fakeWorker) {
	if w.silent {
		return
	}
	var reply *pb.HeartbeatReply
	h.beating = true
	h.step(func(c *Core) {
		reply = c.Heartbeat(w.name(), &pb.Heartbeat{Instance: w.hello.Instance, Held: w.held(), Congested: w.congested, Troubles: ordered.Values(w.troubles)})
	})
	h.beating = false
	if w.drop(reply.Drop); reply.HelloAgain {
		h.greet(w)
	}
}

func (w *fakeWorker) drop(tokens []uint64) {
	for _, token := range tokens {
		w.recalled[token] = true
		delete(w.detections, token)
	}
}

func (w *fakeWorker) held() (held []*pb.Held) {
	for _, s := range ordered.Values(w.jobs) {
		held = append(held, &pb.Held{Token: s.Token, Type: s.typeName, Phase: pb.Phase_PHASE_RUNNING, Gpus: s.Gpus, Request: s.Request})
		if w.unstarted && s.request.Ahead {
			held[len(held)-1].Phase = pb.Phase_PHASE_AHEAD
		}
	}
	for _, d := range ordered.Values(w.detections) {
		held = append(held, &pb.Held{Token: d.Token, Type: d.typeName, Phase: pb.Phase_PHASE_DETECTING})
	}
	return held
}

func (h *harness) newID() string {
	h.ids++
	return fmt.Sprintf("id%d", h.ids)
}

func (h *harness) submit(typeName string, jobs ...*pb.NewJob) (reply *pb.SubmitReply) {
	h.step(func(c *Core) { reply = expect.Must(c.Submit("tester", ofType(typeName, jobs...))) })
	return reply
}

// submitMany submits n jobs like one, with the ids prefix1, prefix2 and so on.
func (h *harness) submitMany(typeName, prefix string, n int, like *pb.NewJob) {
	jobs := make([]*pb.NewJob, n)
	for i := range jobs {
		jobs[i] = proto.CloneOf(like)
		jobs[i].Id = fmt.Sprint(prefix, i+1)
	}
	h.submit(typeName, jobs...)
}

func changesOf(name string, pairs []string) *pb.SetRequest {
	request := &pb.SetRequest{Name: name}
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, "=")
		request.Changes = append(request.Changes, &pb.Change{Key: key, Value: wire.Quote(value)})
	}
	return request
}

func (h *harness) setType(name string, pairs ...string) {
	h.step(func(c *Core) { expect.Must(c.SetType("tester", changesOf(name, pairs))) })
}

func (h *harness) setTenant(name string, pairs ...string) {
	h.step(func(c *Core) { expect.Must(c.SetTenant("tester", changesOf(name, pairs))) })
}

func (h *harness) setQueue(pairs ...string) {
	h.step(func(c *Core) { expect.Must(c.SetQueue("tester", changesOf("", pairs))) })
}

// held lists what the workers hold, in the order that it started.
func (h *harness) held() []start {
	all := map[uint64]start{}
	for _, w := range h.workers {
		maps.Copy(all, w.jobs)
	}
	return ordered.Values(all)
}

func (h *harness) holding(id string) start {
	h.t.Helper()
	for _, s := range slices.Backward(h.held()) {
		if s.Job == id {
			return s
		}
	}
	h.t.Fatalf("no worker holds %s, which is %s: %s", id, h.state(id).Word(), h.why(id))
	return start{}
}

func (h *harness) accept(id string, progress *pb.Progress) {
	s := h.holding(id)
	h.step(func(c *Core) {
		c.Progress(h.workers[s.worker].name(), &pb.Reports{Reports: []*pb.Report{{Token: s.Token, Progress: progress}}})
	})
}

func (h *harness) report(s start, completion *pb.Completion) {
	w := h.workers[s.worker]
	delete(w.jobs, s.Token)
	completion.Token = s.Token
	h.completions++
	if h.asksAhead > 0 {
		if h.askedAhead = w.id; completion.RunMicros == 0 && completion.Outcome != pb.Outcome_OUTCOME_HANDED_BACK {
			completion.RunMicros = 1000
		}
		h.step(func(c *Core) {
			c.Progress(w.name(), &pb.Reports{Completions: []*pb.Completion{completion}, Ahead: h.asksAhead})
		})
		h.askedAhead = ""
		return
	}
	h.step(func(c *Core) {
		// Both ways of completing get tried.
		if h.completions%2 == 0 {
			c.Progress(w.name(), &pb.Reports{Completions: []*pb.Completion{completion}})
			return
		}
		c.Complete(h.completions, w.name(), &pb.Completions{Completions: []*pb.Completion{completion}})
	})
}

func (h *harness) complete(id string) {
	h.t.Helper()
	h.report(h.holding(id), &pb.Completion{Outcome: pb.Outcome_OUTCOME_COMPLETED, Result: wire.Quote(id)})
}

// spawn completes a job with children, each spelled as "name type", and maybe "then", "always" or "failed" after that.
func (h *harness) spawn(id string, children ...string) {
	h.t.Helper()
	completion := &pb.Completion{Outcome: pb.Outcome_OUTCOME_SPAWNED, Result: `"own"`}
	for _, spelled := range children {
		words := append(strings.Fields(spelled), "")
		completion.Children = append(completion.Children, &pb.Child{
			Name: words[0], Type: words[1], Then: words[2] != "", When: pb.When(pb.When_value["WHEN_"+strings.ToUpper(words[2])]),
		})
	}
	h.report(h.holding(id), completion)
}

func (h *harness) batch(name string) *pb.BatchInfo {
	return expect.Must(h.core.ShowBatch(Asker{}, &pb.BatchRequest{Name: name}))
}

func (h *harness) setBatch(name string, pairs ...string) {
	h.step(func(c *Core) {
		expect.Must(c.SetBatch(Asker{Caller: "tester"}, &pb.BatchRequest{Name: name, Changes: changesOf("", pairs).Changes}))
	})
}

func (h *harness) setJob(id string, pairs ...string) (refusal *pb.Error) {
	request := &pb.ChangeJobsRequest{Ids: []string{id}, Changes: changesOf("", pairs).Changes}
	h.step(func(c *Core) {
		refusal = c.SetJobs("tester", request, expect.Must(api.ParseJobChange(request.Changes))).Refused[id]
	})
	return refusal
}

func (h *harness) fail(id string) {
	h.t.Helper()
	h.report(h.holding(id), &pb.Completion{Outcome: pb.Outcome_OUTCOME_FAILED, Error: "it broke"})
}

// turnAway says that a job could not be set up, and leaves its worker in trouble.
func (h *harness) turnAway(s start, permanent bool) {
	trouble, outcome := &pb.Trouble{Type: s.typeName, Cause: "no scratch", Permanent: permanent}, pb.Outcome_OUTCOME_AT_CAPACITY
	if h.workers[s.worker].troubles[s.typeName] = trouble; permanent {
		outcome = pb.Outcome_OUTCOME_FAILED
	}
	h.report(s, &pb.Completion{Outcome: outcome, Error: trouble.Cause, Trouble: trouble})
}

func (h *harness) leave(id string) {
	w := h.workers[id]
	w.silent = true
	clear(w.jobs)
	h.completions++
	h.step(func(c *Core) { c.Complete(h.completions, w.name(), &pb.Completions{Goodbye: w.hello.Instance}) })
}

// completeAll completes jobs in the order that they start, until none is held, and returns that order.
func (h *harness) completeAll() (order []string) {
	for held := h.held(); len(held) > 0; held = h.held() {
		order = append(order, held[0].Job)
		h.complete(held[0].Job)
	}
	return order
}

func (h *harness) cancel(ids ...string) (reply *pb.ChangeJobsReply) {
	h.step(func(c *Core) { reply = c.Cancel("tester", &pb.ChangeJobsRequest{Ids: ids}) })
	return reply
}

func (h *harness) retry(ids ...string) *pb.ChangeJobsReply {
	return h.retryAs(h.newID(), ids...)
}

func (h *harness) retryAs(request string, ids ...string) *pb.ChangeJobsReply {
	retry := NewRetry("tester", &pb.ChangeJobsRequest{Ids: ids, Request: request})
	for !retry.Done() {
		var missing []jobs.Place
		h.step(func(c *Core) { missing = c.Retry(retry) })
		for _, place := range missing {
			retry.Fetched[place] = h.fetch(place)
		}
	}
	return retry.Reply
}

func submitPipeline(c *Core, request *pb.NewPipeline) (_ *pb.SubmitReply, err error) {
	request.Id = cmp.Or(request.Id, c.config.NewID())
	if request.Steps, err = api.OrderSteps(request); err != nil {
		return nil, err
	}
	return c.SubmitPipeline("tester", request)
}

// detecting returns the detection of a type that is under way, or nil.
func (h *harness) detecting(typeName string) *fakeDetection {
	for _, w := range ordered.Values(h.workers) {
		for _, d := range ordered.Values(w.detections) {
			if d.typeName == typeName {
				return d
			}
		}
	}
	return nil
}

func (h *harness) send(d *fakeDetection, batch *pb.Proposals, keys ...string) {
	d.batches++
	batch.Token, batch.Batch = d.Token, d.batches
	for _, key := range keys {
		batch.Proposals = append(batch.Proposals, &pb.Proposal{DedupeKey: key, Payload: wire.Quote(key)})
	}
	var reply *pb.ProposalsReply
	h.step(func(c *Core) { reply = c.Propose(d.worker.name(), batch) })
	if reply.Stop {
		delete(d.worker.detections, d.Token)
	}
}

// find ends a type's detection with proposals.
func (h *harness) find(typeName string, keys ...string) {
	h.t.Helper()
	d := h.detecting(typeName)
	if d == nil {
		h.t.Fatalf("%s is not detecting", typeName)
	}
	h.send(d, &pb.Proposals{Done: true}, keys...)
}

func (h *harness) runs(typeName string) []*pb.Run { return expect.Must(h.core.ListRuns(typeName)).Runs }

func (h *harness) state(id string) pb.JobState { return h.core.StateOf(id) }

func (h *harness) job(id string) *pb.Job {
	found := expect.Must(h.core.FindJob(id, false))
	if found.Job == nil {
		return h.fetch(found.Place)
	}
	return found.Job
}

func (h *harness) why(id string) string { return h.job(id).WaitingReason }

func (h *harness) wantState(id string, want pb.JobState) {
	h.t.Helper()
	if got := h.state(id); got != want {
		h.t.Fatalf("%s is %s, want %s (%s)", id, got.Word(), want.Word(), h.why(id))
	}
}

func (h *harness) wantHeld(want string) {
	h.t.Helper()
	var ids []string
	for _, s := range h.held() {
		ids = append(ids, s.Job)
	}
	expect.Equal(h.t, strings.Join(ids, " "), want)
}

func ofType(typeName string, jobs ...*pb.NewJob) []*pb.NewJob {
	for _, job := range jobs {
		job.Type = typeName
	}
	return jobs
}
