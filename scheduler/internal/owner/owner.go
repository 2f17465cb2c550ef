// Package owner serves one queue. It feeds the core, commits what the core
// decides, and only then replies and dispatches.
package owner

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/semaphore"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/storage"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/scheduler/internal/core/meter"
	"github.com/muster/muster/scheduler/internal/ration"
	"github.com/muster/muster/subjects"
)

// farewell is how long the writers behind the journal get to catch up at a clean
// stop. What they leave, the next owner writes.
const farewell = 300 * time.Millisecond

// Config is what the owners of one admin share.
type Config struct {
	Conn  *nats.Conn
	Store *storage.Store
	Gauge *Gauge
	// Loads bounds how many queues load at once, so that none waits so long as to time out.
	Loads *semaphore.Weighted
	// Tokens is nil if there is no auth.
	Tokens        *access.Keyring
	Admin         string
	WorkerTimeout time.Duration
	// HoldDetection, if set, keeps scheduled detections from starting until it is closed.
	HoldDetection <-chan struct{}
	// OlderAdmin names an admin of an earlier release that could take a queue over, or is "".
	OlderAdmin func() string
	// Warnings names the limits that are near among those of the admin's ports.
	Warnings func() []string
	Log      *slog.Logger
}

// Callers is nil if there is no auth.
func (c Config) Callers() ration.Callers {
	if c.Tokens == nil {
		return nil
	}
	return c.Tokens
}

// An Owner serves a queue once: after it has lost the queue, its memory is worthless.
type Owner struct {
	config Config
	queue  string
	names  subjects.Queue
	log    *slog.Logger
	clock  clock

	inbox *inbox
	// sealed is set once the queue is to be removed. The loop then takes no more.
	sealed atomic.Bool
	// rehearsing is set for one that only tries a request on an empty core, and has no loop.
	rehearsing bool
	// trouble is why the journal takes no commit, while it takes none.
	trouble atomic.Pointer[error]
	// loaded is set once the streams and the helpers are.
	loaded  atomic.Bool
	serving chan struct{}
	done    chan struct{}
	// suspicions has what a request has found amiss in history.
	suspicions chan error
	// tasks are all the goroutines that Run waits for.
	tasks sync.WaitGroup

	// proof is that of the last commit.
	proof atomic.Pointer[pb.Proof]

	streams     *storage.Queue
	claim       storage.Claim
	archiver    *archiver
	viewer      *viewer
	housekeeper *housekeeper
	payloads    *payloads
	courier     *courier
	aside       *aside
	submitOrder submitOrder

	// Only the loop touches these.
	core    *core.Core
	signals signals
	watches watches
	barrier barrier
	commits meter.Histogram
}

// New returns an owner that takes requests at once, and answers them once it runs.
func New(config Config, queue string) *Owner {
	return &Owner{
		config: config, queue: queue, names: subjects.Queue(queue), log: config.Log.With("queue", queue),
		clock: clock{anchor: time.Now()}, inbox: newInbox(config.Tokens), serving: make(chan struct{}), done: make(chan struct{}), signals: signals{},
		suspicions: make(chan error, 1), watches: watches{callers: config.Callers()},
	}
}

// Serving is closed once the owner has loaded the queue and answers for it.
func (o *Owner) Serving() <-chan struct{} { return o.serving }

// Stalled reports whether the journal takes no commit at present.
func (o *Owner) Stalled() bool { return o.trouble.Load() != nil }

// Excuse says that the admin could not hear its workers for a while.
func (o *Owner) Excuse() {
	o.inbox.offer(input{apply: (*core.Core).Excuse})
}

// Run claims the queue, and serves it until ctx ends or another admin claims it.
func (o *Owner) Run(ctx context.Context) error {
	defer o.tasks.Wait()
	o.aside = newAside()
	defer o.aside.stopAndWait()
	defer close(o.done)
	// The helpers outlive ctx by the farewell.
	helpersCtx, stopHelpers := context.WithCancel(context.WithoutCancel(ctx))
	defer stopHelpers()
	loopCtx, stopLoop := context.WithCancelCause(ctx)
	defer stopLoop(nil)

	if err := o.config.Loads.Acquire(ctx, 1); err != nil {
		return err
	}
	err := o.recover(ctx)
	if o.config.Loads.Release(1); err != nil {
		return err
	}
	defer o.config.Gauge.join(o.housekeeper)()
	o.config.Gauge.awaitFirst(ctx)
	o.loaded.Store(true)
	read := o.core.CompletionsRead()
	for _, helper := range []func(context.Context) error{
		o.archiver.run, o.viewer.run, o.housekeeper.run, o.payloads.run, o.courier.run, o.releaseDetection, o.watchCopies,
		func(ctx context.Context) error { return o.followCompletions(ctx, read) },
	} {
		o.tasks.Go(func() {
			if err := helper(helpersCtx); err != nil {
				stopLoop(err)
			}
		})
	}

	err = o.loop(loopCtx)
	if ctx.Err() == nil {
		return err
	}
	farewellCtx, cancel := context.WithTimeout(helpersCtx, farewell)
	defer cancel()
	_ = errors.Join(o.archiver.pacer.catchUp(farewellCtx), o.viewer.catchUp(farewellCtx))
	return nil
}

func (o *Owner) releaseDetection(ctx context.Context) error {
	select {
	case <-o.config.HoldDetection:
		o.inbox.put(ctx, input{apply: func(c *core.Core) { c.HoldDetection(false) }})
	case <-ctx.Done():
	}
	return nil
}
