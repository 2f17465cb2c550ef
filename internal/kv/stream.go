package kv

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	scanBuffer = 8 << 20
	// scanPatience is how long a scan waits for a message that should be there.
	scanPatience = 15 * time.Second

	codeWrongSequence = jetstream.JSErrCodeStreamWrongLastSequence
	// codeInFlight says that another write to the subject has yet to be replicated.
	codeInFlight jetstream.ErrorCode = 10164
)

// A stream has the few operations that Muster needs, each safe for concurrent use
// and with a timeout. Reads go to the leader, since a follower may lag.
type stream struct {
	js     jetstream.JetStream
	handle jetstream.Stream
	name   string
}

func hasCode(err error, code jetstream.ErrorCode) bool {
	var apiErr *jetstream.APIError
	return errors.As(err, &apiErr) && apiErr.ErrorCode == code
}

func (s stream) state(ctx context.Context) (jetstream.StreamState, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	// The handle's own Info would write to it.
	fresh, err := s.js.Stream(ctx, s.name)
	if err != nil {
		return jetstream.StreamState{}, s.wrap(err)
	}
	return fresh.CachedInfo().State, nil
}

func (s stream) publish(ctx context.Context, msg *nats.Msg) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	ack, err := s.js.PublishMsg(ctx, msg, jetstream.WithRetryAttempts(0))
	if err != nil {
		return 0, s.wrap(err)
	}
	return ack.Sequence, nil
}

// next returns the first message on a subject at or after a sequence, or nil.
func (s stream) next(ctx context.Context, subject string, from uint64) (*jetstream.RawStreamMsg, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return s.optional(s.handle.GetMsg(ctx, max(from, 1), jetstream.WithGetMsgSubject(subject)))
}

// lastOn returns the last message on a subject, or nil.
func (s stream) lastOn(ctx context.Context, subject string) (*jetstream.RawStreamMsg, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return s.optional(s.handle.GetLastMsgForSubject(ctx, subject))
}

func (s stream) optional(msg *jetstream.RawStreamMsg, err error) (*jetstream.RawStreamMsg, error) {
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		err = nil
	}
	return msg, s.wrap(err)
}

// purge removes the messages before a sequence, on one subject or, for "", on all.
func (s stream) purge(ctx context.Context, subject string, before uint64) error {
	if before <= 1 {
		// JetStream would take 0 to mean everything.
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, scanPatience)
	defer cancel()
	return s.wrap(s.handle.Purge(ctx, jetstream.WithPurgeSubject(subject), jetstream.WithPurgeSequence(before)))
}

// A stored message is one that was read from a stream.
type stored struct {
	jetstream.Msg
	sequence uint64
}

// follow visits the messages on a subject from a sequence on, until visit
// returns false or an error. It fails if none comes within patience, unless that is 0.
func (s stream) follow(ctx context.Context, subject string, from uint64, patience time.Duration, visit func(stored) (bool, error)) error {
	config := jetstream.OrderedConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: max(from, 1), InactiveThreshold: 30 * time.Second, MaxResetAttempts: 1,
	}
	if subject != "" {
		config.FilterSubjects = []string{subject}
	}
	createCtx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	consumer, err := s.handle.OrderedConsumer(createCtx, config)
	if err != nil {
		return s.wrap(err)
	}
	messages, err := consumer.Messages(jetstream.PullMaxBytes(scanBuffer), jetstream.PullHeartbeat(time.Second))
	if err != nil {
		return s.wrap(err)
	}
	defer messages.Stop()
	defer context.AfterFunc(ctx, messages.Stop)()

	var wait []jetstream.NextOpt
	if patience > 0 {
		wait = append(wait, jetstream.NextMaxWait(patience))
	}
	for {
		msg, err := messages.Next(wait...)
		if err != nil {
			return s.wrap(errors.Join(ctx.Err(), err))
		}
		metadata, err := msg.Metadata()
		if err != nil {
			return s.wrap(err)
		}
		if more, err := visit(stored{msg, metadata.Sequence.Stream}); !more || err != nil {
			return err
		}
	}
}

// scan visits the messages on a subject from one sequence through another, which must exist.
func (s stream) scan(ctx context.Context, subject string, from, through uint64, visit func(stored) error) error {
	return s.follow(ctx, subject, from, scanPatience, func(msg stored) (bool, error) {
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
	err = s.scan(ctx, "", from, state.LastSeq, visit)
	if errors.Is(err, nats.ErrTimeout) {
		if now, stateErr := s.state(ctx); stateErr == nil && now.FirstSeq > state.LastSeq {
			return nil
		}
	}
	return err
}

func (s stream) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("stream %s: %w", s.name, err)
}

// Pause waits for d, and reports whether ctx is still live.
func Pause(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}
