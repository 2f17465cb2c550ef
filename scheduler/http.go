package scheduler

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/muster/muster/scheduler/internal/embedded"
)

func (a *Admin) serveHTTP() error {
	if a.config.HTTPListen == "" {
		return nil
	}
	listener, err := embedded.Listen("--http-listen", a.config.HTTPListen)
	if err != nil {
		return err
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if member := a.member.Load(); member == nil || !member.Ready() {
			http.Error(w, "not ready: it is starting, loading a queue, or cannot store in NATS; see muster status", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	routes.HandleFunc("POST /admin/stopManager", a.setStopped(true))
	routes.HandleFunc("POST /admin/startManager", a.setStopped(false))

	// A page on another site must not be able to have the operator's browser post here.
	server := &http.Server{Handler: http.NewCrossOriginProtection().Handler(routes), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			a.config.Logger.Error("HTTP has stopped", "error", err)
		}
	}()
	a.httpURL = "http://" + listener.Addr().String()
	a.closers = append(a.closers, func() error {
		defer func() { <-stopped }()
		return server.Close()
	})
	return nil
}

func (a *Admin) setStopped(stopped bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), 5*time.Second)
		defer cancel()
		err := errors.New("the admin has not started yet")
		if member := a.member.Load(); member != nil {
			err = member.SetStopped(ctx, stopped)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}
