package bench

import (
	"context"

	"github.com/nats-io/nuid"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/storage"
)

// awaitView returns once the queue's KV bucket has all that was committed before.
func (r *run) awaitView(ctx context.Context) error {
	mark := nuid.Next()
	if _, err := r.client.SetQueue(ctx, client.Settings{"context.bench": mark}); err != nil {
		return err
	}
	return storage.AwaitView(ctx, r.conn, r.client.Queue(), mark)
}
