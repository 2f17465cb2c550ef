// Package mustertest gives a test a whole Muster of its own, in its process.
package mustertest

import (
	"context"
	"log/slog"
	"testing"

	"github.com/muster/muster/client"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// A Muster is a server and an admin, which stop when the test ends.
type Muster struct {
	// Client is for the default queue.
	Client *client.Client
	Admin  *scheduler.Admin

	t   testing.TB
	log *slog.Logger
}

// Start runs a Muster that keeps everything in memory, and opens no port.
func Start(t testing.TB) *Muster {
	t.Helper()
	return StartWith(t, scheduler.Config{InMemory: true})
}

// StartWith runs a Muster with a config. By default, warnings go to the test's log.
func StartWith(t testing.TB, config scheduler.Config) *Muster {
	t.Helper()
	if config.Logger == nil {
		config.Logger = slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	}
	admin, err := scheduler.Start(t.Context(), config)
	if err != nil {
		t.Fatalf("starting Muster: %v", err)
	}
	t.Cleanup(func() {
		if err := admin.Close(); err != nil {
			t.Errorf("stopping Muster: %v", err)
		}
	})
	m := &Muster{Admin: admin, t: t, log: config.Logger}
	m.Client = m.Connect("")
	return m
}

// Connect returns a client for a queue.
func (m *Muster) Connect(queue string) *client.Client {
	m.t.Helper()
	c, err := client.Connect(client.Config{Server: m.Admin.NATSURL(), Queue: queue, NATS: m.Admin.NATS()})
	if err != nil {
		m.t.Fatalf("connecting to Muster: %v", err)
	}
	m.t.Cleanup(c.Close)
	return c
}

// NewWorker returns a worker for this Muster. Unless config says otherwise, it
// stops its jobs at once when the test ends.
func (m *Muster) NewWorker(config worker.Config) *worker.Worker {
	config.Server, config.NATS = m.Admin.NATSURL(), append(config.NATS, m.Admin.NATS()...)
	if config.Grace == 0 {
		config.Grace = -1
	}
	if config.Logger == nil {
		config.Logger = m.log
	}
	return worker.New(config)
}

// Run runs a worker until the test ends, or until stop, which returns once it has left.
func (m *Muster) Run(w *worker.Worker) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := w.Run(ctx); err != nil {
			m.t.Errorf("worker %s: %v", w.ID(), err)
		}
	}()
	stop = func() {
		cancel()
		<-done
	}
	m.t.Cleanup(stop)
	return stop
}
