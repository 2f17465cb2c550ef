//go:build chaos && unix

package chaos

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/s2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

var finalStates = map[pb.EventKind]client.State{
	pb.EventKind_EVENT_KIND_JOB_COMPLETED: client.Completed, pb.EventKind_EVENT_KIND_JOB_FAILED: client.Failed,
	pb.EventKind_EVENT_KIND_JOB_CANCELED: client.Canceled, pb.EventKind_EVENT_KIND_JOB_STALE: client.Stale,
}

// A checker shares no code with the scheduler. It copies events straight from
// the history stream as they come, since retention will not keep them all.
type checker struct {
	conn       *nats.Conn
	streams    jetstream.JetStream
	replicated bool
	// gapSince is for the goroutine that copies.
	gapSince time.Time

	mu         sync.Mutex
	events     []*pb.Event
	owner      string
	epoch      uint64
	head       []byte
	violations []string
}

func startChecker(ctx context.Context, r *rig) *checker {
	conn := expect.Must(nats.Connect(r.direct(), nats.MaxReconnects(-1), nats.ReconnectWait(100*time.Millisecond), nats.PingInterval(time.Second)))
	r.t.Cleanup(conn.Close)
	c := &checker{conn: conn, streams: expect.Must(jetstream.New(conn, jetstream.WithDefaultTimeout(2*time.Second))), owner: "a0"}
	go func() {
		for next := uint64(1); ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
			next = c.copyEvents(next)
		}
	}()
	return c
}

func (c *checker) copyEvents(next uint64) uint64 {
	history, err := c.streams.Stream(context.Background(), "MUSTER_HISTORY_default")
	for err == nil {
		var msg *jetstream.RawStreamMsg
		if msg, err = history.GetMsg(context.Background(), next, jetstream.WithGetMsgSubject("muster_store.default.history.events")); err == nil {
			frame := &pb.Frame{}
			if proto.Unmarshal(unpacked(msg.Data), frame) != nil || len(frame.GetEventBatch().GetEvents()) == 0 {
				c.violate("message %d of history is garbled", msg.Sequence)
				return msg.Sequence + 1
			}
			events := withHashes(frame.GetEventBatch())
			if !c.has(events[0].Number-1) && c.awaitsWholeCopy() {
				return next
			}
			c.gapSince = time.Time{}
			if c.has(events[0].Number) {
				events = c.checkRepeat(frame.GetEventBatch())
			}
			for _, event := range events {
				c.add(event)
			}
			if len(events) > 0 {
				c.checkChain(frame.GetEventBatch())
			}
			next = msg.Sequence + 1
		}
	}
	return next
}

// awaitsWholeCopy is for a gap, which may be only on a leader that is damaged, and about to be replaced.
func (c *checker) awaitsWholeCopy() bool {
	c.gapSince = cmp.Or(c.gapSince, time.Now())
	return c.replicated && time.Since(c.gapSince) < time.Minute
}

// checkRepeat is for events that an owner has written again, since its copy lacked them. It leaves the batch with those that are new.
func (c *checker) checkRepeat(batch *pb.EventBatch) []*pb.Event {
	for len(batch.Events) > 0 && c.has(batch.Events[0].Number) {
		event := batch.Events[0]
		c.mu.Lock()
		at, _ := slices.BinarySearchFunc(c.events, event.Number, func(e *pb.Event, n uint64) int { return cmp.Compare(e.Number, n) })
		same := bytes.Equal(c.events[at].Hash, event.Hash)
		c.mu.Unlock()
		if batch.Events, batch.Previous = batch.Events[1:], event.Hash; !same {
			c.violate("history forks: there are two events %d", event.Number)
		}
	}
	return batch.Events
}

// add checks that there is one history, which two owners at once could not give.
func (c *checker) add(event *pb.Event) {
	c.mu.Lock()
	last, lastEpoch := c.last(), c.epoch
	c.events = append(c.events, event)
	if event.Kind == pb.EventKind_EVENT_KIND_TAKEOVER {
		expect.Must(fmt.Sscanf(event.Detail, "admin %2s, epoch %d", &c.owner, &c.epoch))
		lastEpoch++
	}
	epoch := c.epoch
	c.mu.Unlock()
	if event.Number != last+1 || epoch < lastEpoch {
		c.violate("history forks or has a gap: event %d follows %d", event.Number, last)
	}
}

// unpacked undoes the compression of a large batch.
func unpacked(data []byte) []byte {
	if len(data) > 0 && data[0] == 1 {
		data, _ = s2.Decode(nil, data[1:]) // It is then garbled.
	}
	return data
}

// withHashes fills in those that a large batch leaves out, which is all but the last.
func withHashes(batch *pb.EventBatch) []*pb.Event {
	previous := batch.Previous
	for _, e := range batch.Events[:len(batch.Events)-1] {
		if e.Hash == nil {
			e.Hash = hashOf(e, previous)
		}
		previous = e.Hash
	}
	return batch.Events
}

func (c *checker) checkChain(batch *pb.EventBatch) {
	if !bytes.Equal(batch.Previous, c.head) {
		c.violate("the audit chain forks before event %d", batch.Events[0].Number)
	}
	for _, e := range batch.Events {
		if !bytes.Equal(e.Hash, hashOf(e, c.head)) {
			c.violate("event %d does not have its hash: %v", e.Number, e)
		}
		c.head = e.Hash
	}
}

// hashOf hashes an event as the docs say an export has it.
func hashOf(e *pb.Event, previous []byte) []byte {
	text := fmt.Appendf(nil, `{"number":%d,"time":%q`, e.Number, e.Time.AsTime().Format(time.RFC3339Nano))
	values := []string{"default", e.Kind.Word(), e.Actor, e.Job, e.Type, e.Tenant, e.Worker, e.Run, e.Detail}
	for i, name := range strings.Fields("queue kind actor job type tenant worker run detail") {
		if values[i] != "" {
			text = fmt.Appendf(text, ",%q:%q", name, values[i])
		}
	}
	if e.Attempt != 0 {
		text = fmt.Appendf(text, `,"attempt":%d`, e.Attempt)
	}
	if e.Number > 1 {
		text = fmt.Appendf(text, `,"previous":"%x"`, previous)
	}
	sum := sha256.Sum256(append(text, '}'))
	return sum[:]
}

// last needs the lock.
func (c *checker) last() uint64 {
	if len(c.events) == 0 {
		return 0
	}
	return c.events[len(c.events)-1].Number
}

func (c *checker) has(number uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.last() >= number
}

func (c *checker) violate(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.violations) < 20 {
		c.violations = append(c.violations, fmt.Sprintf(format, args...))
	}
}

func (c *checker) found() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.violations
}

// A life is what the events say of one job.
type life struct {
	state client.State
	// attempt is the current one, or for a completed job the one that completed it.
	attempt string
	holds   []string
	// children are set once it has made them, and detail is that of its last event.
	children []string
	detail   string
}

// A replay goes through the events, counting attempts against each limit.
type replay struct {
	heldAhead int
	*checker
	load     *load
	jobs     map[string]*life
	assigned map[string]bool
	running  map[string]int
	starts   []time.Time
	// byKey has the jobs with each concurrency key that have not ended, in order.
	byKey map[string][]string
}

func (c *checker) replay(l *load) *replay {
	r := &replay{checker: c, load: l, jobs: map[string]*life{}, assigned: map[string]bool{}, running: map[string]int{}, byKey: map[string][]string{}}
	c.mu.Lock()
	events := c.events
	c.mu.Unlock()
	for _, event := range events {
		switch job := r.jobs[event.Job]; {
		case event.Job == "":
		case event.Kind == pb.EventKind_EVENT_KIND_JOB_SUBMITTED:
			// A tick's id is its instant, so this also catches one that fires twice.
			if r.jobs[event.Job] = (&life{state: client.Pending}); job != nil {
				c.violate("%s was made twice", event.Job)
			}
			r.join(event)
		case job == nil || job.state.Final():
			c.violate("%s had the event %s when it was not live", event.Job, event.Kind.Word())
		case event.Kind == pb.EventKind_EVENT_KIND_JOB_ASSIGNED:
			r.begin(job, event)
		case event.Kind != pb.EventKind_EVENT_KIND_JOB_ACCEPTED && event.Kind != pb.EventKind_EVENT_KIND_JOB_CHANGED:
			r.end(job, event)
		}
	}
	return r
}

// join puts a new job among those of its key, and among its parent's children.
func (r *replay) join(event *pb.Event) {
	if key := r.load.acked[event.Job].ConcurrencyKey; key != "" {
		r.byKey[key] = append(r.byKey[key], event.Job)
	}
	id, name, _ := strings.Cut(event.Job, ".")
	parent := r.jobs[id]
	if name == "" || parent == nil {
		return
	}
	if parent.children == nil {
		r.violate("%s was made though its parent had not completed an attempt", event.Job)
	}
	if name == "join" {
		r.load.needs[event.Job] = slices.Clone(parent.children)
	}
	parent.children = append(parent.children, event.Job)
}

func (r *replay) begin(job *life, event *pb.Event) {
	if job.state != client.Pending || job.children != nil {
		r.violate("%s had two attempts at once, or one after it had made children", event.Job)
	}
	for _, need := range r.load.needs[event.Job] {
		if r.jobs[need].state != client.Completed {
			r.violate("%s started before %s had completed", event.Job, need)
		}
	}
	job.state, job.attempt = client.Running, attemptName(event.Job, int(event.Attempt), event.Worker)
	r.assigned[job.attempt] = true

	// Only a plain job of a type with no rate limit may be held ahead of a slot. The handlers' own counts show that no more run.
	slots := "slots of " + event.Worker
	limits := map[string]int{slots: workerSlots + mostAhead}
	if event.Type == "limited" || r.load.acked[event.Job].Memory > 0 {
		limits[slots] = workerSlots
	}
	if r.running[slots] >= workerSlots {
		r.heldAhead++
	}
	if key := r.load.acked[event.Job].ConcurrencyKey; key != "" {
		if limits["key "+key] = 1; r.byKey[key][0] != event.Job {
			r.violate("%s started before %s, which has its key", event.Job, r.byKey[key][0])
		}
	}
	if batch := r.load.acked[event.Job].Batch; batch != "" {
		limits["batch "+batch] = batchLimit
	}
	if r.load.acked[event.Job].Memory > 0 {
		limits["memory of "+event.Worker] = perWorkerLarge
	}
	if event.Tenant == "t0" {
		limits["tenant"] = tenantLimit
	}
	if event.Type == "limited" {
		limits["global"], limits["type on "+event.Worker] = globalLimit, perWorkerLimit
		if r.starts = append(r.starts, event.Time.AsTime()); len(r.starts) > rateLimit && event.Time.AsTime().Sub(r.starts[len(r.starts)-1-rateLimit]) < time.Second {
			r.violate("event %d is past the rate limit", event.Number)
		}
	}
	for name, most := range limits {
		job.holds = append(job.holds, name)
		if r.running[name]++; r.running[name] > most {
			r.violate("event %d is past the limit %q", event.Number, name)
		}
	}
}

func (r *replay) end(job *life, event *pb.Event) {
	completed, spawned := event.Kind == pb.EventKind_EVENT_KIND_JOB_COMPLETED, event.Kind == pb.EventKind_EVENT_KIND_JOB_SPAWNED
	switch job.detail = event.Detail; {
	case completed && job.children != nil:
		r.completeParent(event.Job, job)
	case (completed || spawned) && (job.state != client.Running || job.attempt != attemptName(event.Job, int(event.Attempt), event.Worker)):
		r.violate("%s was completed by an attempt that was not current", event.Job)
	case spawned:
		job.children = []string{}
	}
	if key := r.load.acked[event.Job].ConcurrencyKey; key != "" && finalStates[event.Kind] != "" {
		r.byKey[key] = slices.DeleteFunc(r.byKey[key], func(id string) bool { return id == event.Job })
	}
	for _, name := range job.holds {
		r.running[name]--
	}
	if job.holds, job.state = nil, finalStates[event.Kind]; job.state == "" {
		job.state = client.Pending
	}
}

// completeParent gives it the attempt of its join, whose result it must have.
func (r *replay) completeParent(id string, job *life) {
	if work, known := r.load.acked[id].Payload.(task); known && len(job.children) != work.Parts+1 {
		r.violate("%s has %d of its %d children", id, len(job.children), work.Parts+1)
	}
	for _, child := range job.children {
		if job.attempt = r.jobs[child].attempt; r.jobs[child].state != client.Completed {
			r.violate("%s completed before %s", id, child)
		}
	}
}
