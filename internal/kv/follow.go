package kv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// A scan reads ahead by bytes. For that the library keeps a channel of a million
	// places, so the endless reader that every queue has reads ahead by messages.
	scanAhead    = jetstream.PullMaxBytes(8 << 20)
	endlessAhead = jetstream.PullMaxMessages(32)
	// After quietFor with no message, a reader asks whether any was lost. One that
	// is on its way gets inFlightFor to arrive.
	quietFor    = 2 * time.Second
	inFlightFor = 500 * time.Millisecond
	// firstPullWithin is how long a new reader waits before it asks whether its request was heard.
	firstPullWithin = 50 * time.Millisecond
)

// errCaughtUp says that the stream has no more for a scan.
var errCaughtUp = errors.New("the messages that were expected are gone")

// A stored message is one that was read from a stream.
type stored struct {
	jetstream.Msg
	sequence uint64
}

// A reader gets a stream's messages in order, and fails if it misses one. The
// library's ordered consumer would heal itself, but it cannot be stopped while it does.
type reader struct {
	consumer jetstream.Consumer
	ahead    jetstream.PullMessagesOpt
	messages jetstream.MessagesContext
	// received counts the messages that came, and sent those known to have been sent.
	received, sent uint64
	// heard is set once the consumer is known to have had a request for messages.
	heard bool
}

// follow visits the messages on a subject from a sequence on, until visit returns
// false or an error. Unless it is endless, it fails when it runs out of them.
func (s stream) follow(ctx context.Context, subject string, from uint64, endless bool, visit func(stored) (bool, error)) error {
	if endless {
		var stop context.CancelFunc
		ctx, stop = s.tries.begin(ctx)
		defer stop()
	}
	createCtx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	consumer, err := s.handle.CreateConsumer(createCtx, jetstream.ConsumerConfig{
		FilterSubject: subject, DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: max(from, 1),
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: 30 * time.Second,
	})
	if err != nil {
		return s.wrap(err)
	}
	r := &reader{consumer: consumer, ahead: scanAhead}
	if endless {
		r.ahead = endlessAhead
	}
	if err := r.pull(); err != nil {
		return s.wrap(err)
	}
	defer func() { r.messages.Stop() }()
	for {
		msg, err := r.next(ctx)
		if endless && errors.Is(err, errCaughtUp) {
			continue
		}
		if err != nil {
			return s.wrap(err)
		}
		if more, err := visit(msg); !more || err != nil {
			return err
		}
	}
}

func (r *reader) pull() error {
	messages, err := r.consumer.Messages(r.ahead, jetstream.PullHeartbeat(time.Second))
	if err == nil {
		r.messages = messages
	}
	return err
}

func (r *reader) next(ctx context.Context) (stored, error) {
	for {
		wait := quietFor
		if r.sent > r.received {
			wait = inFlightFor
		} else if !r.heard {
			wait = firstPullWithin
		}
		waitCtx, cancel := context.WithTimeout(ctx, wait)
		msg, err := r.messages.Next(jetstream.NextContext(waitCtx))
		cancel()
		if err == nil {
			return r.count(msg)
		}
		if ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded) {
			return stored{}, cmp.Or(ctx.Err(), err)
		}
		if err := r.askWhyQuiet(ctx); err != nil {
			return stored{}, err
		}
	}
}

func (r *reader) count(msg jetstream.Msg) (stored, error) {
	metadata, err := msg.Metadata()
	if err != nil {
		return stored{}, err
	}
	if r.received, r.heard = r.received+1, true; metadata.Sequence.Consumer != r.received {
		return stored{}, fmt.Errorf("a message before %d was lost on its way", metadata.Sequence.Stream)
	}
	return stored{msg, metadata.Sequence.Stream}, nil
}

func (r *reader) askWhyQuiet(ctx context.Context) error {
	if r.sent > r.received {
		return errors.New("a message was lost on its way")
	}
	ctx, cancel := context.WithTimeout(ctx, quietFor)
	defer cancel()
	info, err := r.consumer.Info(ctx)
	switch {
	case err != nil:
		return err
	case info.Delivered.Consumer > r.received:
		r.sent = info.Delivered.Consumer
	case !r.heard && info.NumWaiting == 0:
		// In a cluster, the request can overtake the news that the consumer exists.
		r.messages.Stop()
		return r.pull()
	case !r.heard:
		r.heard = true
	case info.NumPending > 0:
		// They should have come by now, so the request for them may be what was lost.
		r.sent = r.received + 1
	default:
		return errCaughtUp
	}
	return nil
}

// scan visits the messages on a subject from one sequence through another, which must exist.
func (s stream) scan(ctx context.Context, subject string, from, through uint64, visit func(stored) error) error {
	return s.follow(ctx, subject, from, false, func(msg stored) (bool, error) {
		if msg.sequence > through {
			return false, nil
		}
		return msg.sequence < through, visit(msg)
	})
}

// scanAll is scan through the present end of a stream that may be trimmed meanwhile.
func (s stream) scanAll(ctx context.Context, from uint64, visit func(stored) error) error {
	state, err := s.state(ctx)
	if state.Msgs == 0 || state.LastSeq < from {
		return err
	}
	if err = s.scan(ctx, "", from, state.LastSeq, visit); errors.Is(err, errCaughtUp) {
		// A replica that lags also runs out, so the leader must confirm it.
		if now, stateErr := s.state(ctx); stateErr == nil && now.FirstSeq > state.LastSeq {
			return nil
		}
	}
	return err
}
