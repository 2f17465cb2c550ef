//go:build chaos && unix

package chaos

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/internal/wake"
)

var (
	seed       = flag.Uint64("seed", 1, "chooses the faults and the load")
	faultCount = flag.Int("faults", 33, "how many faults each run has")
	onlyFaults = flag.String("only", "", "leaves out the faults whose names do not match this regular expression")
	jobCount   = flag.Int("jobs", 5000, "how many jobs each run submits, at least")
)

// patience is how long Muster gets to come back by itself.
const patience = 2 * time.Minute

type run struct {
	*rig
	load    *load
	checker *checker
	counts  map[string]int
	// operator has a connection that no fault touches.
	operator *client.Client
	damages  int
}

// startRun uses short timeouts, so that faults of a few seconds pass them.
func startRun(t *testing.T, binary string, replicas int) *run {
	r := &run{counts: map[string]int{}}
	r.rig = newRig(t, binary, replicas, "--lag-threshold=1500ms", "--worker-timeout=2s")
	for range 3 {
		r.addWorker()
	}
	r.load = startLoad(t.Context(), t, r.connect(r.addLink(r.servers...).Servers(), patience), *seed)
	r.checker, r.operator = startChecker(t.Context(), r.rig), r.connect(r.direct(), time.Second)
	return r
}

func (r *run) owner() *testproc.Process {
	r.checker.mu.Lock()
	defer r.checker.mu.Unlock()
	return r.admins[r.checker.owner[1]-'0']
}

// play runs a round, and then waits until jobs are being taken again.
func (r *run) play(next round, jobsBy int) {
	var heals []func()
	for i, f := range next.faults {
		heals = append(heals, f.do(r, next.picks[i]))
		if r.counts[f.name]++; f.storage {
			r.counts["(files, disks and slow links)"]++
		}
		time.Sleep(next.gaps[i])
	}
	for _, heal := range heals {
		heal()
	}
	want := max(r.load.count.Load()+2*submitters*batchSize, int64(jobsBy))
	asked := time.Now()
	for deadline := time.Now().Add(patience); r.load.count.Load() < want && len(r.checker.found()) == 0; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("service did not come back after: %s", next)
		}
		if time.Since(asked) > 5*time.Second {
			r.checkNoFalseDamage()
			asked = time.Now()
		}
	}
}

// checkNoFalseDamage fails a queue that is called damaged although no file was touched.
func (r *run) checkNoFalseDamage() {
	status, err := r.operator.Status(r.t.Context())
	if err != nil || r.damages > 0 {
		return
	}
	for _, queue := range status.Queues {
		if queue.State == "damaged" {
			r.checker.violate("no file was harmed, and yet %s", queue.Problem)
		}
	}
}

// settle ends the load, and waits for the last job and the last event.
func (r *run) settle() {
	ctx, cancel := context.WithTimeout(r.t.Context(), patience)
	defer cancel()
	r.load.stop()
	c := r.load.client
	expect.NoError(r.t, c.RemoveSchedule(ctx, "tick"))
	expect.Must(c.SetType(ctx, "found", client.Settings{"detection_interval": "1000d", "max_jobs_per_detection": 1000}))
	var hurrying sync.WaitGroup
	defer hurrying.Wait()
	defer cancel()
	hurrying.Go(func() { r.hurryHooks(ctx) })
	for quiet := false; !quiet; wake.After(ctx, time.Second) {
		if err := c.WaitIdle(ctx); err != nil {
			for job, listErr := range c.List(r.t.Context(), client.Filter{States: []client.State{client.Pending, client.Assigned, client.Running}, Limit: 3}) {
				r.t.Errorf("%s is stuck, %s: %s (%v)", job.ID, job.State, job.WaitingReason, listErr)
			}
			r.t.Fatal(err)
		}
		runs := expect.Must(c.Runs(ctx, "found"))
		quiet = !runs.FollowUpDue && runs.Runs[0].State.Final() && expect.Must(c.QueueInfo(ctx)).Jobs.Live() == 0
	}
	for event, err := range c.Events(ctx, client.EventFilter{Last: 1}) {
		expect.Eventually(r.t, "the checker has every event", func() bool { return r.checker.has(expect.Must(event, err).Number) })
	}
}

// hurryHooks ends their gaps, which a long run of failures has stretched to minutes. One that it misses shows as stuck.
func (r *run) hurryHooks(ctx context.Context) {
	for wake.After(ctx, time.Second) {
		if ids, _ := r.load.client.IDs(ctx, client.Filter{Type: "tell", States: []client.State{client.Pending}}); len(ids) > 0 {
			_ = r.load.client.SetJobs(ctx, client.Settings{"delay": "0s"}, ids...)
		}
	}
}

func TestGuaranteesHoldUnderFaults(t *testing.T) {
	binary := testproc.Build(t)
	for _, replicas := range []int{1, 3} {
		t.Run(fmt.Sprint("replicas=", replicas), func(t *testing.T) {
			t.Parallel()
			kinds := faults
			if replicas > 1 {
				kinds = slices.Concat(faults, storageFaults())
			}
			kinds = slices.DeleteFunc(slices.Clone(kinds), func(f fault) bool { return !regexp.MustCompile(*onlyFaults).MatchString(f.name) })
			if len(kinds) == 0 {
				return
			}
			r, rounds := startRun(t, binary, replicas), plan(*seed, kinds, *faultCount)
			for i, next := range rounds {
				began := time.Now()
				r.play(next, *jobCount*(i+1)/len(rounds))
				t.Logf("%d/%d took %.1fs: %s", i+1, len(rounds), time.Since(began).Seconds(), next)
				if found := r.checker.found(); len(found) > 0 {
					t.Fatal(strings.Join(found, "\n"))
				}
				// The first round hits the making of that stream, and later ones need it.
				if i == 0 {
					r.awaitStoredPayloads()
				}
			}
			if r.settle(); replicas > 1 {
				r.checkReplicas()
			}

			replayed := r.checker.replay(r.load)
			replayed.checkClients()
			repeated, compared := replayed.checkHandlers(r.diary()), replayed.checkStored(t.Context(), r.load.client)
			t.Logf("seed %d: %d faults, %d jobs acknowledged of %d in all, %d held ahead, %d attempts repeated, %d tracked jobs compared\n%v",
				*seed, *faultCount, len(r.load.acked), len(replayed.jobs), replayed.heldAhead, repeated, compared, r.counts)
			if found := r.checker.found(); len(found) > 0 {
				t.Fatal(strings.Join(found, "\n"))
			}
			payloads := expect.Must(r.checker.streams.Stream(t.Context(), payloadStream)).CachedInfo().State
			t.Logf("%d chunks of payloads were written, and %d are left", payloads.LastSeq, payloads.Msgs)
			expect.Equal(t, replayed.heldAhead > 0, true)
		})
	}
}

func TestCheckerCatchesABuildWithNoFence(t *testing.T) {
	const fence = "jetstream.ExpectedLastSeqHeader: {"
	original, dir := expect.Must(filepath.Abs("../../internal/storage/fence.go")), t.TempDir()
	source := string(expect.Must(os.ReadFile(original)))
	expect.Contains(t, source, fence)
	changed, overlay := filepath.Join(dir, "fence.go"), filepath.Join(dir, "overlay.json")
	expect.NoError(t, os.WriteFile(changed, []byte(strings.Replace(source, fence, `"Not-" + `+fence, 1)), 0o600))
	expect.NoError(t, os.WriteFile(overlay, expect.Must(json.Marshal(map[string]map[string]string{"Replace": {original: changed}})), 0o600))

	r := startRun(t, testproc.Build(t, "-overlay", overlay), 1)
	for i := 0; i < 20 && len(r.checker.found()) == 0; i++ {
		r.play(round{[]fault{pauseOwner}, []int{0}, []time.Duration{4 * time.Second}}, 0)
	}
	// Two writers fork history, or the journal, which the next owner then refuses.
	if found := strings.Join(r.checker.found(), "\n"); !regexp.MustCompile("history forks|no file was harmed").MatchString(found) {
		t.Fatalf("the checker found %q", found)
	}
	t.Log("the checker said:", r.checker.found()[0])
}
