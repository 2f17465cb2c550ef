package otelworker_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel/codes"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/mustertest"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/otelworker"
)

func TestEachAttemptIsASpanUnderTheOneThatSubmittedIt(t *testing.T) {
	spans := tracetest.NewSpanRecorder()
	provider := sdk.NewTracerProvider(sdk.WithSpanProcessor(spans))
	m := mustertest.StartWith(t, scheduler.Config{InMemory: true, HTTPListen: "127.0.0.1:0"})
	w := m.NewWorker(worker.Config{})
	w.Use(otelworker.Middleware(provider))
	w.Describe("flaky", worker.Descriptor{Policy: map[string]string{"retry_limit": "2", "retry_backoff": "0"}})
	tries := make(chan error, 2)
	tries <- worker.Snooze(time.Millisecond)
	tries <- errors.New("it broke")
	close(tries)
	worker.Handle(w, "flaky", func(ctx context.Context, job *worker.Job[struct{}]) (string, error) {
		if job.Attempt == 2 {
			panic("again")
		}
		return trace.SpanContextFromContext(ctx).TraceID().String(), <-tries
	})
	m.Run(w)

	ctx, parent := provider.Tracer("test").Start(t.Context(), "submit")
	job := expect.Must(m.Client.Wait(t.Context(), expect.Must(m.Client.Submit(ctx, client.NewJob{Type: "flaky"})).ID))
	expect.Contains(t, string(job.Result), parent.SpanContext().TraceID().String())
	expect.Equal(t, len(spans.Ended()), 4)
	for i, want := range []codes.Code{codes.Unset, codes.Error, codes.Error, codes.Unset} {
		span := spans.Ended()[i]
		expect.Equal(t, span.Name(), "process flaky")
		expect.Equal(t, span.Parent().SpanID(), parent.SpanContext().SpanID())
		expect.Equal(t, span.Status().Code, want)
	}

	const traceID = "0123456789abcdef0123456789abcdef"
	request := expect.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, m.Admin.HTTPURL()+"/api/v1/queues/default/jobs", strings.NewReader(`{"type": "flaky", "id": "web"}`)))
	request.Header.Set("traceparent", "00-"+traceID+"-0123456789abcdef-01")
	response, err := http.DefaultClient.Do(request)
	expect.NoError(t, errors.Join(err, response.Body.Close()))
	expect.Contains(t, string(expect.Must(m.Client.Wait(t.Context(), "web")).Result), traceID)
}
