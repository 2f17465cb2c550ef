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
	purgeTimeout = 15 * time.Second

	codeWrongSequence                     = jetstream.JSErrCodeStreamWrongLastSequence
	codeRollupFailed  jetstream.ErrorCode = 10111
	codeNoStorage     jetstream.ErrorCode = 10047
	codeNoMemory      jetstream.ErrorCode = 10028
	// codeInFlight says that another write to the subject has yet to be replicated.
	codeInFlight jetstream.ErrorCode = 10164
)

// A stream has the few operations that Muster needs, each safe for concurrent use
// and with a timeout. Reads go to the leader, since a follower may lag.
type stream struct {
	js     jetstream.JetStream
	handle jetstream.Stream
	name   string
	tries  *tries
	// relieve is called when a write finds storage full.
	relieve func(context.Context) error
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
	ctx, stop := s.tries.begin(ctx)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	ack, err := s.js.PublishMsg(ctx, msg, jetstream.WithRetryAttempts(0))
	if s.relieve != nil && (hasCode(err, codeServerFull) || hasCode(err, codeAccountFull)) {
		err = errors.Join(err, s.relieve(ctx))
	}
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
	ctx, cancel := context.WithTimeout(ctx, purgeTimeout)
	defer cancel()
	return s.wrap(s.handle.Purge(ctx, jetstream.WithPurgeSubject(subject), jetstream.WithPurgeSequence(before)))
}

func (s stream) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("stream %s: %w", s.name, err)
}
