// Package scheduler runs an admin: the process that owns queues and decides for
// them, with a NATS server embedded in it unless it is given an outside one.
package scheduler

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/semaphore"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/scheduler/internal/certificate"
	"github.com/muster/muster/scheduler/internal/embedded"
	"github.com/muster/muster/scheduler/internal/fleet"
	"github.com/muster/muster/scheduler/internal/owner"
	"github.com/muster/muster/scheduler/internal/web"
)

// loadsPerCore is how many queues load at once. A load mostly waits for NATS.
const loadsPerCore = 8

// An Admin is running until it is closed.
type Admin struct {
	config Config
	// tokens is nil with no auth, and certificate with no TLS.
	tokens      *access.Keyring
	certificate *certificate.Source
	server      *embedded.Server
	member      atomic.Pointer[fleet.Admin]
	web         *web.Server
	httpURL     string

	closing sync.Mutex
	// closers undo Start, last first.
	closers []func() error
}

// Start returns once the admin serves the queues that are its share. It waits for
// an outside NATS that is not up yet. ctx bounds only the start.
func Start(ctx context.Context, config Config) (*Admin, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	a := &Admin{config: config}
	if err := a.start(ctx); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

func (a *Admin) start(ctx context.Context) error {
	if err := a.loadCredentials(); err != nil {
		return err
	}
	if err := a.startServer(ctx); err != nil {
		return err
	}
	if err := a.serveHTTP(); err != nil {
		return err
	}
	conn, err := a.connect("", a.config.Logger, a.reconnected)
	if err != nil {
		return err
	}
	bulk, err := a.connect(" (bulk)", slog.New(slog.DiscardHandler), func() {})
	if err != nil {
		return err
	}
	options := a.storeOptions(bulk)
	if a.server == nil {
		if options.Beats, err = a.connect(" (leases)", slog.New(slog.DiscardHandler), func() {}); err != nil {
			return err
		}
	}
	store, err := a.openStore(ctx, conn, options)
	if err != nil {
		return err
	}
	a.closers = append(a.closers, store.Close)
	if a.server == nil {
		a.warnOfDurability(ctx, conn, store)
	}
	if err := a.connectWeb(); err != nil {
		return err
	}
	return a.join(ctx, conn, store)
}

func (a *Admin) startServer(ctx context.Context) (err error) {
	if a.config.NATSURL != "" {
		return nil
	}
	config := embedded.Config{
		DataDir: a.config.DataDir, Listen: a.config.NATSListen, WSListen: a.config.WSListen, Limit: a.config.StorageLimit,
		Tokens: a.tokens, Certificate: a.certificate, Log: a.config.Logger, OnDeadlock: a.config.OnDeadlock,
	}
	if a.config.ClusterListen != "" {
		config.Cluster = &embedded.Cluster{Listen: a.config.ClusterListen, Advertise: a.config.ClusterAdvertise, Routes: a.config.Routes, Secret: a.config.ClusterSecret}
	}
	if a.server, err = embedded.Start(ctx, config); err == nil {
		a.closers = append(a.closers, a.server.Close)
	}
	return err
}

func (a *Admin) reconnected() {
	if member := a.member.Load(); member != nil {
		member.Reconnected()
	}
}

func (a *Admin) connect(purpose string, log *slog.Logger, reconnected func()) (*nats.Conn, error) {
	options := append([]nats.Option{nats.Name("muster admin " + a.config.Name + purpose), nats.RetryOnFailedConnect(a.server == nil)}, a.NATS()...)
	conn, err := link.Connect(a.config.NATSURL, log, reconnected, options...)
	if err == nil {
		a.closers = append(a.closers, func() error {
			conn.Close()
			return nil
		})
	}
	return conn, err
}

func (a *Admin) join(ctx context.Context, conn *nats.Conn, store *storage.Store) error {
	config := fleet.Config{
		LagThreshold: a.config.LagThreshold, Version: api.BuildVersion(), LeaveLease: a.config.ClusterListen != "",
		Owner: owner.Config{
			Conn: conn, Store: store, Gauge: owner.NewGauge(store, a.tokens, a.config.Logger), Admin: a.config.Name, Tokens: a.tokens,
			WorkerTimeout: a.config.WorkerTimeout, HoldDetection: a.config.HoldDetection, Log: a.config.Logger, Warnings: a.portWarnings,
			Loads: semaphore.NewWeighted(int64(loadsPerCore * runtime.GOMAXPROCS(0))),
		},
		Keep: func(string) ([]string, error) { return nil, nil },
	}
	if a.server != nil {
		config.Node, config.Keep = a.server.Node(), a.server.Keep
	}
	member := fleet.New(config)
	if a.server != nil {
		a.tendStorage(ctx, store, member)
	}
	a.member.Store(member)
	if config.LeaveLease {
		a.closers = slices.Insert(a.closers, 0, func() error {
			a.depart(context.WithoutCancel(ctx), conn.DiscoveredServers(), member.Instance())
			return nil
		})
	}

	runCtx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var runErr error
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		runErr = member.Run(runCtx)
	}()
	a.closers = append(a.closers, func() error {
		stop()
		<-stopped
		return nil
	})
	for changed := member.Changed(); !member.Ready(); changed = member.Changed() {
		select {
		case <-changed:
		case <-stopped:
			return runErr
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// depart only hastens a takeover, so it does not fail.
func (a *Admin) depart(ctx context.Context, peers []string, instance string) {
	if len(peers) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	options := []nats.Option{nats.NoReconnect(), nats.Timeout(500 * time.Millisecond), nats.Token(a.config.ClusterSecret)}
	if a.certificate != nil {
		options = append(options, nats.Secure(a.certificate.ForPeers()))
	}
	conn, err := nats.Connect(strings.Join(peers, ","), options...)
	if err == nil {
		defer conn.Close()
		err = storage.Depart(ctx, conn, instance)
	}
	if err != nil {
		a.config.Logger.Debug("the lease is left to lapse", "error", err)
	}
}

// NATSURL is where clients and workers connect. It is "" if the embedded server has no port.
func (a *Admin) NATSURL() string {
	if a.server == nil {
		return a.config.NATSURL
	}
	return a.server.URL()
}

// NATS returns the options with which a client or worker in this process connects, with the admin's own rights.
func (a *Admin) NATS() []nats.Option {
	if a.server == nil {
		return a.config.NATS
	}
	return []nats.Option{a.server.InProcess()}
}

// HTTPURL is "" if the admin has no HTTP port.
func (a *Admin) HTTPURL() string { return a.httpURL }

// Close hands the admin's queues over, and stops it. Running jobs go on.
func (a *Admin) Close() error {
	if a.server == nil {
		return a.close()
	}
	closed := make(chan error, 1)
	go func() { closed <- a.close() }()
	select {
	case err := <-closed:
		return err
	case <-a.server.Deadlocked():
		return embedded.ErrDeadlocked
	}
}

func (a *Admin) close() (err error) {
	a.closing.Lock()
	defer a.closing.Unlock()
	for _, closer := range slices.Backward(a.closers) {
		err = errors.Join(err, closer())
	}
	a.closers = nil
	return err
}
