package worker

import (
	"errors"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wake"
)

// Reload replaces the worker's types, and may be called while it runs. It gives register a worker with the same
// config and nothing else, for all the types and the middleware that count from now on. Do not run that one.
//
// Running jobs, services and detections finish with the handlers that they began with. Jobs
// of a type that is gone wait for another worker. Functions given to AfterRun add up.
//
// If register returns an error or makes a mistake, nothing changes. Reload returns the error, and operators see it on the
// worker until a later call succeeds. If the admin then refuses the types, the worker goes back to the last, and says so too.
func (w *Worker) Reload(register func(next *Worker) error) error {
	next := &Worker{config: w.config, types: map[string]*jobType{}}
	err := register(next)
	if err == nil {
		err = api.Invalid(next.check())
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cleanups, w.reloadError = append(w.cleanups, next.cleanups...), briefly(err)
	var offered *offering
	if err == nil {
		w.types, w.middleware, w.rankGPUs, w.mistakes = next.types, next.middleware, next.rankGPUs, nil
		offered = w.offering()
	}
	if w.session != nil {
		w.session.reload(offered, w.reloadError)
	}
	return err
}

// briefly fits an error into each heartbeat. It keeps the end too, where a traceback has the file, the line and the cause.
func briefly(err error) string {
	const head, tail = 512, 1024
	if err == nil {
		return ""
	}
	text := err.Error()
	if len(text) > head+tail {
		text = text[:head] + "\n…\n" + text[len(text)-tail:]
	}
	return strings.ToValidUTF8(text, "")
}

// reload takes nil for a reload that has failed.
func (s *session) reload(next *offering, failure string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer wake.Poke(s.beatNow)
	if s.reloadError = failure; next == nil {
		return
	}
	s.reloads++
	for name, kind := range next.types {
		if kind.reload = s.reloads; s.offered.describesAlike(kind) {
			kind.reload = s.offered.types[name].reload
		}
	}
	if s.announced != nil && next.looksLike(s.announced) {
		s.announced = next
	}
	s.offered, s.nextHint = next, nil
}

// hasNews reports whether the owner has yet to hear of a reload.
func (s *session) hasNews() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.offered != s.announced
}

var errReloadUndone = api.Errorf(api.ErrUnavailable, "the admin refused the reloaded types")

// undoIfRefused keeps a reload from costing the worker its place in the queue, as one with too many types would. It needs the lock.
func (s *session) undoIfRefused(told *offering, err error) error {
	if refused := errors.Is(err, api.ErrFull) || errors.Is(err, api.ErrInvalid); !refused || s.announced == nil || told == s.announced {
		return err
	}
	if s.offered == told {
		s.offered, s.reloadError = s.announced, briefly(errors.Join(errReloadUndone, err))
		s.log.Error("the admin refused the reloaded types, so the earlier ones stay", "error", err)
	}
	return errReloadUndone
}
