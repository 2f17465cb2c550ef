package worker

import (
	"context"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker/internal/secret"
)

const (
	firstRest = time.Second
	// A recheck costs little. Without one, the worker tries itself on a job.
	longestRestToRecheck, longestRestToRetry = 5 * time.Second, 30 * time.Second
	recheckTimeout                           = time.Minute
)

// A SetupError says that this worker could not set a job up, and that none of the job has run. The
// job goes to another worker and spends no retry. This worker rests: it gets no jobs of the type,
// and `muster worker list` and `muster job why` show the cause.
//
// Return one only for a fault of the machine. A fault of one job would rest every worker in turn.
type SetupError struct {
	Err error
	// Permanent says that it will not pass by itself, as when a program is not installed.
	// If every worker is in trouble, the job then fails as with any error. Otherwise it would wait.
	Permanent bool
	// Recheck is called every few seconds, and the rest ends once it returns nil.
	// Without it the rest ends after a second, and lasts longer each time, up to 30 seconds.
	Recheck func(context.Context) error
}

func (e *SetupError) Error() string { return e.Err.Error() }
func (e *SetupError) Unwrap() error { return e.Err }

// trouble is why a type rests. It is under the session's lock.
type trouble struct {
	// told is nil while the type does not rest.
	told    *pb.Trouble
	recheck func(context.Context) error
	// watched is set while a goroutine waits to end the rest.
	watched bool
	// rest doubles until a job has been set up.
	rest time.Duration
}

// beginRest needs the lock. cause has been masked.
func (s *session) beginRest(kind *served, fault *SetupError, cause string) *pb.Trouble {
	t := &kind.trouble
	if t.told == nil {
		s.log.Warn("cannot set jobs up, and rests", "type", kind.name, "cause", cause)
	}
	if !t.watched {
		t.watched = true
		go s.rest(kind)
	}
	t.told, t.recheck = &pb.Trouble{Type: kind.name, Cause: limits.Clip(cause, limits.Note), Permanent: fault.Permanent}, fault.Recheck
	return t.told
}

func (s *session) rest(kind *served) {
	t := &kind.trouble
	for watched := true; watched; {
		s.mu.Lock()
		recheck, longest := t.recheck, longestRestToRetry
		if recheck != nil {
			longest = longestRestToRecheck
		}
		t.rest = min(max(2*t.rest, firstRest), longest)
		pause := t.rest
		s.mu.Unlock()
		if !wake.After(s.life, pause) {
			return
		}
		passed := recheck == nil || s.passes(recheck)
		s.mu.Lock()
		if s.offered.types[kind.name] != kind {
			// A reload has replaced it, and the new definition gets a try of its own.
			t.told = nil
		} else if passed {
			s.endRest(kind)
		}
		watched = t.told != nil
		t.watched = watched
		s.mu.Unlock()
	}
}

// endRest needs the lock.
func (s *session) endRest(kind *served) {
	if kind.trouble.told != nil {
		kind.trouble.told = nil
		s.log.Info("takes jobs again", "type", kind.name)
		wake.Poke(s.beatNow)
	}
}

func (s *session) passes(recheck func(context.Context) error) bool {
	ctx, cancel := context.WithTimeout(s.life, recheckTimeout)
	defer cancel()
	ended := make(chan error, 1)
	go guard(func() error { return recheck(ctx) }, func(err error) { ended <- err })
	return <-ended == nil
}

// listTroubles needs the lock.
func (s *session) listTroubles() (troubles []*pb.Trouble) {
	for _, kind := range s.offered.types {
		if kind.trouble.told != nil {
			troubles = append(troubles, kind.trouble.told)
		}
	}
	return troubles
}

// lacksSecret is the error of a job whose secrets this worker cannot read.
func (t *task) lacksSecret(err error) error {
	dir, names := t.session.config.SecretsDir, t.kind.secrets
	return &SetupError{Err: err, Permanent: true, Recheck: func(context.Context) error {
		_, err := secret.ReadAll(dir, names)
		return err
	}}
}
