package embedded

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/muster/muster/internal/wake"
)

// NATS can deadlock when a write fails: it then takes a lock that it already holds, as it
// trims a file. Such a server cannot be stopped, so only a new process helps.
const (
	// stopsWithin is for a server that is being replaced, and answersWithin for one that runs.
	stopsWithin   = 5 * time.Second
	answersWithin = 30 * time.Second
	askEvery      = 5 * time.Second
)

// ErrDeadlocked says that the NATS server neither works nor stops.
var ErrDeadlocked = errors.New("the embedded NATS server is deadlocked, as it can be after a failed write, and needs a new process")

// Deadlocked returns a channel that is closed if that happens.
func (s *Server) Deadlocked() <-chan struct{} { return s.deadlocked }

// expectDone reports a deadlock unless done is called in time. It counts ticks, so that a pause of this process is not taken for one.
func (s *Server) expectDone(within time.Duration) (done func()) {
	ctx, done := context.WithCancel(context.Background())
	go func() {
		for range within / lookEvery {
			if !wake.After(ctx, lookEvery) {
				return
			}
		}
		s.deadlocking.Do(func() {
			s.trouble.Store(&ErrDeadlocked)
			s.config.Log.Error(ErrDeadlocked.Error())
			close(s.deadlocked)
			if s.config.OnDeadlock != nil {
				s.config.OnDeadlock()
			}
		})
	}()
	return done
}

// watchForDeadlock is for one that strikes before NATS has told of any error. These reports need the lock of every stream and Raft group.
func (s *Server) watchForDeadlock(ctx context.Context) {
	for wake.After(ctx, askEvery) {
		done := s.expectDone(answersWithin)
		s.copies()
		s.everyGroup(func(server.RaftzGroup) bool { return true })
		done()
	}
}
