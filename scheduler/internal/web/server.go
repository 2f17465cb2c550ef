// Package web serves an admin's HTTP port: the pages, the JSON API, metrics and
// probes. It reaches queues as any client does, and so serves them all.
package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/scheduler/internal/ration"
)

const (
	defaultPatience = 15 * time.Second
	stopTimeout     = 5 * time.Second
	headerLimit     = 64 << 10
)

// Config is what a Server needs of its admin.
type Config struct {
	// Hosts are the names that it answers under, besides addresses and localhost.
	Hosts []string
	// Tokens is nil if there is no auth.
	Tokens *access.Keyring
	Ready  func() bool
	// Trouble is why the admin cannot store, or nil.
	Trouble    func() error
	SetStopped func(ctx context.Context, stopped bool) error
	// Patience is how long a client may take to send a part of a request, or to take a part of a reply.
	Patience time.Duration
	Log      *slog.Logger
}

// A Server is running until it is closed.
type Server struct {
	config   Config
	http     *http.Server
	client   atomic.Pointer[client.Client]
	requests *ration.Gate
	stopped  chan struct{}
}

// Serve answers probes at once, and the rest once it has a client.
func Serve(listener net.Listener, config Config) *Server {
	config.Patience = cmp.Or(config.Patience, defaultPatience)
	s := &Server{config: config, requests: ration.NewGate(ration.Count(mostRequests), config.Tokens), stopped: make(chan struct{})}
	s.http = &http.Server{
		Handler: s.handler(), ReadTimeout: config.Patience, IdleTimeout: time.Minute, MaxHeaderBytes: headerLimit,
		// Each write moves this on, so that a stream can last.
		WriteTimeout: config.Patience, ErrorLog: slog.NewLogLogger(config.Log.Handler(), slog.LevelDebug),
	}
	go func() {
		defer close(s.stopped)
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			config.Log.Error("HTTP has stopped", "error", err)
		}
	}()
	return s
}

// Use gives the server its client, which it closes in the end.
func (s *Server) Use(c *client.Client) { s.client.Store(c) }

// Close ends every request.
func (s *Server) Close() error {
	err := s.http.Close()
	if <-s.stopped; s.client.Load() != nil {
		s.client.Load().Close()
	}
	return err
}

func (s *Server) handler() http.Handler {
	guarded := http.NewServeMux()
	for _, r := range routes() {
		guarded.Handle(r.method+" "+apiRoot+r.path, s.serveRoute(r))
	}
	guarded.HandleFunc("GET /metrics", s.only(api.Viewers|api.Monitors, "read metrics", s.serveMetrics()))
	guarded.HandleFunc("POST /admin/stopManager", s.only(api.OperatorsOnly, "stop an admin", s.setStopped(true)))
	guarded.HandleFunc("POST /admin/startManager", s.only(api.OperatorsOnly, "start an admin", s.setStopped(false)))
	addPages(guarded)

	// A probe reveals nothing, and may come under any name.
	all := http.NewServeMux()
	all.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if s.config.Trouble() != nil {
			fail(w, api.Errorf(api.ErrUnavailable, "not healthy: it cannot store in NATS, as with a full disk or no quorum; see its log"))
			return
		}
		fmt.Fprintln(w, "ok")
	})
	all.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !s.config.Ready() {
			fail(w, api.Errorf(api.ErrUnavailable, "not ready: it is starting, stopped, loading a queue, or cannot store in NATS; see muster status"))
			return
		}
		fmt.Fprintln(w, "ok")
	})
	all.Handle("/", s.guard(explainMisses(guarded)))
	return all
}

func (s *Server) setStopped(stopped bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), stopTimeout)
		defer cancel()
		if err := s.config.SetStopped(ctx, stopped); err != nil {
			fail(w, err)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}
