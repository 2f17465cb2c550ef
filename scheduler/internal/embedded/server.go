// Package embedded runs a NATS server inside the admin's process.
package embedded

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/scheduler/internal/certificate"
	"github.com/muster/muster/scheduler/internal/ration"
	"github.com/muster/muster/scheduler/internal/storefiles"
)

// startTimeout leaves time to check a large store after a crash.
const startTimeout = 10 * time.Minute

// handshakeSeconds leaves time for a whole fleet that reconnects at once.
const handshakeSeconds = 10

// limitPerSecond is how much of the storage limit affords a second of dead bytes.
const limitPerSecond = 32 << 20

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
	// OnDeadlock may be nil.
	OnDeadlock func()
}

// A Server is running. The NATS server in it is replaced by a new one after a failed write, and to drop a damaged copy.
type Server struct {
	config Config
	// dir is nil in memory, where scratch is the directory that NATS insists on.
	dir     *dataDir
	files   storefiles.Dir
	scratch string
	// key is what this process connects with.
	key         string
	connections *ration.Gate

	nats                atomic.Pointer[server.Server]
	trouble             atomic.Pointer[error]
	healing, restarting atomic.Bool
	metBadRecord        chan struct{}
	// life ends when the server is closed. A restart must go on until then, whoever began it.
	life     context.Context //nolint:containedctx // It belongs to no call.
	end      context.CancelFunc
	reviving sync.WaitGroup

	// changing is held while the NATS server is stopped or started, and while its files are looked at.
	changing sync.Mutex
	// closeDoor is set if there is auth.
	closeDoor func()
	up        bool

	deadlocked  chan struct{}
	deadlocking sync.Once

	found    sync.Mutex
	findings []storefiles.Finding
}

// Start returns once the server takes connections. It waits for a disk that is full.
func Start(ctx context.Context, config Config) (_ *Server, err error) {
	s := &Server{config: config, key: rand.Text(), files: storefiles.Dir(config.DataDir), deadlocked: make(chan struct{}), metBadRecord: make(chan struct{}, 1)}
	s.connections = ration.NewGate(ration.Count(mostConnections), config.Tokens)
	s.life, s.end = context.WithCancel(context.WithoutCancel(ctx))
	defer func() {
		if err != nil {
			err = errors.Join(err, s.Close())
		}
	}()
	if config.DataDir == "" {
		s.scratch, err = os.MkdirTemp("", "muster-")
	} else {
		s.dir, err = openDataDir(config.DataDir, config.Cluster.peerName())
	}
	if err != nil {
		return nil, err
	}
	if err := s.awaitRoom(ctx); err != nil {
		return nil, err
	}
	complaint := &wake.Complaint{Log: config.Log, Message: "waiting for room on the disk to mend a damaged file"}
	for err = s.open(); errors.Is(err, syscall.ENOSPC) && !s.up && wake.After(ctx, time.Second); err = s.open() {
		complaint.Note(err)
	}
	if err != nil {
		return nil, err
	}
	// A port that the system chose must stay the same.
	if address := s.running().Addr(); address != nil {
		s.config.Listen = withPort(config.Listen, address.String())
	}
	if config.WSListen != "" {
		s.config.WSListen = withPort(config.WSListen, s.running().WebsocketURL())
	}
	s.reviving.Go(func() { s.revive(s.life) })
	if s.dir != nil {
		s.reviving.Go(func() { s.watchForDeadlock(s.life) })
	}
	return s, nil
}

func withPort(address, of string) string {
	return address[:strings.LastIndexByte(address, ':')] + of[strings.LastIndexByte(of, ':'):]
}

func (s *Server) running() *server.Server { return s.nats.Load() }

func (s *Server) open() (err error) {
	config := s.config
	options := &server.Options{
		NoSigs: true, AuthTimeout: handshakeSeconds, DontListen: config.Listen == "", WriteTimeout: server.WriteTimeoutPolicyRetry,
		JetStream: true, SyncAlways: true, StoreDir: cmp.Or(config.DataDir, s.scratch), JetStreamMaxStore: config.Limit, JetStreamMaxMemory: config.Limit,
		// This is also when dead bytes are taken out of files, which a small limit cannot wait long for.
		SyncInterval: min(time.Duration(config.Limit/limitPerSecond)*time.Second, 2*time.Minute),
	}
	if err := s.configurePorts(options, config); err != nil {
		return err
	}
	if err := s.checkFiles(); err != nil {
		return err
	}
	var d *door
	if config.Tokens != nil {
		d = &door{tokens: config.Tokens, keys: []string{s.key, config.Cluster.secret()}, relay: newRelay(), connections: s.connections, inside: map[uint64]access.Pass{}}
		// The door keeps the limit, and needs room for its reserves.
		options.CustomClientAuthentication, options.MaxConn = d, 2*mostConnections
	}
	made, err := server.NewServer(options)
	if err == nil && d != nil {
		err = d.relay.addMappings(made.GlobalAccount())
	}
	if err != nil {
		return fmt.Errorf("cannot set up the NATS server: %w", err)
	}
	s.trouble.Store(nil)
	if err := s.run(made); err != nil || d == nil {
		return err
	}
	return s.openDoor(d)
}

func (s *Server) checkFiles() error {
	if s.dir == nil {
		return nil
	}
	findings, err := s.files.Check()
	if s.report(findings); err != nil {
		return fmt.Errorf("cannot check the files in the data directory: %w", err)
	}
	return nil
}

func (s *Server) report(findings []storefiles.Finding) {
	for _, found := range findings {
		s.config.Log.Warn("found damage in the data directory", "stream", found.Stream, "damage", found.What, "kept", found.Folder)
	}
	s.found.Lock()
	defer s.found.Unlock()
	s.findings = append(s.findings, findings...)
}

func (s *Server) takeFindings() (findings []storefiles.Finding) {
	s.found.Lock()
	defer s.found.Unlock()
	findings, s.findings = s.findings, nil
	return findings
}

// Restart replaces the NATS server with a new one.
func (s *Server) Restart() error { return s.restart(func() error { return nil }) }

// restart does something while the NATS server is stopped, and then tries to start it until that works or the server is closed.
func (s *Server) restart(between func() error) error {
	ctx, patience := s.life, answersWithin
	if s.Trouble() != nil {
		patience = stopsWithin
	}
	stopped := s.expectDone(patience)
	s.changing.Lock()
	defer s.changing.Unlock()
	s.restarting.Store(true)
	defer s.restarting.Store(false)
	s.shut()
	stopped()
	clean := s.Trouble() == nil
	s.failed(errors.New("the NATS server is being restarted"))
	err := between()
	if clean {
		s.takeInventory()
	}
	for complaint := (&wake.Complaint{Log: s.config.Log, Message: "cannot start the NATS server again, and will keep trying"}); s.awaitRoom(ctx) == nil; {
		openErr := s.open()
		if openErr == nil {
			return err
		}
		stopped = s.expectDone(answersWithin)
		s.shut()
		stopped()
		s.failed(openErr)
		if complaint.Note(openErr); !wake.After(ctx, time.Second) {
			break
		}
	}
	return context.Cause(ctx)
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
	running, stop, keeping := s.running(), make(chan struct{}), &sync.WaitGroup{}
	keeping.Go(func() { d.keep(running, stop) })
	s.closeDoor = func() {
		conn.Close()
		close(stop)
		keeping.Wait()
		d.empty()
	}
	return d.relay.serve(conn)
}

func (s *Server) run(made *server.Server) error {
	log := &serverLog{log: s.config.Log.With("from", "nats"), fatal: make(chan error, 1), failed: s.failed, metBadRecord: s.metBadRecord, toldAt: map[string]time.Time{}}
	made.SetLogger(log, false, false)
	made.Start()
	// Callers may connect only now, and the server must be shut down whatever comes of it.
	s.up = true
	defer s.nats.Store(made)
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		select {
		case err := <-log.fatal:
			return fmt.Errorf("the NATS server cannot start: %w", err)
		default:
		}
		if made.ReadyForConnections(100 * time.Millisecond) {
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
	if s.config.Listen == "" {
		return ""
	}
	return s.running().ClientURL()
}

// InProcess connects with no port and every right, whatever server and token were named.
func (s *Server) InProcess() nats.Option {
	return func(o *nats.Options) error {
		o.InProcessServer, o.Token, o.Servers, o.Secure = inProcess{s}, s.key, nil, false
		return nil
	}
}

// inProcess leads to whichever NATS server runs at the time.
type inProcess struct{ server *Server }

func (p inProcess) InProcessConn() (net.Conn, error) { return p.server.running().InProcessConn() }

func (s *Server) shut() {
	if s.closeDoor != nil {
		s.closeDoor()
		s.closeDoor = nil
	}
	if !s.up {
		return
	}
	running := s.running()
	if s.up = false; running.NumRoutes() > 0 {
		s.resign()
	}
	running.Shutdown()
	running.WaitForShutdown()
}

// takeInventory follows a clean stop, which one after a failed write is not.
func (s *Server) takeInventory() {
	if s.dir == nil {
		return
	}
	if err := s.files.TakeInventory(); err != nil {
		s.config.Log.Debug("the files were not listed", "error", err)
	}
}

// Abandon ends any restart that is under way, and allows no other. Only Close may follow.
func (s *Server) Abandon() { s.end() }

// Close stops the server, and lets go of its directory.
func (s *Server) Close() error {
	s.end()
	s.reviving.Wait()
	s.changing.Lock()
	defer s.changing.Unlock()
	ran := s.up
	if s.shut(); ran && s.Trouble() == nil {
		s.takeInventory()
	}
	if s.dir != nil {
		return s.dir.lock.Close()
	}
	return os.RemoveAll(s.scratch)
}
