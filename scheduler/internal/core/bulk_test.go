package core

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strconv"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/jobs"
	"github.com/muster/muster/subjects"
)

var (
	backlog = flag.Int("backlog", 1_000_000, "how many jobs BenchmarkLongestStep works with")
	withGC  = flag.Bool("with-gc", false, "have BenchmarkLongestStep collect garbage during steps, and not only between them")
)

// A rig drives a core with nothing behind it, and times its steps. That includes encoding each commit.
type rig struct {
	t    expect.T
	core *Core
	now  time.Time
	ids  int
	// held has the tokens that each worker has been given.
	held map[subjects.Worker][]uint64
	// keep, if set, gets what goes to history.
	keep map[jobs.Place]*pb.Job

	// collectAt, if set, is the size of the heap at which garbage is collected before a step.
	collectAt uint64

	longest, total time.Duration
	steps          int
}

func newRig(t expect.T) *rig {
	r := &rig{t: t, now: time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC), held: map[subjects.Worker][]uint64{}}
	config := Config{Queue: "q", WorkerTimeout: 1000 * time.Hour, NewID: func() string { r.ids++; return strconv.Itoa(r.ids) }}
	r.core, _, _ = NewLoader(config, jobs.Behind{}, r.now).Finish(nil, r.now)
	r.setQueue("max_backlog=5000000", "max_finished=5000000")
	return r
}

func (r *rig) step(input func(*Core)) {
	if r.collectAt > 0 && heapSize() > r.collectAt {
		runtime.GC()
		r.collectAt = heapSize() + 512<<20
	}
	began := time.Now()
	r.now = r.now.Add(time.Millisecond)
	r.core.Begin(r.now)
	input(r.core)
	r.core.TimeOut(r.now)
	out := r.core.Flush()
	if out.Commit != nil {
		expect.Must(proto.Marshal(out.Commit))
		r.core.Archived(out.Commit.Counters.Shelved)
	}
	took := time.Since(began)
	r.longest, r.total, r.steps = max(r.longest, took), r.total+took, r.steps+1

	for _, item := range out.History {
		if r.keep != nil {
			r.keep[item.Place] = item.Job
		}
	}
	for _, m := range out.Messages {
		switch body := m.Body.(type) {
		case *pb.Execute:
			for _, a := range body.Assignments {
				r.held[m.Worker] = append(r.held[m.Worker], a.Token)
			}
		case *pb.Detect:
			r.held["detection"] = []uint64{body.Token}
		}
	}
	for _, request := range out.Describes {
		descriptors := map[string]*pb.Descriptor{}
		for _, name := range request.Types {
			descriptors[name] = &pb.Descriptor{}
		}
		r.step(func(c *Core) { c.Described(request, descriptors) })
	}
}

func heapSize() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// do is a step, with those that follow at once.
func (r *rig) do(input func(*Core)) {
	for r.step(input); ; r.step(func(*Core) {}) {
		wake, _ := r.core.NextWake()
		if timeout, _ := r.core.NextTimeout(); wake.After(r.now) && timeout.After(r.now) {
			return
		}
	}
}

func (r *rig) wait(d time.Duration) {
	r.now = r.now.Add(d)
	r.do(func(*Core) {})
}

func (r *rig) setQueue(pairs ...string) {
	r.do(func(c *Core) { expect.Must(c.SetQueue("", changesOf("", pairs))) })
}

func (r *rig) setType(pairs ...string) {
	r.do(func(c *Core) { expect.Must(c.SetType("", changesOf("a", pairs))) })
}

func (r *rig) submit(n int, job func(i int) *pb.NewJob) {
	for from := 0; from < n; from += limits.BatchJobs {
		var batch []*pb.NewJob
		for i := from; i < min(from+limits.BatchJobs, n); i++ {
			batch = append(batch, job(i))
			batch[len(batch)-1].Type = cmp.Or(batch[len(batch)-1].Type, "a")
		}
		r.do(func(c *Core) { expect.Must(c.Submit("", batch)) })
	}
}

func (r *rig) join(id string, hello *pb.Hello, types ...string) {
	hello.Instance = id
	for _, name := range types {
		hello.Capabilities = append(hello.Capabilities, &pb.Capability{Type: name, Execute: true, Detect: hello.DetectSlots > 0})
	}
	r.do(func(c *Core) { expect.Must(c.Hello(subjects.WorkerOf("anonymous", id), hello, wire.Binary)) })
}

// end ends up to some attempts in one step, and returns how many there were.
func (r *rig) end(most int, outcome pb.Outcome) (ended int) {
	reports := map[subjects.Worker]*pb.Reports{}
	for name, tokens := range r.held {
		n := min(len(tokens), most-ended)
		if n == 0 {
			continue
		}
		reports[name], r.held[name], ended = &pb.Reports{}, tokens[n:], ended+n
		for _, token := range tokens[:n] {
			reports[name].Completions = append(reports[name].Completions, &pb.Completion{Token: token, Outcome: outcome})
		}
	}
	r.do(func(c *Core) {
		for name, batch := range reports {
			c.Progress(name, batch)
		}
	})
	return ended
}

func (r *rig) complete(n, atOnce int) {
	for ended := 1; n > 0 && ended > 0; n -= ended {
		ended = r.end(atOnce, pb.Outcome_OUTCOME_COMPLETED)
	}
}

func (r *rig) lookAtEverything() {
	r.do(func(c *Core) { c.Metrics() })
	r.do(func(c *Core) { c.Overview() })
	r.do(func(c *Core) { c.ListTenants(&pb.PageRequest{After: "5"}) })
	r.do(func(c *Core) { c.ListWorkers(&pb.PageRequest{}) })
	r.do(func(c *Core) { c.ListJobs(&pb.ListJobsRequest{}, false) })
	r.do(func(c *Core) { c.ListJobs(&pb.ListJobsRequest{Tenant: new("nobody")}, false) })
	r.do((*Core).Sweep)
}

func plain(int) *pb.NewJob { return &pb.NewJob{} }

func densePipeline(id string) *pb.NewPipeline {
	p := &pb.NewPipeline{Id: id}
	for i := range limits.Steps {
		p.Steps = append(p.Steps, &pb.NewStep{Name: fmt.Sprint("s", i), Type: "p"})
		for need := max(i-200, 0); need < i; need++ {
			p.Steps[i].Needs = append(p.Steps[i].Needs, fmt.Sprint("s", need))
		}
	}
	p.Steps = expect.Must(api.OrderSteps(p))
	return p
}

// bulkWork has each kind of input that touches many things at once, with a backlog of n jobs.
var bulkWork = map[string]func(r *rig, n int){
	"jobs due at one instant": func(r *rig, n int) {
		r.join("w", &pb.Hello{Slots: 100}, "a")
		at := r.now.Add(time.Hour)
		r.submit(n, func(i int) *pb.NewJob { return &pb.NewJob{At: timestamppb.New(at.Add(time.Duration(i%2) * time.Hour))} })
		r.wait(time.Hour)
		expect.Equal(r.t, r.core.Live(), n)
		r.wait(time.Hour)
		expect.Equal(r.t, r.core.line.Ready(), n)
	},
	"large workers come and go": func(r *rig, n int) {
		r.submit(n, plain)
		for _, id := range []string{"leaves", "restarts", "w3", "w4"} {
			r.join(id, &pb.Hello{Slots: limits.Slots}, "a")
		}
		beat := &pb.Heartbeat{Instance: "w3"}
		for _, token := range r.held["anonymous.w3"] {
			beat.Held = append(beat.Held, &pb.Held{Token: token, Phase: pb.Phase_PHASE_RUNNING})
		}
		r.do(func(c *Core) { c.Heartbeat("anonymous.w3", beat) })
		r.do(func(c *Core) { c.Complete(1, "anonymous.leaves", &pb.Completions{Goodbye: "leaves"}) })
		r.do(func(c *Core) { expect.Must(c.Hello("anonymous.restarts", &pb.Hello{Instance: "new"}, wire.Binary)) })
		r.setType("execution_timeout=1m")
		r.lookAtEverything()
		r.wait(2000 * time.Hour)
		expect.Equal(r.t, len(r.core.workers), 0)
	},
	"many workers": func(r *rig, n int) {
		for i := range min(n/100, limits.Workers) {
			r.join(fmt.Sprint("w", i), &pb.Hello{Slots: 2, Gangs: true, Labels: map[string]string{"host": fmt.Sprint(i)}, Capacity: &pb.Resources{Cpus: 8, Memory: 1 << 35}}, "a")
		}
		r.submit(n, func(i int) *pb.NewJob {
			return []*pb.NewJob{{}, {Cpus: new(3.0)}, {Nodes: 4}, {Require: map[string]string{"host": fmt.Sprint(i / 4 % 5000)}}}[i%4]
		})
		r.complete(n/100, 500)
		r.lookAtEverything()
		r.wait(2000 * time.Hour)
	},
	"a key for each job": func(r *rig, n int) {
		r.setType("key_concurrency=1")
		r.submit(n, func(i int) *pb.NewJob { return &pb.NewJob{ConcurrencyKey: fmt.Sprint(i / 5)} })
		r.join("w", &pb.Hello{Slots: limits.Slots}, "a")
		r.lookAtEverything()
		r.complete(n/20, 2000)
		r.setType("key_concurrency=2")
		r.setQueue("aging_rate=1")
		r.wait(2 * time.Hour)
	},
	"many tenants": func(r *rig, n int) {
		r.submit(n, func(i int) *pb.NewJob { return &pb.NewJob{Tenant: fmt.Sprint(i / 5), ConcurrencyKey: "shared"} })
		r.setType("enabled=false")
		r.join("w", &pb.Hello{Slots: 1000}, "a")
		r.lookAtEverything()
		r.setType("enabled=true", "global_execution_concurrency=10")
		r.complete(2000, 1)
		r.join("other", &pb.Hello{Slots: 1000}, "a", "b")
		r.setType("global_execution_concurrency=0", "key_concurrency=10")
		r.complete(2000, 1)
		r.setType("key_concurrency=0")
		r.complete(n/4, 2000)
		r.wait(time.Hour)
	},
	"a size and a priority for each job": func(r *rig, n int) {
		for i := range 100 {
			r.join(fmt.Sprint("w", i), &pb.Hello{Slots: 16, Capacity: &pb.Resources{Cpus: 16, Memory: 64 << 30}}, "a")
		}
		r.submit(n, func(i int) *pb.NewJob {
			return &pb.NewJob{Priority: int32(i % 1000), Memory: new(uint64(i*7919%100_000+1) << 20), Cpus: new(float64(i%7+1) / 2), Tenant: fmt.Sprint(i % 3)}
		})
		r.complete(n/50, 100)
		r.lookAtEverything()
		r.do(func(c *Core) { expect.Must(c.SetTenant("", changesOf("1", []string{"max_memory=100GiB", "weight=3"}))) })
		r.setType("gpus=1")
		r.wait(2 * time.Hour)
	},
	"dense pipelines": func(r *rig, n int) {
		r.submit(n, plain)
		r.join("w", &pb.Hello{Slots: 100}, "p")
		var roots []string
		for i := range 10 {
			p := densePipeline(fmt.Sprint("p", i))
			r.do(func(c *Core) { expect.Must(c.SubmitPipeline("", p)) })
			roots = append(roots, p.Id+".s0")
		}
		r.keep = map[jobs.Place]*pb.Job{}
		r.end(10, pb.Outcome_OUTCOME_FAILED)
		retry := NewRetry("", &pb.ChangeJobsRequest{Ids: roots})
		for retry.Fetched = r.keep; !retry.Done(); {
			r.do(func(c *Core) { c.Retry(retry) })
		}
		r.do(func(c *Core) { expect.Must(0, c.CancelPipeline("", "p0")) })
		r.complete(n, 10)
		expect.Equal(r.t, r.core.jobs.Counts[jobs.Completed], 9000)
	},
	"a huge run is canceled and forgotten": func(r *rig, n int) {
		r.setType("max_jobs_per_detection=5000000", "dedupe_cooldown=1h", "rate_limit=1000000/1h")
		r.join("w", &pb.Hello{Slots: 1000, DetectSlots: 1}, "a")
		token := r.held["detection"][0]
		delete(r.held, "detection")
		for from := 0; from < n; from += 2500 {
			batch := &pb.Proposals{Token: token}
			for i := from; i < from+2500; i++ {
				batch.Proposals = append(batch.Proposals, &pb.Proposal{DedupeKey: strconv.Itoa(i)})
			}
			r.do(func(c *Core) { c.Propose("anonymous.w", batch) })
		}
		r.complete(n/4, 1000)
		r.lookAtEverything()
		r.do(func(c *Core) { c.Cancel("", &pb.ChangeJobsRequest{Ids: slices.Collect(maps.Keys(c.runs))}) })
		expect.Equal(r.t, r.core.Live(), 0)
		r.do(func(c *Core) { c.Shed(0.5) })
		r.setQueue("max_finished=1")
	},
	"schedules tick together": func(r *rig, n int) {
		r.submit(n, plain)
		for i := range min(n/100, limits.Schedules) {
			r.do(func(c *Core) {
				expect.Must(c.AddSchedule("", &pb.Schedule{Name: fmt.Sprint("s", i), Type: "a", Cron: "0 * * * *"}))
			})
		}
		r.wait(time.Hour)
		r.do((*Core).Sweep)
	},
}

// BenchmarkLongestStep shows how long each kind of bulk work holds the owner's loop. It should stay under 50 ms.
func BenchmarkLongestStep(b *testing.B) {
	for _, name := range slices.Sorted(maps.Keys(bulkWork)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				r := newRig(b)
				if runtime.GC(); !*withGC {
					defer debug.SetGCPercent(debug.SetGCPercent(-1))
					r.collectAt = 512 << 20
				}
				bulkWork[name](r, *backlog)
				b.ReportMetric(r.longest.Seconds()*1000, "ms/longest-step")
				b.ReportMetric(r.total.Seconds()*1000/float64(r.steps), "ms/mean-step")
			}
		})
	}
}

// BenchmarkDrain is the core's own cost of a job, from its start to its end.
func BenchmarkDrain(b *testing.B) {
	const n = 200_000
	types := make([]string, 200)
	for i := range types {
		types[i] = fmt.Sprint("t", i)
	}
	for _, load := range []struct {
		name    string
		workers int
		job     func(int) *pb.NewJob
	}{
		{"plain", 1, plain},
		{"10000 tenants", 1, func(i int) *pb.NewJob { return &pb.NewJob{Tenant: fmt.Sprint(i % 10_000)} }},
		{"200 types", 1, func(i int) *pb.NewJob { return &pb.NewJob{Type: types[i%200]} }},
		{"200 types and 100 tenants", 1, func(i int) *pb.NewJob { return &pb.NewJob{Type: types[i%200], Tenant: fmt.Sprint(i / 200 % 100)} }},
		{"a key for each", 1, func(i int) *pb.NewJob { return &pb.NewJob{ConcurrencyKey: fmt.Sprint(i)} }},
		{"1000 workers", 1000, plain},
		{"100000 sizes", 20, func(i int) *pb.NewJob { return &pb.NewJob{Memory: new(uint64(i*7919%100_000+1) << 15)} }},
	} {
		b.Run(load.name, func(b *testing.B) {
			for b.Loop() {
				r := newRig(b)
				r.submit(n, load.job)
				r.total = 0
				for i := range load.workers {
					r.join(fmt.Sprint("w", i), &pb.Hello{Slots: uint32(2000 / load.workers), Capacity: &pb.Resources{Memory: 64 << 30}}, append(types, "a")...)
					if load.workers > 1 {
						r.total = 0
					}
				}
				r.complete(n, 500)
				expect.Equal(b, r.core.Live(), 0)
				b.ReportMetric(float64(r.total)/n, "ns/job")
			}
		})
	}
}
