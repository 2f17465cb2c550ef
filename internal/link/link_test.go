package link_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/testproc"
)

func TestAWebServerInPlaceOfNATSIsExplained(t *testing.T) {
	pages := httptest.NewServer(http.NotFoundHandler())
	defer pages.Close()
	for scheme, hint := range map[string]string{"http": "--nats-listen", "nats": "--nats-listen", "ws": "--ws-listen"} {
		_, err := link.Connect(scheme+"://"+pages.Listener.Addr().String(), slog.New(slog.DiscardHandler), func() {}, nats.Timeout(time.Second))
		expect.Error(t, err, nil, hint)
	}
}

func TestARequestTimesOutThoughItsServerNeverComesBack(t *testing.T) {
	server := testproc.StartNATS(t, "")
	conn := expect.Must(nats.Connect(server.URL, nats.MaxReconnects(-1)))
	defer conn.Close()
	server.Stop()
	expect.Eventually(t, "it is reconnecting", conn.IsReconnecting)
	ctx, cancel := link.Patiently(t.Context(), conn, 40*time.Millisecond)
	defer cancel()
	expect.Receive(t, ctx.Done())
	expect.Error(t, ctx.Err(), context.DeadlineExceeded)
}
