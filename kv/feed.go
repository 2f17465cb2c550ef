package kv

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/kv/buckets"
)

const (
	// readAhead is in messages.
	readAhead = 256
	// After idleAfter with no message, a feed asks NATS whether there should have been one.
	idleAfter = time.Second
	// abandonedAfter is when NATS removes the consumer of a tool that has died.
	abandonedAfter = 5 * time.Minute
)

var errDropped = errors.New("a message was lost on the way")

// A feed is a consumer that fails rather than miss a message.
type feed struct {
	bucket   bucket
	stream   jetstream.Stream
	consumer jetstream.Consumer
	messages jetstream.MessagesContext
	// received counts messages, and pending is how many more there were at the last.
	received, pending uint64
	// After a silence, quiet is set if NATS has no more, and overdue if more should have come.
	quiet, overdue bool
}

func (b bucket) openFeed(ctx context.Context, stream jetstream.Stream, config jetstream.ConsumerConfig) (*feed, error) {
	config.AckPolicy, config.MemoryStorage, config.Replicas, config.InactiveThreshold = jetstream.AckNonePolicy, true, 1, abandonedAfter
	ctx, cancel := b.request(ctx)
	defer cancel()
	consumer, err := stream.CreateConsumer(ctx, config)
	if err != nil {
		return nil, err
	}
	messages, err := consumer.Messages(jetstream.PullMaxMessages(readAhead), jetstream.WithMessagesErrOnMissingHeartbeat(false))
	return &feed{bucket: b, stream: stream, consumer: consumer, messages: messages, pending: consumer.CachedInfo().NumPending}, err
}

// close does not wait long, since a consumer that is left behind expires.
func (f *feed) close(ctx context.Context) {
	f.messages.Stop()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), retryPause)
	defer cancel()
	_ = f.stream.DeleteConsumer(ctx, f.consumer.CachedInfo().Name)
}

// next returns an empty record if there has been none for a while.
func (f *feed) next(ctx context.Context) (record, error) {
	if err := ctx.Err(); err != nil {
		return record{}, err
	}
	waitCtx, cancel := context.WithTimeout(ctx, idleAfter)
	defer cancel()
	msg, err := f.messages.Next(jetstream.NextContext(waitCtx))
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return record{}, f.checkIdle(ctx)
	}
	if err != nil {
		return record{}, err
	}
	about, err := msg.Metadata()
	if err != nil {
		return record{}, err
	}
	if f.received++; about.Sequence.Consumer != f.received {
		return record{}, errDropped
	}
	f.pending, f.quiet, f.overdue = about.NumPending, false, false
	key := strings.TrimPrefix(msg.Subject(), buckets.Subject(f.bucket.name, ""))
	return record{key: key, value: msg.Data(), written: about.Timestamp, sequence: about.Sequence.Stream}, nil
}

// checkIdle tells a quiet bucket from a consumer that is gone, or whose messages do not arrive.
func (f *feed) checkIdle(ctx context.Context) error {
	ctx, cancel := f.bucket.request(ctx)
	defer cancel()
	info, err := f.consumer.Info(ctx)
	if err != nil {
		return err
	}
	f.quiet = info.Delivered.Consumer == f.received && info.NumPending == 0
	if !f.quiet && f.overdue {
		return errDropped
	}
	f.overdue = !f.quiet
	return nil
}
