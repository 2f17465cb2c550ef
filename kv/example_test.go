package kv_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"

	"github.com/muster/muster/client"
	"github.com/muster/muster/kv"
	"github.com/muster/muster/scheduler"
)

func check[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// withMuster gives an example a Muster of its own.
func withMuster(use func(context.Context, *client.Client, *kv.Reader)) {
	ctx := context.Background()
	admin := check(scheduler.Start(ctx, scheduler.Config{Name: "main", InMemory: true, Logger: slog.New(slog.DiscardHandler)}))
	defer admin.Close()
	c := check(client.Connect(client.Config{NATS: admin.NATS()}))
	defer c.Close()
	reader := check(kv.Connect(kv.Config{NATS: admin.NATS()}))
	defer reader.Close()
	use(ctx, c, reader)
}

func ExampleTable_Get() {
	withMuster(func(ctx context.Context, _ *client.Client, reader *kv.Reader) {
		lease := check(reader.QueueLeases().Get(ctx, "default"))
		fmt.Println(lease.Name, "is owned by", lease.Value.Owner)
	})
	// Output: default is owned by main
}

func ExampleTable_List() {
	withMuster(func(ctx context.Context, _ *client.Client, reader *kv.Reader) {
		for lease, err := range reader.AdminLeases().List(ctx) {
			if err != nil {
				log.Fatal(err)
			}
			fmt.Println(lease.Value.Name, "stopped:", lease.Value.Stopped)
		}
	})
	// Output: main stopped: false
}

func ExampleTable_Watch() {
	withMuster(func(ctx context.Context, c *client.Client, reader *kv.Reader) {
		check(c.Submit(ctx, client.NewJob{Type: "resize", ID: "a.png"}))
		for change, err := range reader.Jobs().Watch(ctx) {
			if err != nil {
				log.Fatal(err)
			}
			fmt.Println(change.Name, "is", change.Value.State)
			if change.Value.State.Final() {
				break
			}
			check(0, c.CancelWithReason(ctx, "not wanted", change.Name))
		}
	})
	// Output:
	// a.png is pending
	// a.png is canceled
}

func ExampleReader_WatchQueueConfig() {
	withMuster(func(ctx context.Context, c *client.Client, reader *kv.Reader) {
		check(c.SetQueue(ctx, client.Settings{"context.region": "eu"}))
		// The first settings may be from before the save.
		for settings, err := range reader.WatchQueueConfig(ctx) {
			if region := check(settings, err)["context.region"]; region != nil {
				fmt.Println(string(region))
				break
			}
		}
	})
	// Output: "eu"
}
