package link_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/link"
)

func TestAWebServerInPlaceOfNATSIsExplained(t *testing.T) {
	pages := httptest.NewServer(http.NotFoundHandler())
	defer pages.Close()
	for scheme, hint := range map[string]string{"http": "--nats-listen", "nats": "--nats-listen", "ws": "--ws-listen"} {
		_, err := link.Connect(scheme+"://"+pages.Listener.Addr().String(), slog.New(slog.DiscardHandler), func() {}, nats.Timeout(time.Second))
		expect.Error(t, err, nil, hint)
	}
}
