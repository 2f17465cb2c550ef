package bench

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/kv"
	"github.com/muster/muster/internal/link"
)

func (r *run) connect(children *children) (err error) {
	if r.Server == "" {
		if r.Server, err = children.start("admin"); err != nil {
			return err
		}
	}
	if r.client, err = client.Connect(client.Config{Server: r.Server, Queue: r.Queue, NATS: r.NATS}); err != nil {
		return err
	}
	r.view = &view{client: r.client}
	if r.view.conn, err = link.Connect(r.Server, slog.New(slog.DiscardHandler), func() {}, r.NATS...); err != nil {
		r.client.Close()
	}
	return err
}

// prepare returns once every worker has joined, with the type paused.
func (r *run) prepare(ctx context.Context, children *children) error {
	info, err := r.client.QueueInfo(ctx)
	if err != nil {
		return err
	}
	if info.Jobs.Live() > 0 || info.Workers > 0 {
		return fmt.Errorf("queue %s has jobs or workers, which would spoil the figures: name an unused one with --queue", r.Queue)
	}
	if err := r.enable(ctx, false); err != nil {
		return err
	}
	for i := range r.Workers {
		if _, err := children.start("worker", r.Server, r.Queue, strconv.Itoa((r.Slots+i)/r.Workers)); err != nil {
			return err
		}
	}
	for ; err == nil && int(info.Workers) < r.Workers; time.Sleep(poll) {
		info, err = r.client.QueueInfo(ctx)
	}
	return err
}

// A view is the queue's KV bucket, which is written behind the journal.
type view struct {
	client *client.Client
	conn   *nats.Conn
}

func (v *view) close() { v.conn.Close() }

// await returns once the bucket has all that was committed before: it saves a
// mark, and waits for the checkpoint that follows the mark there.
func (v *view) await(ctx context.Context) error {
	mark := nuid.Next()
	if _, err := v.client.SetQueue(ctx, client.Settings{"context.bench": mark}); err != nil {
		return err
	}
	streams, err := jetstream.New(v.conn)
	if err != nil {
		return err
	}
	bucket, err := streams.KeyValue(ctx, kv.ViewBucket(v.client.Queue()))
	if err != nil {
		return err
	}
	for kv.Pause(ctx, poll) {
		config, configErr := bucket.Get(ctx, kv.QueueKey)
		checkpoint, checkpointErr := bucket.Get(ctx, kv.CheckpointKey)
		if configErr == nil && checkpointErr == nil && strings.Contains(string(config.Value()), mark) && checkpoint.Revision() > config.Revision() {
			return nil
		}
	}
	return context.Cause(ctx)
}
