package bench

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"time"

	"github.com/muster/muster/client"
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
	if r.conn, err = link.Connect(r.Server, slog.New(slog.DiscardHandler), func() {}, r.NATS...); err != nil {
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
	slots := make([][]string, min(r.Workers, mostProcesses))
	for i := range r.Workers {
		slots[i%len(slots)] = append(slots[i%len(slots)], strconv.Itoa((r.Slots+i)/r.Workers))
	}
	for _, each := range slots {
		if _, err := children.start(append([]string{"worker", r.Server, r.Queue, strconv.Itoa(r.Types)}, each...)...); err != nil {
			return err
		}
	}
	for ; err == nil && int(info.Workers) < r.Workers; time.Sleep(poll) {
		info, err = r.client.QueueInfo(ctx)
	}
	return err
}
