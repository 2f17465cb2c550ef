package worker_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"log/slog"
	"os"
	"strings"

	"github.com/muster/muster/client"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

func check[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// runWith gives an example a Muster of its own, with one worker.
func runWith(register func(*worker.Worker), use func(context.Context, *client.Client)) {
	ctx, stop := context.WithCancel(context.Background())
	quiet := slog.New(slog.DiscardHandler)
	admin := check(scheduler.Start(ctx, scheduler.Config{InMemory: true, Logger: quiet}))
	defer admin.Close()
	c := check(client.Connect(client.Config{NATS: admin.NATS()}))
	defer c.Close()

	w := worker.New(worker.Config{NATS: admin.NATS(), Logger: quiet})
	register(w)
	left := make(chan error)
	go func() { left <- w.Run(ctx) }()
	use(ctx, c)
	stop()
	check(0, <-left)
}

func ExampleHandle() {
	type Greeting struct{ Name string }

	runWith(func(w *worker.Worker) {
		worker.Handle(w, "greet", func(_ context.Context, job *worker.Job[Greeting]) (string, error) {
			job.Progress(50, "greeting")
			return "hello, " + job.Payload.Name, nil
		})
	}, func(ctx context.Context, c *client.Client) {
		receipt := check(c.Submit(ctx, client.NewJob{Type: "greet", Payload: Greeting{"world"}}))
		job := check(c.Wait(ctx, receipt.ID))
		fmt.Println(job.State, string(job.Result))
	})
	// Output: completed "hello, world"
}

func Example_resources() {
	runWith(func(w *worker.Worker) {
		w.Describe("render", worker.Descriptor{Policy: map[string]string{"cpus": "0.1", "memory": "16MiB"}})
		worker.Handle(w, "render", func(_ context.Context, job *worker.Job[struct{}]) (string, error) {
			return fmt.Sprintf("%g CPUs and %d MiB", job.CPUs, job.Memory>>20), nil
		})
	}, func(ctx context.Context, c *client.Client) {
		// The job asks for more memory, and leaves the CPUs to its type.
		receipt := check(c.Submit(ctx, client.NewJob{Type: "render", Memory: 64 << 20}))
		fmt.Println(string(check(c.Wait(ctx, receipt.ID)).Result))
	})
	// Output: "0.1 CPUs and 64 MiB"
}

func ExampleDetect() {
	vacuumed := make(chan string)

	runWith(func(w *worker.Worker) {
		w.Describe("vacuum", worker.Descriptor{
			Policy:    map[string]string{"detection_interval": "2h"},
			AdminForm: []worker.Section{{Fields: []worker.Field{{Name: "threshold", Type: worker.Number, Default: 0.3, Min: "0", Max: "1"}}}},
		})
		worker.Detect(w, "vacuum", func(_ context.Context, d *worker.Detection, propose func(worker.Proposal[string]) error) error {
			for volume, garbage := range map[string]float64{"v1": 0.1, "v2": 0.6} {
				if garbage < d.Config.Float("threshold") {
					continue
				}
				if err := propose(worker.Proposal[string]{Payload: volume, DedupeKey: volume}); err != nil {
					return err
				}
			}
			return nil
		})
		worker.Handle(w, "vacuum", func(_ context.Context, job *worker.Job[string]) (bool, error) {
			vacuumed <- job.Payload
			return true, nil
		})
	}, func(context.Context, *client.Client) { fmt.Println(<-vacuumed) })
	// Output: v2
}

func ExampleWorker_Use() {
	runWith(func(w *worker.Worker) {
		w.Use(func(next worker.Handler) worker.Handler {
			return func(ctx context.Context, job *worker.Job[json.RawMessage]) (json.RawMessage, error) {
				fmt.Println("starting", job.ID)
				return next(ctx, job)
			}
		})
		worker.Handle(w, "count", func(_ context.Context, job *worker.Job[[]int]) (int, error) { return len(job.Payload), nil })
	}, func(ctx context.Context, c *client.Client) {
		check(c.Submit(ctx, client.NewJob{Type: "count", ID: "first", Payload: []int{1, 2}}))
		check(c.Wait(ctx, "first"))
	})
	// Output: starting first
}

func ExampleJobInfo_Parent() {
	runWith(func(w *worker.Worker) {
		worker.Handle(w, "fetch", func(context.Context, *worker.Job[struct{}]) (string, error) { return "news", nil })
		worker.Handle(w, "shout", func(ctx context.Context, job *worker.Job[struct{}]) (string, error) {
			var text string
			err := job.Parent(ctx, "first", &text)
			return strings.ToUpper(text), err
		})
	}, func(ctx context.Context, c *client.Client) {
		receipt := check(c.SubmitPipeline(ctx, client.NewPipeline{Steps: []client.Step{
			{Name: "first", Type: "fetch"},
			{Name: "second", Type: "shout", Needs: []string{"first"}},
		}}))
		fmt.Println(string(check(c.WaitPipeline(ctx, receipt.ID)).Steps[1].Result))
	})
	// Output: "NEWS"
}

func ExampleJobInfo_Spawn() {
	runWith(func(w *worker.Worker) {
		w.Describe("split", worker.Descriptor{Spawns: []string{"measure", "add"}})
		worker.Handle(w, "split", func(_ context.Context, job *worker.Job[string]) (struct{}, error) {
			for i, word := range strings.Fields(job.Payload) {
				if err := job.Spawn(worker.Child{Name: fmt.Sprint("word", i), Type: "measure", Payload: word}); err != nil {
					return struct{}{}, err
				}
			}
			return struct{}{}, job.Spawn(worker.Child{Name: "total", Type: "add", Then: true})
		})
		worker.Handle(w, "measure", func(_ context.Context, job *worker.Job[string]) (int, error) { return len(job.Payload), nil })
		worker.Handle(w, "add", func(ctx context.Context, job *worker.Job[struct{}]) (total int, err error) {
			for _, name := range job.Needs {
				var letters int
				if err := job.Parent(ctx, name, &letters); err != nil {
					return 0, err
				}
				total += letters
			}
			return total, nil
		})
	}, func(ctx context.Context, c *client.Client) {
		receipt := check(c.Submit(ctx, client.NewJob{Type: "split", Payload: "split and join"}))
		fmt.Println(string(check(c.Wait(ctx, receipt.ID)).Result))
	})
	// Output: 12
}

func Example_batch() {
	type Run struct {
		Size int `json:"size"`
	}

	runWith(func(w *worker.Worker) {
		worker.Handle(w, "square", func(_ context.Context, job *worker.Job[Run]) (int, error) {
			return job.Payload.Size * job.Payload.Size, nil
		})
	}, func(ctx context.Context, c *client.Client) {
		check(c.OpenBatch(ctx, "sweep", 2, client.Settings{"max_running": 1}))
		for _, size := range []int{2, 3} {
			check(c.Submit(ctx, client.NewJob{Type: "square", ID: fmt.Sprint("run", size), Payload: Run{size}, Batch: "sweep"}))
		}
		check(c.CloseBatch(ctx, "sweep"))
		check(c.WaitBatch(ctx, "sweep"))
		check(0, client.WriteCSV(os.Stdout, c.BatchResults(ctx, "sweep")))
	})
	// Output:
	// id,state,error,payload.size,result
	// run2,completed,,2,4
	// run3,completed,,3,9
}
