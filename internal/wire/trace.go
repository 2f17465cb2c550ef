package wire

import (
	"context"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	pb "github.com/muster/muster/proto/muster/v1"
)

// The names of the headers of W3C trace context.
const (
	TraceParentHeader = "traceparent"
	TraceStateHeader  = "tracestate"
)

// longestTraceState is what W3C asks systems to carry at least.
const longestTraceState = 512

// TraceOf returns the trace that ctx is part of, or nil.
func TraceOf(ctx context.Context) *pb.Trace {
	if !trace.SpanContextFromContext(ctx).IsValid() {
		return nil
	}
	headers := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, headers)
	if len(headers[TraceStateHeader]) > longestTraceState {
		delete(headers, TraceStateHeader)
	}
	return &pb.Trace{Parent: headers[TraceParentHeader], State: headers[TraceStateHeader]}
}

// JoinTrace makes ctx part of a trace. One that is malformed is ignored, as W3C asks.
func JoinTrace(ctx context.Context, t *pb.Trace) context.Context {
	if t.GetParent() == "" {
		return ctx
	}
	return propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{TraceParentHeader: t.Parent, TraceStateHeader: t.State})
}

// CleanTrace returns a trace that is well formed and bounded, or nil.
func CleanTrace(t *pb.Trace) *pb.Trace {
	if t == nil {
		return nil
	}
	return TraceOf(JoinTrace(context.Background(), t))
}

// TraceSize is about how many bytes a trace adds to a message.
func TraceSize(t *pb.Trace) int { return len(t.GetParent()) + len(t.GetState()) }
