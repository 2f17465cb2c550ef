//go:build chaos && unix

package chaos

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

// checkClients holds what clients were told against what came of it.
func (r *replay) checkClients() {
	for _, err := range r.load.errs {
		r.violate("a client got an error: %v", err)
	}
	for id, job := range r.jobs {
		if !job.state.Final() {
			r.violate("%s is stuck: it is %s", id, job.state)
		}
	}
	for id, submitted := range r.load.acked {
		want := client.Completed
		if work, _ := submitted.Payload.(task); r.load.canceled[id] {
			want = client.Canceled
		} else if work.Fails {
			want = client.Failed
		} else if job := r.jobs[id]; job != nil && job.children == nil && work.Parts > 0 && strings.Contains(job.detail, "storage is full") {
			want = client.Failed
		}
		if job := r.jobs[id]; job == nil {
			r.violate("%s was acknowledged, and is lost", id)
		} else if job.state != want {
			r.violate("%s is %s, and should be %s", id, job.state, want)
		}
	}
}

// checkHandlers holds what handlers did against the events, and returns how many attempts were repeats.
func (r *replay) checkHandlers(diary string) (repeated int) {
	starts, ended, told := map[string]int{}, map[string]bool{}, map[string]int{}
	for line := range strings.Lines(string(expect.Must(os.ReadFile(diary)))) {
		var what, attempt string
		var running int
		expect.Must(fmt.Sscan(line, &what, &attempt, &running))
		if ended[attempt] = ended[attempt] || what == "end"; what == "end" {
			// An end has, in that place, how many failures a hook told of.
			told[attempt] = running
			continue
		}
		if !r.assigned[attempt] {
			r.violate("%s ran, and was never committed", attempt)
		}
		if running > workerSlots {
			r.violate("%s ran past its worker's slots", attempt)
		}
		id, _, _ := strings.Cut(attempt, "/")
		starts[id]++
	}
	untold := 0
	for id, job := range r.jobs {
		if untold -= told[job.attempt]; job.state == client.Failed {
			untold++
		}
		if job.state == client.Completed && !ended[job.attempt] {
			r.violate("%s is completed, and no handler finished it", job.attempt)
		}
		planned := 1
		if work, _ := r.load.acked[id].Payload.(task); work.Fails {
			planned++
		}
		repeated += max(starts[id]-planned, 0)
	}
	if untold != 0 {
		r.violate("the failed jobs, less those that hooks counted, are %d", untold)
	}
	return repeated
}

// checkStored holds the jobs that the owner lists, and those tracked in KV, against the events.
func (r *replay) checkStored(ctx context.Context, c *client.Client) (compared int) {
	var problem string
	// The view is written behind, and retention may still be at work.
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(time.Second) {
		if compared, problem = r.compareStored(ctx, c); problem == "" {
			return compared
		}
	}
	r.violate("%s", problem)
	return compared
}

func (r *replay) compareStored(ctx context.Context, c *client.Client) (compared int, problem string) {
	tracked, err := readTracked(ctx, r.streams)
	if err != nil {
		return 0, err.Error()
	}
	for job, err := range c.List(ctx, client.Filter{}) {
		if err != nil {
			return 0, err.Error()
		}
		truth := r.jobs[job.ID]
		if truth == nil || truth.state != job.State || job.State == client.Completed && string(job.Result) != `"`+truth.attempt+`"` {
			return 0, fmt.Sprintf("%s is %s with the result %s, and its events say %v", job.ID, job.State, job.Result, truth)
		}
		if copied := tracked[job.ID]; copied.State != job.State || string(copied.Result) != string(job.Result) {
			return 0, fmt.Sprintf("%s is %s, and KV has it as %q", job.ID, job.State, copied.State)
		}
		if submitted, acked := r.load.acked[job.ID]; acked && job.Memory != submitted.Memory {
			return 0, fmt.Sprintf("%s asks for %d bytes of memory, and was submitted with %d", job.ID, job.Memory, submitted.Memory)
		}
		if work := (task{}); json.Unmarshal(job.Payload, &work) != nil || work.Sealed && work.Pad != padFor(job.ID, len(work.Pad)) {
			return 0, fmt.Sprintf("%s has the payload %.60q: %s", job.ID, job.Payload, job.Problem)
		}
		if r.load.changed[job.ID] && job.Tags["changed"] == "" {
			return 0, job.ID + " has lost a change that was acknowledged"
		}
		compared++
	}
	if compared != len(tracked) {
		return 0, fmt.Sprintf("KV tracks %d jobs, and the queue keeps %d", len(tracked), compared)
	}
	return compared, r.compareBatches(ctx, c)
}

// compareBatches holds their counts against the events, which have the jobs that retention has let go.
func (r *replay) compareBatches(ctx context.Context, c *client.Client) (problem string) {
	counts := map[string]map[client.State]uint32{}
	for id, job := range r.jobs {
		// A submit that ended with the load may have got in unacknowledged, so the ids tell.
		if parts := strings.Split(id, "-"); len(parts) == 3 && parts[2] == "0" && id[0] == 's' && len(parts[0]) == 2 {
			if counts[parts[0]] == nil {
				counts[parts[0]] = map[client.State]uint32{}
			}
			counts[parts[0]][job.state]++
		}
	}
	for name, want := range counts {
		batch, err := c.Batch(ctx, name)
		if err != nil {
			return err.Error()
		}
		if !proto.Equal(batch.Jobs, &pb.JobCounts{Completed: want[client.Completed], Failed: want[client.Failed], Canceled: want[client.Canceled]}) {
			return fmt.Sprintf("the batch %s counts %v, and its events say %v", name, batch.Jobs, want)
		}
	}
	return ""
}

func readTracked(ctx context.Context, streams jetstream.JetStream) (map[string]client.Job, error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	bucket, err := streams.KeyValue(ctx, "muster-default")
	if err != nil {
		return nil, err
	}
	watcher, err := bucket.Watch(ctx, "job.>", jetstream.IgnoreDeletes())
	if err != nil {
		return nil, err
	}
	tracked := map[string]client.Job{}
	for entry := <-watcher.Updates(); entry != nil; entry = <-watcher.Updates() {
		var job client.Job
		if err := json.Unmarshal(entry.Value(), &job); err != nil {
			return nil, err
		}
		tracked[job.ID] = job
	}
	return tracked, ctx.Err()
}
