// Package otelworker gives each attempt an OpenTelemetry span.
package otelworker

import (
	"context"
	"encoding/json"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/muster/muster/worker"
)

// Middleware runs each attempt in a span, under the span that submitted its job if there was one.
func Middleware(provider trace.TracerProvider) worker.Middleware {
	tracer := provider.Tracer("github.com/muster/muster/worker/otelworker")
	return func(next worker.Handler) worker.Handler {
		return func(ctx context.Context, job *worker.Job[json.RawMessage]) (result json.RawMessage, err error) {
			ctx, span := tracer.Start(ctx, "process "+job.Type, trace.WithSpanKind(trace.SpanKindConsumer), trace.WithAttributes(
				attribute.String("messaging.system", "muster"),
				attribute.String("messaging.operation.type", "process"),
				attribute.String("messaging.destination.name", job.Queue),
				attribute.String("messaging.message.id", job.ID),
				attribute.String("muster.job.type", job.Type),
				attribute.String("muster.job.tenant", job.Tenant),
				attribute.Int("muster.job.attempt", job.Attempt),
				attribute.String("muster.worker.id", job.Worker),
			))
			// This stands only if the handler does not return.
			err = errors.New("the handler panicked")
			defer func() {
				if isFailure(err) {
					span.RecordError(err)
					span.SetStatus(codes.Error, err.Error())
				}
				span.End()
			}()
			return next(ctx, job)
		}
	}
}

func isFailure(err error) bool {
	_, snoozed := errors.AsType[*worker.SnoozeError](err)
	return err != nil && !snoozed && !errors.Is(err, worker.ErrAtCapacity)
}
