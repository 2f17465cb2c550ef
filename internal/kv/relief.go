package kv

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/syssubjects"
	"github.com/muster/muster/subjects"
)

const (
	codeServerFull  jetstream.ErrorCode = 10023
	codeAccountFull jetstream.ErrorCode = 10002

	reliefGap = time.Second
	// Events and failed jobs go only if room is still short after this many rounds in a row.
	gentleRounds = 3
)

// Owners shed history long before storage is full, but that takes writes. Should
// it fill all the same, as it can while owners keep dying, not even a lease can
// be written. Relief then makes room by purging alone, and needs no owner.
type relief struct {
	mu     sync.Mutex
	at     time.Time
	rounds int
}

// relieve follows a write that was refused for lack of room.
func (s *Store) relieve(ctx context.Context) error {
	r := &s.relief
	if s.options.keepAll || !r.mu.TryLock() {
		return nil
	}
	defer r.mu.Unlock()
	if time.Since(r.at) < reliefGap {
		return nil
	}
	if r.rounds++; time.Since(r.at) > 5*reliefGap {
		r.rounds = 1
	}
	defer func() { r.at = time.Now() }()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), purgeTimeout)
	defer cancel()

	// If others have filled a shared server, giving up history would not end it.
	if used, err := s.Used(ctx); err != nil || used < s.Limit()/4*3 || s.Logs == nil {
		return err
	}
	parts := []string{"history.done"}
	if r.rounds > gentleRounds {
		parts = append(parts, "history.events", "history.failed")
	}
	queues, err := s.Leases.Queues(ctx)
	for _, name := range queues {
		q, openErr := s.OpenQueue(ctx, name)
		if openErr != nil {
			return openErr
		}
		for _, part := range parts {
			err = errors.Join(err, q.History.log.stream.halve(ctx, syssubjects.Stored(subjects.Queue(name), part)))
		}
		// This fences any owner, which then loads what is left, and rebuilds the view.
		err = errors.Join(err, q.View.stream.handle.Purge(ctx))
	}
	return errors.Join(err, s.Logs.stream.halve(ctx, ">"))
}

// halve purges about the older half of a subject, and never its last message.
func (s stream) halve(ctx context.Context, subject string) error {
	first, err := s.next(ctx, subject, 1)
	if first == nil {
		return err
	}
	last, err := s.lastOn(ctx, subject)
	if last == nil {
		return err
	}
	return s.purge(ctx, subject, (first.Sequence+last.Sequence+1)/2)
}
