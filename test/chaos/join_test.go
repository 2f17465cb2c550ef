//go:build chaos && unix

package chaos

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker"
)

const joinedParts = 100_000

// handleSums adds the types that split the numbers from 1, and add them up again.
func handleSums(w *worker.Worker, notes io.Writer) {
	w.Describe("split", worker.Descriptor{Spawns: []string{"part", "sum"}})
	worker.Handle(w, "split", func(_ context.Context, job *worker.Job[int]) (struct{}, error) {
		err := job.Spawn(worker.Child{Name: "sum", Type: "sum", Then: true})
		for n := 1; n <= job.Payload && err == nil; n++ {
			err = job.Spawn(worker.Child{Name: strconv.Itoa(n), Type: "part", Payload: n})
		}
		fmt.Fprintln(notes, "split")
		return struct{}{}, err
	})
	worker.Handle(w, "part", func(_ context.Context, job *worker.Job[int]) (int, error) { return job.Payload, nil })
	worker.Handle(w, "sum", func(ctx context.Context, job *worker.Job[struct{}]) (sum int, err error) {
		for i := 0; i < len(job.Needs) && err == nil; i++ {
			var n int
			err = job.Parent(ctx, job.Needs[i], &n)
			sum += n
		}
		return sum, err
	})
}

func TestAHundredThousandPartsAreJoinedOnceWhileTheAdminAndAWorkerAreKilled(t *testing.T) {
	r := &rig{t: t, dir: t.TempDir(), servers: []string{testproc.FreeAddress()}}
	admin := testproc.Start(t, nil, testproc.Build(t), "admin", "serve", "--data-dir", r.dir+"/data", "--nats-listen", r.servers[0], "--http-listen=", "--worker-timeout=2s")
	r.addWorker()
	r.addWorker()
	ctx, c := t.Context(), r.connect(r.direct(), patience)
	expect.Must(c.SetQueue(ctx, client.Settings{"retention": "1s"}))
	waiter := c.NewWaiter(true)
	defer waiter.Close()
	expect.Must(c.Submit(ctx, client.NewJob{Type: "split", ID: "all", Payload: joinedParts, Batch: "whole"}))
	restart := func(p *testproc.Process) {
		p.Kill()
		p.Start()
	}
	// The children are then on their way to the admin.
	expect.Eventually(t, "the parent's handler has returned", func() bool {
		notes, _ := os.ReadFile(r.diary())
		return len(notes) > 0
	})
	restart(admin)
	for i, victim := range []*testproc.Process{r.workers[0], admin, r.workers[1], admin} {
		for deadline := time.Now().Add(patience); int(expect.Must(c.Batch(ctx, "all")).Jobs.GetCompleted()) < joinedParts*(i+1)/5; time.Sleep(10 * time.Millisecond) {
			expect.Equal(t, time.Now().Before(deadline), true)
		}
		restart(victim)
	}
	expect.Must(c.SetQueue(ctx, client.Settings{"retention": "1h"}))
	waiter.Add("all")
	expect.NoError(t, waiter.Wait(ctx))
	expect.Equal(t, string(waiter.Job("all").Result), strconv.Itoa(joinedParts*(joinedParts+1)/2))

	made := map[string]int{}
	for event, err := range c.Events(ctx, client.EventFilter{}) {
		if expect.NoError(t, err); event.Kind == pb.EventKind_EVENT_KIND_JOB_SUBMITTED && event.Run == "" {
			made[event.Job]++
		}
	}
	expect.Equal(t, len(made), joinedParts+2)
	expect.Equal(t, slices.Max(slices.Collect(maps.Values(made))), 1)
	expect.Equal(t, expect.Must(c.Batch(ctx, "all")).Jobs.Completed, joinedParts+1)
}
