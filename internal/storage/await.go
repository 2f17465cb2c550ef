package storage

import (
	"bytes"
	"context"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/kv/buckets"
)

// AwaitView returns once a queue's view has all that was committed before a mark
// was saved in the queue's settings. It waits for the checkpoint that follows the mark.
func AwaitView(ctx context.Context, conn *nats.Conn, queue, mark string) error {
	streams, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	bucket, err := streams.KeyValue(ctx, buckets.OfQueue(queue))
	if err != nil {
		return err
	}
	for wake.After(ctx, 10*time.Millisecond) {
		config, configErr := bucket.Get(ctx, buckets.QueueConfigKey)
		checkpoint, checkpointErr := bucket.Get(ctx, buckets.CheckpointKey)
		if configErr == nil && checkpointErr == nil && bytes.Contains(config.Value(), []byte(mark)) && checkpoint.Revision() > config.Revision() {
			return nil
		}
	}
	return context.Cause(ctx)
}
