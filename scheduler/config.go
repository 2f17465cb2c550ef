package scheduler

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/api"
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
	// Name is what status shows. The default is the host's.
	Name string

	// DataDir has the embedded server store there, with every write synced.
	DataDir string
	// InMemory keeps nothing past the server's exit.
	InMemory bool
	// NATSListen is the embedded server's address. By default it opens no port,
	// and is reached through [Admin.NATS].
	NATSListen string

	// NATSURL uses an outside NATS, 2.12 or later, in place of the embedded one.
	NATSURL string
	// NATS has further options for that connection, such as credentials and TLS.
	NATS []nats.Option
	// Replicas is how many copies of new streams an outside cluster keeps. The default is 1.
	Replicas int

	// StorageLimit is how many bytes Muster may store, 10 GiB by default. As it
	// nears, old history goes first, and then new jobs are refused.
	StorageLimit int64
	// HTTPListen is the address for /healthz and /readyz. By default there is none.
	HTTPListen string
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
	c.Name, c.Logger = cmp.Or(c.Name, hostName()), cmp.Or(c.Logger, slog.Default())
	c.Replicas, c.StorageLimit = cmp.Or(c.Replicas, 1), cmp.Or(c.StorageLimit, DefaultStorageLimit)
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
	case c.Replicas < 1 || c.Replicas > 5 || c.Replicas > 1 && !outside:
		return errors.New("replicas are from 1 to 5, and more than one needs a cluster")
	case c.StorageLimit < leastStorage:
		return fmt.Errorf("the storage limit must be at least %d MiB", leastStorage>>20)
	case min(c.WorkerTimeout, c.LagThreshold) < leastTimeout:
		return fmt.Errorf("the worker timeout and the lag threshold must be at least %s", leastTimeout)
	}
	for _, address := range []string{c.NATSListen, c.HTTPListen} {
		if _, _, err := net.SplitHostPort(address); address != "" && err != nil {
			return fmt.Errorf("%q is not an address to listen on: write it like 127.0.0.1:4222", address)
		}
	}
	return subjects.CheckName("admin", c.Name)
}

func hostName() string {
	host, _ := os.Hostname() // With none, the fallback serves.
	return subjects.NameFrom(host, "admin")
}
