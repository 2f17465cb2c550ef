//go:build chaos && unix

package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

// The limits that the load runs under, and that the checker holds it to.
const (
	globalLimit    = 3
	perWorkerLimit = 2
	rateLimit      = 100
	tenantLimit    = 6
	batchLimit     = 2

	submitters = 4
	batchSize  = 10
	batchPause = 50 * time.Millisecond
)

// A load is steady submits, cancels, changes, pipelines and parents, with what was acknowledged.
type load struct {
	client   *client.Client
	count    atomic.Int64
	stopping atomic.Bool
	running  sync.WaitGroup

	mu                sync.Mutex
	acked             map[string]client.NewJob
	needs             map[string][]string
	canceled, changed map[string]bool
	// errs are those that a client should not have seen.
	errs []error
}

func startLoad(ctx context.Context, t expect.T, c *client.Client, seed uint64) *load {
	l := &load{client: c, acked: map[string]client.NewJob{}, needs: map[string][]string{}, canceled: map[string]bool{}, changed: map[string]bool{}}
	for name, own := range map[string]client.Settings{
		"plain":   {"key_ordered": true},
		"tell":    {},
		"limited": {"global_execution_concurrency": globalLimit, "per_worker_execution_concurrency": perWorkerLimit, "rate_limit": fmt.Sprint(rateLimit, "/1s")},
		"found":   {"detection_interval": "1s", "max_jobs_per_detection": 5},
	} {
		own["retry_limit"], own["retry_backoff"], own["max_interruptions"], own["acceptance_timeout"] = 1, "100ms", 1000, "2s"
		expect.Must(c.SetType(ctx, name, own))
	}
	expect.Must(c.SetQueue(ctx, client.Settings{"on_failure": "tell"}))
	expect.Must(c.SetTenant(ctx, "t0", client.Settings{"max_running": tenantLimit}))
	_, err := c.AddSchedule(ctx, &pb.Schedule{Name: "tick", Type: "plain", Cron: "@every 1s", Overlap: pb.Overlap_OVERLAP_ALLOW})
	expect.NoError(t, err)
	for i := range uint64(submitters) {
		expect.Must(c.OpenBatch(ctx, fmt.Sprint("s", i), 0, client.Settings{"max_running": batchLimit}))
		l.running.Go(func() { l.submit(ctx, rand.New(rand.NewPCG(seed, i)), fmt.Sprint("s", i)) })
	}
	return l
}

func (l *load) submit(ctx context.Context, random *rand.Rand, prefix string) {
	for n := 0; wake.After(ctx, batchPause) && !l.stopping.Load(); n++ {
		jobs := someJobs(random, fmt.Sprint(prefix, "-", n))
		jobs[0].Batch = prefix
		switch luck := random.IntN(200); {
		case luck < 10:
			jobs = append(jobs, shortJobs(random, fmt.Sprint(prefix, "-", n, "-short"))...)
		case luck < 20:
			pad(jobs, 10_000)
		case luck == 20 || n == 0:
			jobs = append(jobs, largeBacklog(fmt.Sprint(prefix, "-", n, "-large"))...)
		}
		if !l.submitJobs(ctx, jobs) {
			continue
		}
		l.count.Add(batchSize)
		switch random.IntN(10) {
		case 0, 1:
			id := jobs[random.IntN(batchSize)].ID
			if err := l.client.Cancel(ctx, id); !errors.Is(err, client.ErrConflict) && l.worked(ctx, err) {
				l.note(func() { l.canceled[id] = true })
			}
		case 2:
			l.submitPipeline(ctx, fmt.Sprint(prefix, "-", n))
		case 3:
			l.submitParent(ctx, fmt.Sprint(prefix, "-", n), random)
		case 4:
			id := jobs[random.IntN(batchSize)].ID
			if err := l.client.SetJobs(ctx, client.Settings{"tags.changed": "yes"}, id); !errors.Is(err, client.ErrConflict) && l.worked(ctx, err) {
				l.note(func() { l.changed[id] = true })
			}
		}
	}
}

// submitJobs notes the jobs that are acknowledged, and reports whether all are.
func (l *load) submitJobs(ctx context.Context, jobs []client.NewJob) bool {
	receipts, err := l.client.SubmitBatch(ctx, jobs)
	l.note(func() {
		for _, job := range jobs[:len(receipts)] {
			l.acked[job.ID] = withoutPad(job)
		}
	})
	return l.worked(ctx, err)
}

// stop lets the calls that are under way end, so that each has an outcome.
func (l *load) stop() {
	l.stopping.Store(true)
	l.running.Wait()
}

func someJobs(random *rand.Rand, prefix string) []client.NewJob {
	jobs, kind := make([]client.NewJob, batchSize), "plain"
	if random.IntN(20) == 0 {
		kind = "limited"
	}
	for i := range jobs {
		work := task{Takes: time.Duration(random.IntN(20)) * time.Millisecond, Fails: random.IntN(100) == 0, Logs: i == 0}
		job := client.NewJob{Type: kind, ID: fmt.Sprint(prefix, "-", i), Tenant: fmt.Sprint("t", random.IntN(4)), Priority: random.IntN(3)}
		switch luck := random.IntN(400); {
		case luck == 0 && kind == "plain":
			work.Takes = 2 * time.Second
		case luck < 40 && kind == "plain":
			job.ConcurrencyKey = fmt.Sprint("k", luck%5)
		case luck < 50:
			job.Delay = 500 * time.Millisecond
		case luck < 70:
			job.Memory = largeMemory + int64(luck)
		}
		jobs[i] = job
		jobs[i].Payload = work
	}
	return jobs
}

// shortJobs are more than the workers have slots, so that they hold some ahead. A rare one turns out long.
func shortJobs(random *rand.Rand, prefix string) []client.NewJob {
	jobs := make([]client.NewJob, 200)
	for i := range jobs {
		work := task{Takes: time.Duration(random.IntN(4)) * time.Millisecond}
		if random.IntN(500) == 0 {
			work.Takes = 300 * time.Millisecond
		}
		jobs[i] = client.NewJob{Type: "plain", ID: fmt.Sprint(prefix, i), Tenant: fmt.Sprint("t", random.IntN(4)), Priority: random.IntN(3), Payload: work}
	}
	return jobs
}

// largeBacklog is enough for the queue to store payloads apart, and to move some out of memory.
func largeBacklog(prefix string) []client.NewJob {
	jobs := make([]client.NewJob, 15)
	for i := range jobs {
		jobs[i] = client.NewJob{Type: "plain", ID: fmt.Sprint(prefix, i), Delay: time.Duration(1+i%3) * time.Second, Payload: task{}}
	}
	pad(jobs, 100_000)
	return jobs
}

func pad(jobs []client.NewJob, size int) {
	for i, job := range jobs {
		work, _ := job.Payload.(task)
		work.Pad, work.Sealed = padFor(job.ID, size), true
		jobs[i].Payload = work
	}
}

// withoutPad keeps the notes of a long run small.
func withoutPad(job client.NewJob) client.NewJob {
	work, _ := job.Payload.(task)
	work.Pad = ""
	job.Payload = work
	return job
}

func (l *load) submitPipeline(ctx context.Context, id string) {
	steps := []client.Step{{Name: "a", Type: "plain"}, {Name: "b", Type: "plain"}, {Name: "c", Type: "plain", Needs: []string{"a", "b"}}}
	if _, err := l.client.SubmitPipeline(ctx, client.NewPipeline{ID: id, Steps: steps}); l.worked(ctx, err) {
		l.note(func() {
			for _, step := range steps {
				l.acked[id+"."+step.Name] = client.NewJob{Payload: task{}}
			}
			l.needs[id+".c"] = []string{id + ".a", id + ".b"}
		})
	}
}

// submitParent sometimes makes children that are too large to go with their parent's completion.
func (l *load) submitParent(ctx context.Context, id string, random *rand.Rand) {
	work := task{Parts: 1 + random.IntN(5)}
	if random.IntN(8) == 0 {
		work.Pad = strings.Repeat("x", 70_000)
	}
	job := client.NewJob{Type: "plain", ID: id, Payload: work}
	if _, err := l.client.Submit(ctx, job); l.worked(ctx, err) {
		l.note(func() { l.acked[id] = job })
	}
}

// fill submits large jobs that no worker runs, until storage refuses them. empty cancels them.
func (l *load) fill(ctx context.Context) (empty func()) {
	var ids []string
	var err error
	for err == nil {
		var receipt client.Receipt
		if receipt, err = l.client.Submit(ctx, client.NewJob{Type: "ballast", Payload: task{Pad: strings.Repeat("x", 250_000)}}); err == nil {
			ids = append(ids, receipt.ID)
		}
	}
	if l.worked(ctx, err); !strings.Contains(err.Error(), "storage is full") {
		l.worked(ctx, fmt.Errorf("the refusal does not name storage: %v", err)) //nolint:errorlint // It must not match ErrFull.
	}
	return func() { l.worked(ctx, l.client.Cancel(ctx, ids...)) }
}

// worked notes any error but a refusal for lack of room: clients must ride through every fault.
func (l *load) worked(ctx context.Context, err error) bool {
	if err != nil && ctx.Err() == nil && !errors.Is(err, client.ErrFull) {
		l.note(func() { l.errs = append(l.errs, err) })
	}
	return err == nil
}

func (l *load) note(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
}
