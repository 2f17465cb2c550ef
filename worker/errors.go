package worker

import (
	"errors"
	"time"
)

// Why a handler's context ended. Match [context.Cause] with [errors.Is].
var (
	// ErrCanceled says that the attempt is no longer wanted. What the handler returns is ignored.
	ErrCanceled = errors.New("the attempt was canceled")
	// ErrTimeout says that the attempt has used its time.
	ErrTimeout = errors.New("timed out")
	// ErrUnhealthy says that a service has failed its health checks.
	ErrUnhealthy = errors.New("the service is unhealthy")
	// ErrShutdown says that the worker is leaving. Unless the handler succeeds, the job goes to another.
	ErrShutdown = errors.New("the worker is stopping")
)

// ErrAtCapacity sends the job to another worker at no cost. It is for a handler
// that has done nothing yet. Wrap it to give `muster job why` the cause.
var ErrAtCapacity = errors.New("at capacity")

// A SnoozeError puts a job off. See [Snooze].
type SnoozeError struct{ For time.Duration }

func (e *SnoozeError) Error() string { return "snoozed for " + e.For.String() }

// Snooze returns an error that makes the job pending again after d. It spends no retry.
func Snooze(d time.Duration) error { return &SnoozeError{d} }

// A NoRetryError fails a job for good. See [NoRetry].
type NoRetryError struct{ Err error }

func (e *NoRetryError) Error() string { return e.Err.Error() }
func (e *NoRetryError) Unwrap() error { return e.Err }

// NoRetry wraps an error so that the job fails at once, whatever its retry_limit. It returns nil for nil.
func NoRetry(err error) error {
	if err == nil {
		return nil
	}
	return &NoRetryError{err}
}
