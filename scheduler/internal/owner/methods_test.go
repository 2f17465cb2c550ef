package owner

import (
	"context"
	"log/slog"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/storage"
)

func TestNoMethodTouchesTheStreamsBeforeTheQueueIsLoaded(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for name, m := range methods {
		t.Run(name, func(t *testing.T) {
			loading := New(Config{Log: slog.New(slog.DiscardHandler), Store: &storage.Store{}}, "q")
			_, err := m.serve(ctx, call{Owner: loading, caller: "tester", place: placeFor("tester", &nats.Msg{})}, []byte("{}"))
			// A retry of no jobs has nothing to wait for.
			expect.Equal(t, err != nil || name == "job_retry", true)
		})
	}
}
