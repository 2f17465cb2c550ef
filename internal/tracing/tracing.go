// Package tracing carries W3C trace context between contexts and messages.
package tracing

import (
	"context"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	pb "github.com/muster/muster/proto/muster/v1"
)

// The names of the headers.
const (
	ParentHeader = "traceparent"
	StateHeader  = "tracestate"
)

// longestState is what W3C asks systems to carry at least.
const longestState = 512

// Of returns the trace that ctx is part of, or nil.
func Of(ctx context.Context) *pb.Trace {
	if !trace.SpanContextFromContext(ctx).IsValid() {
		return nil
	}
	headers := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, headers)
	if len(headers[StateHeader]) > longestState {
		delete(headers, StateHeader)
	}
	return &pb.Trace{Parent: headers[ParentHeader], State: headers[StateHeader]}
}

// Join makes ctx part of a trace. One that is malformed is ignored, as W3C asks.
func Join(ctx context.Context, t *pb.Trace) context.Context {
	if t.GetParent() == "" {
		return ctx
	}
	return propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{ParentHeader: t.Parent, StateHeader: t.State})
}

// Clean returns a trace that is well formed and bounded, or nil.
func Clean(t *pb.Trace) *pb.Trace {
	if t == nil {
		return nil
	}
	return Of(Join(context.Background(), t))
}

// Size is about how many bytes a trace adds to a message.
func Size(t *pb.Trace) int { return len(t.GetParent()) + len(t.GetState()) }
