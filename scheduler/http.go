package scheduler

import (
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
			http.Error(w, "not ready", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})

	server := &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute}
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
