//go:build chaos && unix

package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/worker"
)

const (
	workerSlots, mostAhead = 16, 512
	// A worker has memory for perWorkerLarge of the jobs that ask for some.
	largeMemory, perWorkerLarge = 3 << 30, 2
	storageLimit                = 128 << 20
	diskSize                    = 2 * storageLimit
)

// TestMain also serves as the workers, and as a NATS server with no admin in it.
func TestMain(m *testing.M) {
	switch role := os.Args[min(len(os.Args)-1, 1)]; role {
	case "worker":
		if err := runWorker(os.Args[2], os.Args[3], os.Args[4]); err != nil {
			log.Fatal(err)
		}
	case "nats":
		runServer(os.Args[2], os.Args[3])
	default:
		os.Exit(runTests(m))
	}
}

func runServer(address, dir string) {
	host, port, _ := net.SplitHostPort(address)
	s := expect.Must(server.NewServer(&server.Options{
		Host: host, Port: expect.Must(strconv.Atoi(port)), JetStream: true, SyncAlways: true, StoreDir: dir, JetStreamMaxStore: storageLimit,
	}))
	s.ConfigureLogger()
	s.Start()
	s.WaitForShutdown()
}

// A task is a job's payload.
type task struct {
	Takes time.Duration `json:"takes,omitempty"`
	Fails bool          `json:"fails,omitempty"`
	Logs  bool          `json:"logs,omitempty"`
	Pad   string        `json:"pad,omitempty"`
	// Sealed says that Pad is what padFor gives for the job.
	Sealed bool `json:"sealed,omitempty"`
	// A job with Parts makes so many, with a join. Each has its Pad.
	Parts int `json:"parts,omitempty"`
	// Causes are those of a hook.
	Causes []struct {
		Kind  string `json:"kind"`
		Count int    `json:"count"`
	} `json:"causes,omitempty"`
}

// runWorker notes each start and end of a handler in a file, before Muster can know of it.
func runWorker(servers, id, diary string) error {
	notes := expect.Must(os.OpenFile(diary, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600))
	w := worker.New(worker.Config{
		Server: servers, ID: id, Slots: workerSlots, Memory: perWorkerLarge*largeMemory + 1<<30,
		Grace: 300 * time.Millisecond, NATS: []nats.Option{nats.IgnoreDiscoveredServers()},
	})
	var running atomic.Int32
	handle := func(ctx context.Context, job *worker.Job[task]) (string, error) {
		attempt := attemptName(job.ID, job.Attempt, job.Worker)
		defer running.Add(-1)
		fmt.Fprintln(notes, "start", attempt, running.Add(1))
		if job.Payload.Sealed && job.Payload.Pad != padFor(job.ID, len(job.Payload.Pad)) {
			return "", worker.NoRetry(errors.New("it has another job's payload"))
		}
		select {
		case <-time.After(job.Payload.Takes):
		case <-ctx.Done():
			return "", ctx.Err()
		}
		if job.Payload.Fails {
			return "", errors.New("told to fail")
		}
		if job.Payload.Logs {
			fmt.Fprintln(job.Log(), "this is", attempt)
		}
		if err := cmp.Or(spawnParts(job), checkParts(ctx, job)); err != nil {
			return "", err
		}
		told := 0
		for _, cause := range job.Payload.Causes {
			if cause.Kind == "job_failed" {
				told += cause.Count
			}
		}
		fmt.Fprintln(notes, "end", attempt, told)
		return attempt, nil
	}
	for _, name := range []string{"plain", "limited", "found", "tell"} {
		worker.Handle(w, name, handle)
	}
	w.Describe("plain", worker.Descriptor{Spawns: []string{"plain"}})
	handleSums(w, notes)
	worker.Detect(w, "found", func(_ context.Context, _ *worker.Detection, propose func(worker.Proposal[task]) error) (err error) {
		for i := 0; i < 12 && err == nil; i++ {
			err = propose(worker.Proposal[task]{DedupeKey: strconv.Itoa(i), Payload: task{Takes: 30 * time.Millisecond}})
		}
		return err
	})
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	return w.Run(ctx)
}

func padFor(id string, size int) string { return strings.Repeat(id+" ", size/len(id)+1)[:size] }

func spawnParts(job *worker.Job[task]) (err error) {
	for i := 0; i < job.Payload.Parts && err == nil; i++ {
		err = job.Spawn(worker.Child{Name: fmt.Sprint("p", i), Type: "plain", Payload: task{Pad: job.Payload.Pad}})
	}
	if job.Payload.Parts > 0 && err == nil {
		err = job.Spawn(worker.Child{Name: "join", Type: "plain", Then: true, Payload: task{}})
	}
	return err
}

// checkParts fails a job that is given the result of any but the jobs that it needs.
func checkParts(ctx context.Context, job *worker.Job[task]) error {
	for _, name := range job.Needs {
		var attempt string
		if err := job.Parent(ctx, name, &attempt); err != nil {
			return err
		}
		if id := job.ID[:strings.LastIndexByte(job.ID, '.')+1] + name; !strings.HasPrefix(attempt, id+"/") {
			return worker.NoRetry(fmt.Errorf("the result of %s is %q", id, attempt))
		}
	}
	return nil
}

func attemptName(job string, number int, workerID string) string {
	return fmt.Sprintf("%s/%d/%s", job, number, workerID)
}
