package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/kv/buckets"
)

const (
	purgeTimeout = 15 * time.Second
	// absenceTimeout is short, since a stream that is between leaders does not answer.
	absenceTimeout = 100 * time.Millisecond

	codeWrongSequence                     = jetstream.JSErrCodeStreamWrongLastSequence
	codeRollupFailed  jetstream.ErrorCode = 10111
	codeUnavailable   jetstream.ErrorCode = 10008
	codeStoreFailed   jetstream.ErrorCode = 10077
	// codeInFlight says that another write to the subject has yet to be replicated.
	codeInFlight jetstream.ErrorCode = 10164
)

// A stream has the few operations that Muster needs, each safe for concurrent use
// and with a timeout. Reads go to the leader, since a follower may lag.
type stream struct {
	store  *Store
	js     jetstream.JetStream
	handle jetstream.Stream
	name   string
}

func hasCode(err error, codes ...jetstream.ErrorCode) bool {
	var apiErr *jetstream.APIError
	return errors.As(err, &apiErr) && slices.Contains(codes, apiErr.ErrorCode)
}

// try bounds one request.
func (s stream) try(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	return link.Patiently(ctx, s.js.Conn(), timeout)
}

// api returns a subject of JetStream's API.
func (s stream) api(rest string) string {
	if domain := s.js.Options().Domain; domain != "" {
		return "$JS." + domain + ".API." + rest
	}
	return jetstream.DefaultAPIPrefix + rest
}

// outbound returns the subject on which a message reaches the stream. Those of KV do not cross from one domain to another.
func (s stream) outbound(subject string) string {
	if s.js.Options().Domain != "" && strings.HasPrefix(subject, buckets.SubjectPrefix) {
		return s.api(subject)
	}
	return subject
}

func (s stream) info(ctx context.Context) (*jetstream.StreamInfo, error) {
	ctx, cancel := s.try(ctx, requestTimeout)
	defer cancel()
	// The handle's own Info would write to it.
	fresh, err := s.js.Stream(ctx, s.name)
	if err != nil {
		return &jetstream.StreamInfo{}, s.wrap(err)
	}
	return fresh.CachedInfo(), nil
}

func (s stream) state(ctx context.Context) (jetstream.StreamState, error) {
	info, err := s.info(ctx)
	return info.State, err
}

func (s stream) publish(ctx context.Context, msg *nats.Msg) (uint64, error) {
	ctx, stop := s.store.tries.begin(ctx)
	defer stop()
	tryCtx, cancel := s.try(ctx, requestTimeout)
	defer cancel()
	ack, err := s.js.PublishMsg(tryCtx, &nats.Msg{Subject: s.outbound(msg.Subject), Header: msg.Header, Data: msg.Data}, jetstream.WithRetryAttempts(0))
	if hasCode(err, codeServerFull, codeAccountFull) {
		err = errors.Join(err, s.store.relieve(ctx))
	}
	// The stream may be gone, or only between leaders. A bystander's subscription turns no response into a timeout.
	if errors.Is(err, jetstream.ErrNoStreamResponse) || errors.Is(err, context.DeadlineExceeded) {
		askCtx, cancel := context.WithTimeout(ctx, absenceTimeout)
		defer cancel()
		if _, stateErr := s.state(askCtx); IsGone(stateErr) {
			return 0, stateErr
		}
	}
	if err != nil {
		return 0, s.wrap(err)
	}
	return ack.Sequence, nil
}

// next returns the first message on a subject at or after a sequence, or nil.
func (s stream) next(ctx context.Context, subject string, from uint64) (*jetstream.RawStreamMsg, error) {
	ctx, cancel := s.try(ctx, requestTimeout)
	defer cancel()
	return s.optional(s.handle.GetMsg(ctx, max(from, 1), jetstream.WithGetMsgSubject(subject)))
}

// lastOn returns the last message on a subject, or nil.
func (s stream) lastOn(ctx context.Context, subject string) (*jetstream.RawStreamMsg, error) {
	ctx, cancel := s.try(ctx, requestTimeout)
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
	ctx, cancel := s.try(ctx, purgeTimeout)
	defer cancel()
	return s.wrap(s.handle.Purge(ctx, jetstream.WithPurgeSubject(subject), jetstream.WithPurgeSequence(before)))
}

// empty removes every message that the stream has now.
func (s stream) empty(ctx context.Context) error {
	state, err := s.state(ctx)
	if err != nil {
		return err
	}
	if state.LastSeq == 0 && state.NumSubjects > 0 {
		// The server has cut its only file back to nothing, and still lists what was in it.
		return s.wipe(ctx)
	}
	return s.purge(ctx, "", state.LastSeq+1)
}

// wipe removes every message, even one that is written meanwhile. So the server starts its files and its index afresh.
func (s stream) wipe(ctx context.Context) error {
	ctx, cancel := s.try(ctx, purgeTimeout)
	defer cancel()
	return s.wrap(s.handle.Purge(ctx))
}

// keepsBadRecords is true of the only copy on an outside NATS. The server leaves a bad record where it is, and cuts the
// file there when it next walks through it, as after a crash. An embedded node mends its files instead, and a replica is replaced.
func (s stream) keepsBadRecords() bool {
	return !s.store.options.Embedded && !s.store.options.InMemory && !s.replicated()
}

func (s stream) remove(ctx context.Context, sequence uint64) error {
	ctx, cancel := s.try(ctx, requestTimeout)
	defer cancel()
	return s.wrap(s.handle.DeleteMsg(ctx, sequence))
}

func (s stream) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("stream %s: %w", s.name, explainSilence(s.js.Conn(), err))
}

// explainSilence adds the server's complaint to a timeout, since NATS does not reply to a request that it forbids.
func explainSilence(conn *nats.Conn, err error) error {
	if last := conn.LastError(); errors.Is(err, context.DeadlineExceeded) && errors.Is(last, nats.ErrPermissionViolation) {
		return fmt.Errorf("%w, after %w", err, last)
	}
	return err
}

// IsAbsent reports whether a write found no stream to take it, for whatever reason.
func IsAbsent(err error) bool {
	return IsGone(err) || errors.Is(err, jetstream.ErrNoStreamResponse) || errors.Is(err, context.DeadlineExceeded)
}

// IsGone reports whether NATS has said that a stream does not exist.
func IsGone(err error) bool { return errors.Is(err, jetstream.ErrStreamNotFound) }
