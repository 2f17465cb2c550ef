package owner

import (
	"context"
	"time"

	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/scheduler/internal/core"
)

// A step has been decided. Nothing that it says may be acted on until the journal has it, and all steps before it.
type step struct {
	core.Output
	inputs []input
	// stored is nil unless the courier waits for it.
	stored chan struct{}
	// These are set if it has a commit.
	view  viewChanges
	stock stock
}

// commitAll stores the steps in order, and acts on each. In between it tells the loop, which then ends the next.
func (o *Owner) commitAll(ctx context.Context, steps <-chan *step, stored chan<- time.Duration) error {
	for {
		select {
		case s := <-steps:
			size, took, err := o.store(ctx, s)
			if err != nil {
				return err
			}
			stored <- took
			o.act(ctx, s, size)
			if err := o.awaitRoom(ctx, s, size); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (o *Owner) store(ctx context.Context, s *step) (size int, took time.Duration, err error) {
	if s.Commit == nil {
		return 0, 0, nil
	}
	if err := o.raiseFormat(ctx, s.Output); err != nil {
		return 0, 0, err
	}
	began := time.Now()
	if size, err = o.streams.Journal.Append(ctx, s.Commit); err == nil && o.trouble.Swap(nil) != nil {
		o.log.Info("commits work again")
	}
	return size, max(time.Since(began), 1), err
}

func (o *Owner) act(ctx context.Context, s *step, size int) {
	for _, m := range s.Messages {
		o.send(m)
	}
	if s.stored != nil {
		close(s.stored)
	}
	for _, request := range s.Describes {
		o.tasks.Go(func() { o.describe(ctx, request) })
	}
	if s.Commit != nil {
		// A reply may lead to a read of history, which must know what to wait for.
		o.proof.Store(s.Commit.Counters.Proof)
		o.archiver.add(s.Output, size)
		o.viewer.add(s.view)
		o.housekeeper.afterCommit(s, size)
		o.payloads.discard(s.Unused...)
	}
	for _, in := range s.inputs {
		if in.committed != nil {
			in.committed()
		}
	}
}

func (o *Owner) send(m core.Message) {
	err := m.Encoding.Lend(m.Body, func(data []byte) error {
		if err := o.config.Conn.Publish(o.names.Work(m.Verb, m.Type, m.Worker), data); err != nil {
			o.log.Debug("a request was not sent, and will be repaired", "worker", m.Worker, "error", err)
		}
		return nil
	})
	if err != nil {
		o.log.Error("cannot encode a request", "worker", m.Worker, "error", err)
	}
}

// awaitRoom holds the next commit back while storage is short, or the writers behind the journal are far behind.
func (o *Owner) awaitRoom(ctx context.Context, s *step, size int) error {
	if s.Commit != nil {
		if pause := o.config.Gauge.pauseAfter(o.housekeeper, size); pause > 0 && !wake.After(ctx, pause) {
			return ctx.Err()
		}
	}
	if err := o.archiver.pacer.awaitRoom(ctx); err != nil {
		return err
	}
	return o.viewer.pacer.awaitRoom(ctx)
}
