// Package embedded runs a NATS server inside the admin's process.
package embedded

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/scheduler/internal/certificate"
)

// startTimeout leaves time to check a large store after a crash.
const startTimeout = 10 * time.Minute

// handshakeSeconds leaves time for a whole fleet that reconnects at once.
const handshakeSeconds = 10

// Config is a server's.
type Config struct {
	// DataDir is "" to keep everything in memory.
	DataDir string
	// Listen is "" to open no port.
	Listen string
	// WSListen is "" to open no port for WebSockets.
	WSListen string
	// Tokens is nil for no auth, and Certificate for no TLS.
	Tokens      *access.Keyring
	Certificate *certificate.Source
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
	// key is what this process connects with.
	key string
	// closeDoor is set if there is auth.
	closeDoor func()
}

// Start returns once the server takes connections.
func Start(config Config) (_ *Server, err error) {
	s := &Server{key: rand.Text()}
	defer func() {
		if err != nil {
			err = errors.Join(err, s.Close())
		}
	}()
	options := &server.Options{
		NoSigs: true, AuthTimeout: handshakeSeconds, DontListen: config.Listen == "",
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
	if err := s.configurePorts(options, config); err != nil {
		return nil, err
	}
	var d *door
	if config.Tokens != nil {
		d = &door{tokens: config.Tokens, keys: []string{s.key, config.Cluster.secret()}, relay: newRelay(), inside: map[uint64]access.Pass{}}
		options.CustomClientAuthentication = d
	}
	if s.nats, err = server.NewServer(options); err == nil && d != nil {
		err = d.relay.addMappings(s.nats.GlobalAccount())
	}
	if err != nil {
		return nil, fmt.Errorf("cannot set up the NATS server: %w", err)
	}
	if err := s.run(config); err != nil || d == nil {
		return s, err
	}
	return s, s.openDoor(d)
}

func (s *Server) configurePorts(options *server.Options, config Config) (err error) {
	if config.Listen != "" {
		options.TLSConfig, options.TLSTimeout = config.Certificate.ForCallers(), handshakeSeconds
		if options.Host, options.Port, err = checkAddress("--nats-listen", config.Listen); err != nil {
			return err
		}
	}
	if ws := &options.Websocket; config.WSListen != "" {
		ws.TLSConfig, ws.NoTLS, ws.SameOrigin, ws.HandshakeTimeout = config.Certificate.ForCallers(), config.Certificate == nil, true, handshakeSeconds*time.Second
		if ws.Host, ws.Port, err = checkAddress("--ws-listen", config.WSListen); err != nil {
			return err
		}
	}
	if config.Cluster == nil {
		return nil
	}
	return config.Cluster.configure(options, s.dir.Peer, config.Certificate.ForPeers())
}

func (s *Server) openDoor(d *door) error {
	conn, err := nats.Connect("", s.InProcess(), nats.Name("muster relay"))
	if err != nil {
		return err
	}
	stop, keeping := make(chan struct{}), &sync.WaitGroup{}
	keeping.Go(func() { d.keep(s.nats, stop) })
	s.closeDoor = func() {
		conn.Close()
		close(stop)
		keeping.Wait()
	}
	return d.relay.serve(conn)
}

func (s *Server) run(config Config) error {
	log := &serverLog{log: config.Log.With("from", "nats"), fatal: make(chan error, 1), toldAt: map[string]time.Time{}}
	s.nats.SetLogger(log, false, false)
	s.nats.Start()
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		select {
		case err := <-log.fatal:
			return fmt.Errorf("the NATS server cannot start: %w", err)
		default:
		}
		if s.nats.ReadyForConnections(100 * time.Millisecond) {
			return nil
		}
	}
	return errors.New("the NATS server did not start in time")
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

// InProcess connects with no port and every right, whatever server and token were named.
func (s *Server) InProcess() nats.Option {
	return func(o *nats.Options) error {
		o.InProcessServer, o.Token, o.Servers, o.Secure = s.nats, s.key, nil, false
		return nil
	}
}

// Close stops the server, and lets go of its directory.
func (s *Server) Close() error {
	if s.closeDoor != nil {
		s.closeDoor()
	}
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
