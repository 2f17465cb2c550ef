// Package worker runs and finds jobs for a Muster queue.
//
// Execution is at least once: a job whose worker is lost runs again, and the
// lost worker may still be running it. So a handler must be safe to repeat, and
// should return soon after its context ends.
package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/netip"
	"regexp"
	"runtime"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/subjects"
	"github.com/muster/muster/worker/internal/secret"
)

// The defaults of a Config.
const (
	DefaultDetectSlots  = 2
	DefaultServiceSlots = 4
	DefaultFirstPort    = 8000
	DefaultLastPort     = 9000
	DefaultGrace        = 30 * time.Second
)

// Config says where a Worker connects, and how much it takes on. The zero value
// suits a Muster on this machine.
type Config struct {
	// Server is one or more NATS URLs, with commas between them. The default is
	// $MUSTER_SERVER, then $NATS_URL, then nats://127.0.0.1:4222.
	Server string
	// Queue is the one queue that the worker serves. The default is "default".
	Queue string
	// Token is for a Muster that has auth. The default is $MUSTER_TOKEN.
	Token string
	// Caller is the name that an outside NATS has bound to the credentials in NATS. A token needs none.
	Caller string
	// ID names the worker. The default is the host's name with a random ending.
	// With an ID that outlasts a crash, the jobs of the process that crashed run
	// again at once. Of two processes with one ID, the older stops.
	ID string
	// Slots is how many jobs run at once. The default is the number of CPUs.
	Slots int
	// NoAhead keeps the worker from holding short jobs ahead of a free slot. By default it holds
	// a few milliseconds of them, so that its slots do not wait for the admin between two jobs.
	NoAhead bool
	// DetectSlots is how many detections run at once. The default is 2, and a
	// negative number leaves detection to other workers.
	DetectSlots int
	// ServiceSlots is how many services run at once, besides the other jobs. The
	// default is 4, and a negative number is none.
	ServiceSlots int
	// Mode is "batch", "service" or, by default, "both". An operator can change it while the worker runs.
	Mode string
	// GPUs are the devices that the worker hands out, as nvidia-smi names them: "0", or a UUID.
	// Give workers that share a machine different ones.
	GPUs []string
	// CPUs, and Memory in bytes, are what the worker offers to jobs that ask for some. The
	// default is what the machine has, within the process's CPU affinity and its cgroup's
	// limits, and a negative number is none. Give workers that share a machine a part each.
	CPUs   float64
	Memory int64
	// Resources are amounts of anything else that jobs can ask for, such as {"licence": 2}.
	Resources map[string]int
	// Address is the host's name or IP in endpoints, and for the other members of a
	// gang. The default is the address from which the worker reaches NATS.
	Address string
	// FirstPort and LastPort bound the ports for services and gangs: 8000 and 9000 by default.
	FirstPort, LastPort int
	// SecretsDir has a file for each secret. See [Secrets].
	SecretsDir string
	// Labels are what jobs can require.
	Labels map[string]string
	// Grace is how long running jobs get to finish once Run's context ends. The
	// rest are then stopped and handed back, at no cost to them. The default is
	// 30s, and a negative one is none. Services are handed back at once.
	Grace time.Duration
	// Logger is [slog.Default] by default.
	Logger *slog.Logger
	// NATS has further options for the connection, such as credentials and TLS.
	NATS []nats.Option
}

// A Worker is a set of job types. Register them all, and then call Run.
type Worker struct {
	config Config
	// mu guards the rest from Reload.
	mu sync.Mutex
	// session is set while Run is under way.
	session *session
	// reloadError is that of the last Reload.
	reloadError string
	types       map[string]*jobType
	middleware  []Middleware
	rankGPUs    func(typeName, device string) int
	cleanups    []func()
	// mistakes in registering are kept for Run, so that each call needs no check.
	mistakes []error
}

// New returns a worker with no types.
func New(config Config) *Worker {
	config.ID = cmp.Or(config.ID, link.NewWorkerID())
	config.Slots, config.DetectSlots = cmp.Or(config.Slots, runtime.NumCPU()), max(cmp.Or(config.DetectSlots, DefaultDetectSlots), 0)
	config.Grace, config.Logger = cmp.Or(config.Grace, DefaultGrace), cmp.Or(config.Logger, slog.Default())
	config.ServiceSlots, config.Mode = max(cmp.Or(config.ServiceSlots, DefaultServiceSlots), 0), cmp.Or(config.Mode, "both")
	config.FirstPort, config.LastPort = cmp.Or(config.FirstPort, DefaultFirstPort), cmp.Or(config.LastPort, DefaultLastPort)
	config.detectCapacity()
	return &Worker{config: config, types: map[string]*jobType{}}
}

// ID is the worker's name in its queue.
func (w *Worker) ID() string { return w.config.ID }

// Config is what the worker was made with, and the defaults.
func (w *Worker) Config() Config { return w.config }

// AfterRun registers a function that Run calls before it returns, to free what handlers keep between jobs.
func (w *Worker) AfterRun(cleanup func()) { w.cleanups = append(w.cleanups, cleanup) }

// Run serves the queue until ctx ends or an operator drains the worker, and then
// leaves in good order and returns nil. It waits for a server and an admin that
// are not up yet, and reconnects for ever.
func (w *Worker) Run(ctx context.Context) error {
	s, err := w.begin()
	if err != nil {
		return err
	}
	defer w.end()
	return s.run(ctx)
}

func (w *Worker) begin() (_ *session, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := w.check(); err != nil {
		return nil, api.Invalid(err)
	}
	w.session, err = openSession(w)
	return w.session, err
}

func (w *Worker) end() {
	w.mu.Lock()
	cleanups := w.cleanups
	w.session = nil
	w.mu.Unlock()
	for _, cleanup := range cleanups {
		defer cleanup()
	}
}

func (w *Worker) check() error {
	if len(w.types) == 0 {
		return errors.New("the worker has no job types")
	}
	if w.config.Slots < 1 || max(w.config.Slots, w.config.DetectSlots, w.config.ServiceSlots) > limits.Slots {
		return fmt.Errorf("a worker has from 1 to %d slots", limits.Slots)
	}
	if first, last := w.config.FirstPort, w.config.LastPort; first < 1 || first > last || last > math.MaxUint16 {
		return fmt.Errorf("%d to %d is not a range of ports", first, last)
	}
	if _, err := netip.ParseAddr(w.config.Address); err != nil && !hostName.MatchString(w.config.Address) {
		return fmt.Errorf("the address %.80q is neither an IP nor a host's name", w.config.Address)
	}
	for _, kind := range w.types {
		for _, name := range kind.secrets {
			if err := secret.CheckName(name); err != nil {
				return err
			}
		}
		if kind.handler == nil && kind.detector == nil {
			return fmt.Errorf("the type %s has a descriptor, but no handler and no detector", kind.name)
		}
	}
	_, modeErr := api.ParseMode(w.config.Mode)
	_, capacityErr := w.config.capacity()
	return cmp.Or(errors.Join(w.mistakes...), subjects.CheckName("worker", w.config.ID), limits.CheckLabels(w.config.Labels), limits.CheckGPUs(w.config.GPUs), modeErr, capacityErr)
}

var hostName = regexp.MustCompile(`^[\w.-]{0,200}$`)
