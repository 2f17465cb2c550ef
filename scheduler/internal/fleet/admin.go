// Package fleet makes a process one of the admins: it keeps a lease, works out
// which queues are its own, and runs an owner for each.
package fleet

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nuid"

	"github.com/muster/muster/internal/kv"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/scheduler/internal/owner"
	"github.com/muster/muster/subjects"
)

const beatsPerLag = 5

// Config is an admin's.
type Config struct {
	Owner owner.Config
	// Node names the data directory, if the admin has one.
	Node string
	// LagThreshold is how long an admin may be silent before its queues are taken.
	LagThreshold time.Duration
	// LeaveLease is for an admin whose NATS node stops with it: see kv.Depart.
	LeaveLease bool
	Version    string
}

// An Admin is safe for concurrent use.
type Admin struct {
	config Config
	leases *kv.Leases
	log    *slog.Logger
	// stirred wakes Run when the leases or the owners have changed.
	stirred chan struct{}
	held    chan struct{}
	tasks   sync.WaitGroup

	// renewing is held while the lease is written. Once left is set, it never is again.
	renewing sync.Mutex
	left     bool

	mu sync.Mutex
	// lease is this admin's own, and revision is 0 until it has been written.
	lease    kv.AdminLease
	revision uint64
	// renewedAt is when the last write of the lease that worked was sent.
	renewedAt time.Time
	roster    roster
	tenures   map[string]*tenure
	// changed is closed, and replaced, after each round of Run.
	changed chan struct{}
}

// New returns an admin that has yet to run.
func New(config Config) *Admin {
	return &Admin{
		config: config, leases: config.Owner.Store.Leases, log: config.Owner.Log,
		stirred: make(chan struct{}, 1), held: make(chan struct{}, maxHeld), changed: make(chan struct{}),
		lease:  kv.AdminLease{Name: config.Owner.Admin, Instance: nuid.Next(), Node: config.Node},
		roster: newRoster(), tenures: map[string]*tenure{},
	}
}

func (a *Admin) beat() time.Duration { return a.config.LagThreshold / beatsPerLag }

func (a *Admin) stir() {
	select {
	case a.stirred <- struct{}{}:
	default:
	}
}

// Run takes part until ctx ends, and then hands its queues over.
func (a *Admin) Run(ctx context.Context) error {
	defer a.tasks.Wait()
	stopListening, err := a.listen(ctx)
	if err != nil {
		return err
	}
	defer stopListening()
	a.tasks.Go(func() { a.watch(ctx) })
	a.tasks.Go(func() {
		for a.renew(ctx); wake.After(ctx, a.beat()); {
			a.renew(ctx)
		}
	})

	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for {
		select {
		case <-a.stirred:
		case <-alarm.C:
		case <-ctx.Done():
			a.leave(context.WithoutCancel(ctx))
			return nil
		}
		alarm.Reset(a.deactivateSilent(ctx))
		a.rebalance(ctx)

		a.mu.Lock()
		close(a.changed)
		a.changed = make(chan struct{})
		a.mu.Unlock()
	}
}

// renew writes the admin's heartbeat. If its lease is gone, the others have
// given it up for dead, so it drops all that it held and joins afresh.
func (a *Admin) renew(ctx context.Context) {
	a.renewing.Lock()
	defer a.renewing.Unlock()
	if a.left {
		return
	}
	// A write that is cut off at a stop would leave the lease behind.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), max(a.beat(), time.Second))
	defer cancel()
	a.mu.Lock()
	lease, revision, sent := a.lease, a.revision, time.Now()
	a.mu.Unlock()

	written, err := a.leases.PutAdmin(ctx, lease, revision)
	if errors.Is(err, kv.ErrFenced) {
		// An earlier write may have landed unacknowledged.
		if revision, err = a.leases.AdminRevision(ctx, lease.Instance); err == nil && revision == 0 {
			lease = a.rejoin()
		}
		if err == nil {
			written, err = a.leases.PutAdmin(ctx, lease, revision)
		}
	}
	if err != nil {
		a.log.Debug("cannot renew the lease", "error", err)
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.revision, a.renewedAt = written, sent
	a.stir()
}

func (a *Admin) rejoin() kv.AdminLease {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.log.Warn("this admin was deactivated for its silence, and joins again")
	for _, t := range a.tenures {
		t.end()
	}
	a.lease.Instance, a.revision, a.renewedAt = nuid.Next(), 0, time.Time{}
	return a.lease
}

// inGoodStanding reports whether no other admin can yet have judged this one silent.
func (a *Admin) inGoodStanding() bool { return time.Since(a.renewedAt) < a.config.LagThreshold }

func (a *Admin) leave(ctx context.Context) {
	a.renewing.Lock()
	defer a.renewing.Unlock()
	a.left = true
	a.mu.Lock()
	instance, revision := a.lease.Instance, a.revision
	var ending []*tenure
	for _, t := range a.tenures {
		t.end()
		ending = append(ending, t)
	}
	a.mu.Unlock()
	for _, t := range ending {
		<-t.done
	}
	if a.config.LeaveLease {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if err := a.leases.RemoveAdmin(ctx, instance, revision); err != nil {
		a.log.Debug("the lease is left to lapse", "error", err)
	}
}

// SetStopped stops the admin's scheduling, and returns once it has let go of its queues. Or it starts it again.
func (a *Admin) SetStopped(ctx context.Context, stopped bool) error {
	a.mu.Lock()
	a.lease.Stopped = stopped
	a.mu.Unlock()
	a.renew(ctx)
	for {
		a.mu.Lock()
		self, changed := a.lease.Instance, a.changed
		settled := a.roster.admins[self].Stopped == stopped
		for _, queue := range a.roster.queues {
			settled = settled && (!stopped || queue.Instance != self)
		}
		a.mu.Unlock()
		if settled {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return errors.New("the admin cannot reach the leases at present, and will do it when it can")
		}
	}
}

// Ready reports whether the admin is in good standing, and serves all that it should.
func (a *Admin) Ready() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if _, known := a.roster.queues[subjects.DefaultQueue]; !known || !a.inGoodStanding() || !a.roster.current(a.lease.Instance, a.beat()) {
		return false
	}
	for queue, instance := range a.roster.targets() {
		if instance == a.lease.Instance && !a.tenures[queue].serving() {
			return false
		}
	}
	return true
}

// Instance is the admin's present id.
func (a *Admin) Instance() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.lease.Instance
}

// Changed returns a channel that is closed when Ready may have changed.
func (a *Admin) Changed() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.changed
}

// Reconnected says that the connection to NATS was down, so workers could not be heard.
func (a *Admin) Reconnected() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, t := range a.tenures {
		t.owner.Excuse()
	}
}
