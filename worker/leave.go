package worker

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// stopPatience is how long stopped handlers get to return, and results to be stored, past the default stop_timeout.
const stopPatience = 5 * time.Second

// leave lets running jobs finish, for the grace once ctx has ended, and hands back the rest.
func (s *session) leave(ctx context.Context) error {
	s.mu.Lock()
	s.draining = true
	s.returnAhead()
	if s.running > s.serving && ctx.Err() != nil {
		s.log.Info("stopping once the running jobs have ended", "jobs", s.running-s.serving, "grace", max(s.config.Grace, 0))
	}
	s.stopTasks(ErrShutdown, pb.Phase_PHASE_DETECTING, pb.Phase_PHASE_WAITING)
	s.mu.Unlock()
	wake.Poke(s.beatNow)

	if !s.awaitEmpty(ctx) && !s.awaitEmptyFor(s.config.Grace) {
		s.mu.Lock()
		s.stopTasks(ErrShutdown, pb.Phase_PHASE_RUNNING)
		s.mu.Unlock()
		s.awaitResults()
	}

	s.mu.Lock()
	stuck, unsent, welcomed := s.running, 0, s.welcomed
	for _, t := range s.held {
		if t.phase == pb.Phase_PHASE_REPORTING {
			unsent++
		}
	}
	s.mu.Unlock()
	if unsent > 0 {
		return fmt.Errorf("the end of %s could not be stored, so they will run again", spelling.Count(unsent, "job"))
	}
	if welcomed {
		s.sayGoodbye()
	}
	if stuck > 0 {
		return fmt.Errorf("%s did not return when stopped; the jobs were handed back", spelling.Count(stuck, "handler"))
	}
	return nil
}

// sayGoodbye goes through the completions stream, so that it cannot overtake a result.
func (s *session) sayGoodbye() {
	s.mu.Lock()
	subject := s.link.Queue.Work(subjects.Complete, s.offered.names()[0], s.name)
	s.mu.Unlock()
	if err := s.publish(s.life, subject, &pb.Completions{Goodbye: s.instance}); err != nil {
		s.log.Debug("left with no goodbye", "error", err)
	}
}

// abandon stops everything, for a worker that the owner no longer knows.
func (s *session) abandon() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining = true
	s.returnAhead()
	s.stopTasks(ErrShutdown, pb.Phase_PHASE_DETECTING, pb.Phase_PHASE_WAITING, pb.Phase_PHASE_RUNNING)
}

// stopTasks stops services too. It needs the lock.
func (s *session) stopTasks(cause error, phases ...pb.Phase) {
	for _, t := range s.held {
		// A service has no end to wait for.
		if slices.Contains(phases, t.phase) || t.kind.service() && t.phase == pb.Phase_PHASE_RUNNING {
			t.stop(cause)
		}
	}
}

// patience is how long to wait for the handlers that have been stopped.
func (s *session) patience() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	longest := settings.DefaultStopTimeout
	for _, t := range s.held {
		if t.phase != pb.Phase_PHASE_REPORTING {
			longest = max(longest, t.stopTimeout)
		}
	}
	return longest + stopPatience
}

// awaitResults waits with patience, and for as long after that as results are getting through.
func (s *session) awaitResults() {
	for stored := s.stored.Load(); !s.awaitEmptyFor(s.patience()); stored = s.stored.Load() {
		if s.stored.Load() == stored && !s.congested.Load() {
			return
		}
	}
}

func (s *session) awaitEmptyFor(d time.Duration) bool {
	ctx, cancel := context.WithTimeout(s.life, d)
	defer cancel()
	return s.awaitEmpty(ctx)
}

func (s *session) awaitEmpty(ctx context.Context) bool {
	for {
		s.mu.Lock()
		empty := len(s.held) == 0
		s.mu.Unlock()
		if empty {
			return true
		}
		select {
		case <-s.released:
		case <-ctx.Done():
			return false
		}
	}
}
