package bench

import (
	"context"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
)

// AwaitView returns once a queue's KV bucket has all that was committed before: it saves a
// mark, and waits for the checkpoint that follows the mark there.
func AwaitView(ctx context.Context, c *client.Client, conn *nats.Conn) error {
	mark := nuid.Next()
	if _, err := c.SetQueue(ctx, client.Settings{"context.bench": mark}); err != nil {
		return err
	}
	streams, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	bucket, err := streams.KeyValue(ctx, storage.ViewBucket(c.Queue()))
	if err != nil {
		return err
	}
	for wake.After(ctx, poll) {
		config, configErr := bucket.Get(ctx, storage.QueueKey)
		checkpoint, checkpointErr := bucket.Get(ctx, storage.CheckpointKey)
		if configErr == nil && checkpointErr == nil && strings.Contains(string(config.Value()), mark) && checkpoint.Revision() > config.Revision() {
			return nil
		}
	}
	return context.Cause(ctx)
}
