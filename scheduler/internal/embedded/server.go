// Package embedded runs a NATS server inside the admin's process.
package embedded

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// startTimeout leaves time to check a large store after a crash.
const startTimeout = 10 * time.Minute

// Config is a server's.
type Config struct {
	// DataDir is "" to keep everything in memory.
	DataDir string
	// Listen is "" to open no port.
	Listen string
	// Cluster is nil for a server on its own.
	Cluster *Cluster
	Limit   int64
	Log     *slog.Logger
}

// A Server is running.
type Server struct {
	nats *server.Server
	// dir is nil in memory, where scratch is the directory that NATS insists on.
	dir     *dataDir
	scratch string
}

// Start returns once the server takes connections.
func Start(config Config) (_ *Server, err error) {
	s := &Server{}
	defer func() {
		if err != nil {
			err = errors.Join(err, s.Close())
		}
	}()
	options := &server.Options{
		NoSigs: true, DontListen: config.Listen == "",
		JetStream: true, SyncAlways: true, StoreDir: config.DataDir, JetStreamMaxStore: config.Limit, JetStreamMaxMemory: config.Limit,
	}
	if config.DataDir == "" {
		s.scratch, err = os.MkdirTemp("", "muster-")
		options.StoreDir = s.scratch
	} else {
		s.dir, err = openDataDir(config.DataDir, config.Cluster.peerName())
	}
	if err != nil {
		return nil, err
	}
	if config.Listen != "" {
		if options.Host, options.Port, err = checkAddress("--nats-listen", config.Listen); err != nil {
			return nil, err
		}
	}
	if config.Cluster != nil {
		if err := config.Cluster.configure(options, s.dir.Peer); err != nil {
			return nil, err
		}
	}
	if s.nats, err = server.NewServer(options); err != nil {
		return nil, fmt.Errorf("cannot set up the NATS server: %w", err)
	}
	log := &serverLog{log: config.Log.With("from", "nats"), fatal: make(chan error, 1), toldAt: map[string]time.Time{}}
	s.nats.SetLogger(log, false, false)
	s.nats.Start()
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		select {
		case err := <-log.fatal:
			return nil, fmt.Errorf("the NATS server cannot start: %w", err)
		default:
		}
		if s.nats.ReadyForConnections(100 * time.Millisecond) {
			return s, nil
		}
	}
	return nil, errors.New("the NATS server did not start in time")
}

// Listen opens a TCP port, with an error that names the flag to change.
func Listen(flag, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address) //nolint:noctx // Binding does not wait.
	if failed := (*net.OpError)(nil); errors.As(err, &failed) {
		return nil, fmt.Errorf("cannot listen on %s (%w): choose another address with %s", address, failed.Err, flag)
	}
	return listener, err
}

// checkAddress tries the port first, since the server would only log the failure.
func checkAddress(flag, address string) (host string, port int, err error) {
	listener, err := Listen(flag, address)
	if err != nil {
		return "", 0, err
	}
	host, portText, _ := net.SplitHostPort(address) // Listen has accepted it.
	if port, _ = strconv.Atoi(portText); port == 0 {
		port = server.RANDOM_PORT
	}
	return host, port, listener.Close()
}

// Node names the data directory, and is "" in memory.
func (s *Server) Node() string {
	if s.dir == nil {
		return ""
	}
	return s.dir.Node
}

// URL is "" if no port is open.
func (s *Server) URL() string {
	if s.nats.Addr() == nil {
		return ""
	}
	return s.nats.ClientURL()
}

// InProcess connects with no port.
func (s *Server) InProcess() nats.Option { return nats.InProcessServer(s.nats) }

// Close stops the server, and lets go of its directory.
func (s *Server) Close() error {
	if s.nats != nil {
		if s.nats.NumRoutes() > 0 {
			s.resign()
		}
		s.nats.Shutdown()
		s.nats.WaitForShutdown()
	}
	if s.dir != nil {
		return s.dir.lock.Close()
	}
	return os.RemoveAll(s.scratch)
}
