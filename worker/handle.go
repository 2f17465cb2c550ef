package worker

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/muster/muster/internal/wire"
)

// A Handler runs a job of any type, with its payload and result as JSON.
type Handler func(ctx context.Context, job *Job[json.RawMessage]) (json.RawMessage, error)

// Middleware wraps a Handler, as in net/http.
type Middleware func(next Handler) Handler

// Handle registers the function that runs a type's jobs. The payload is decoded
// from JSON, and the result encoded as JSON of at most 256 KiB.
//
// An error or a panic fails the attempt, which is retried as the type's policy
// says. See also [Snooze] and [NoRetry].
func Handle[Payload, Result any](w *Worker, typeName string, handle func(context.Context, *Job[Payload]) (Result, error), options ...Option) {
	kind := w.typeNamed(typeName)
	if kind.handler != nil {
		w.mistakes = append(w.mistakes, fmt.Errorf("the type %s has two handlers", typeName))
	}
	kind.handler = Adapt(handle)
	for _, option := range options {
		option(kind)
	}
}

// Adapt makes a Handler of a typed function, as [Handle] does.
func Adapt[Payload, Result any](handle func(context.Context, *Job[Payload]) (Result, error)) Handler {
	if raw, ok := any(handle).(func(context.Context, *Job[json.RawMessage]) (json.RawMessage, error)); ok {
		return raw
	}
	return func(ctx context.Context, raw *Job[json.RawMessage]) (json.RawMessage, error) {
		job := &Job[Payload]{JobInfo: raw.JobInfo}
		if err := wire.UnmarshalPayload(raw.Payload, &job.Payload); err != nil {
			return nil, NoRetry(fmt.Errorf("the payload does not fit the handler: %w", err))
		}
		result, err := handle(ctx, job)
		if err != nil {
			return nil, err
		}
		encoded, err := wire.MarshalExactly(result)
		if err != nil {
			return nil, NoRetry(fmt.Errorf("the result cannot be JSON: %w", err))
		}
		return encoded, nil
	}
}

// Use wraps every handler. The first middleware is the outermost.
func (w *Worker) Use(middleware ...Middleware) { w.middleware = append(w.middleware, middleware...) }

func (w *Worker) wrap(handler Handler) Handler {
	for _, middleware := range slices.Backward(w.middleware) {
		handler = middleware(handler)
	}
	return handler
}
