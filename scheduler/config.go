package scheduler

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/subjects"
)

// The defaults of a Config.
const (
	DefaultWorkerTimeout = 15 * time.Second
	DefaultLagThreshold  = 5 * time.Second
	DefaultStorageLimit  = 10 << 30
)

const (
	leastTimeout = 500 * time.Millisecond
	leastStorage = 32 << 20
)

// Config says where an admin keeps its data, and how it judges silence. Set one
// of DataDir, InMemory and NATSURL.
type Config struct {
	// Name is what status shows. The default is the host's, with a port after
	// it where there can be several admins.
	Name string

	// DataDir has the embedded server store there, with every write synced.
	DataDir string
	// InMemory keeps nothing past the server's exit.
	InMemory bool
	// OnDeadlock is called if the embedded server neither works nor stops, as can happen on
	// a full disk. Only a new process helps, so it should end this one. Nothing acknowledged is lost.
	OnDeadlock func()
	// NATSListen is the embedded server's address. By default it opens no port,
	// and is reached through [Admin.NATS].
	NATSListen string

	// WSListen is a further address, for NATS over WebSockets. By default there is none.
	WSListen string

	// AuthFile has the tokens that callers need, and is read again when it changes.
	// Give every admin the same. Without it, anyone who reaches a port may do anything.
	AuthFile string
	// Insecure lets an admin with no AuthFile listen beyond loopback.
	Insecure bool
	// CertFile and KeyFile put every port under TLS, and are read again when they change.
	CertFile, KeyFile string

	// ClusterListen makes the embedded server one of a cluster of three or more,
	// which it reaches at Routes. Each is HOST:PORT, and Routes may include this one.
	ClusterListen string
	Routes        []string
	// ClusterAdvertise is where the others reach this one, if not at ClusterListen.
	ClusterAdvertise string
	// ClusterSecret is what the nodes show each other. It is needed with an AuthFile.
	ClusterSecret string
	// ClusterCAFile has the authorities of the nodes' certificates, which both ends of a route must then have.
	ClusterCAFile string

	// NATSURL uses an outside NATS, 2.12 or later, in place of the embedded one.
	NATSURL string
	// NATS has further options for that connection, such as credentials and TLS.
	NATS []nats.Option
	// NATSDomain is the JetStream domain there, for an admin that is behind a leaf node.
	NATSDomain string
	// NATSMonitor is that server's monitoring URL. With it the admin can see
	// whether writes are synced, and without it warns that it cannot.
	NATSMonitor string
	// Replicas is how many copies a cluster keeps, and is fixed when Muster first
	// starts on it. The default is 3 for an embedded cluster, and else 1.
	Replicas int

	// StorageLimit is how many bytes Muster may store, 10 GiB by default. As it
	// nears, old history goes first, and then new jobs are refused.
	StorageLimit int64
	// HTTPListen is the address for the pages, the JSON API, metrics and probes. By default there is none.
	HTTPListen string
	// HTTPHosts are further names under which it may be reached. Addresses, localhost,
	// this machine's name and the one in HTTPListen always may. Any other is refused,
	// since another site could have pointed its own name here.
	HTTPHosts []string
	// WorkerTimeout is how soon the jobs of a silent worker run again. The
	// default is 15s. A shorter one repeats jobs after shorter hiccups.
	WorkerTimeout time.Duration
	// LagThreshold is how long an admin may be silent before others take its
	// queues. The default is 5s. Give every admin the same.
	LagThreshold time.Duration
	// HoldDetection, if set, keeps scheduled detections from starting until it is
	// closed, so that settings can be saved first.
	HoldDetection <-chan struct{}
	// Logger is [slog.Default] by default.
	Logger *slog.Logger
}

func (c Config) withDefaults() (Config, error) {
	c.Name, c.Logger = cmp.Or(c.Name, c.defaultName()), cmp.Or(c.Logger, slog.Default())
	if c.StorageLimit = cmp.Or(c.StorageLimit, DefaultStorageLimit); c.ClusterListen != "" {
		c.Replicas = cmp.Or(c.Replicas, 3)
	}
	c.WorkerTimeout, c.LagThreshold = cmp.Or(c.WorkerTimeout, DefaultWorkerTimeout), cmp.Or(c.LagThreshold, DefaultLagThreshold)
	return c, api.Invalid(c.check())
}

func (c Config) check() error {
	switch outside := c.NATSURL != ""; {
	case c.DataDir != "" && c.InMemory:
		return errors.New("an admin keeps its data in a directory or in memory, not both")
	case outside && (c.DataDir != "" || c.NATSListen != ""):
		return errors.New("an admin on an outside NATS has no data directory, and no NATS port of its own")
	case !outside && c.DataDir == "" && !c.InMemory:
		return errors.New("an admin needs a data directory, or memory, or an outside NATS")
	case !outside && c.NATSMonitor+c.NATSDomain != "":
		return errors.New("a monitoring URL is for an outside NATS, and so is a JetStream domain")
	case api.CheckDomain(c.NATSDomain) != nil:
		return api.CheckDomain(c.NATSDomain)
	case (c.ClusterListen == "") != (len(c.Routes) == 0) || c.ClusterListen == "" && c.ClusterAdvertise != "":
		return errors.New("a node of a cluster needs both its own cluster address and routes to the others")
	case len(c.Routes) == 1 && c.Routes[0] == c.ClusterListen:
		return errors.New("the routes name only this node: list every node of the cluster")
	case c.ClusterListen != "" && (c.DataDir == "" || c.NATSListen == ""):
		return errors.New("a node of a cluster needs a data directory and a NATS port")
	case c.Replicas < 0 || c.Replicas > 5 || c.Replicas > 1 && !outside && c.ClusterListen == "":
		return errors.New("replicas are from 1 to 5, and more than one needs a cluster")
	case c.StorageLimit < leastStorage:
		return fmt.Errorf("the storage limit must be at least %d MiB", leastStorage>>20)
	case min(c.WorkerTimeout, c.LagThreshold) < leastTimeout:
		return fmt.Errorf("the worker timeout and the lag threshold must be at least %s", leastTimeout)
	}
	for _, address := range append([]string{c.NATSListen, c.HTTPListen, c.WSListen, c.ClusterListen, c.ClusterAdvertise}, c.Routes...) {
		if _, _, err := net.SplitHostPort(address); address != "" && err != nil {
			return fmt.Errorf("%q is not HOST:PORT, such as 127.0.0.1:4222", address)
		}
	}
	for _, host := range c.HTTPHosts {
		if host == "" || strings.ContainsAny(host, ":/* ") {
			return fmt.Errorf("%q is not a host's name: write it like muster.example.com, with no scheme, port or wildcard", host)
		}
	}
	return cmp.Or(subjects.CheckName("admin", c.Name), c.checkSecurity())
}

// defaultName tells apart the admins that may share a host by a port of theirs.
func (c Config) defaultName() string {
	name := link.HostNameOr("admin")
	if _, port, err := net.SplitHostPort(cmp.Or(c.ClusterListen, c.HTTPListen)); err == nil && c.ClusterListen+c.NATSURL != "" {
		name += "-" + port
	}
	return name
}
