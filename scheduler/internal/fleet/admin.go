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
	"golang.org/x/sync/singleflight"

	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/scheduler/internal/owner"
	"github.com/muster/muster/scheduler/internal/ration"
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
	// LeaveLease is for an admin whose NATS node stops with it: see storage.Depart.
	LeaveLease bool
	// Keep saves a queue's files before a repair, and says where they are.
	Keep    func(queue string) ([]string, error)
	Version string
}

// An Admin is safe for concurrent use.
type Admin struct {
	config Config
	leases *storage.Leases
	log    *slog.Logger
	// stirred wakes Run when the leases or the owners have changed.
	stirred chan struct{}
	// unread has the bytes of requests that have yet to be routed, and held counts those that wait for their queue to have an owner.
	unread, held *ration.Gate
	reconnected  chan struct{}
	tasks        sync.WaitGroup
	making       singleflight.Group

	makingTrouble, leaseTrouble *wake.Complaint

	// renewing is held while the lease is written. Once left is set, it never is again.
	renewing sync.Mutex
	left     bool

	mu sync.Mutex
	// lease is this admin's own, and revision is 0 until it has been written.
	lease    buckets.AdminLease
	revision uint64
	// renewedAt is when the last write of the lease that worked was sent.
	renewedAt time.Time
	// renewFailed is set while the last write of the lease is one that failed.
	renewFailed bool
	roster      roster
	stopWatch   context.CancelFunc
	tenures     map[string]*tenure
	// unserved is true for a queue that cannot be served until someone acts.
	unserved map[string]bool
	repairs  map[string]*repair
	// begun has the caller of each queue that is being made.
	begun map[string]string
	// changed is closed, and replaced, after each round of Run.
	changed chan struct{}
}

// New returns an admin that has yet to run.
func New(config Config) *Admin {
	a := &Admin{
		begun: map[string]string{}, unread: ration.NewGate(ration.Bytes(unreadBytes), config.Owner.Tokens),
		config: config, leases: config.Owner.Store.Leases, log: config.Owner.Log,
		stirred: make(chan struct{}, 1), reconnected: make(chan struct{}, 1), held: ration.NewGate(ration.Count(maxHeld), config.Owner.Tokens), changed: make(chan struct{}),
		lease:  buckets.AdminLease{Name: config.Owner.Admin, Instance: nuid.Next(), Node: config.Node, Release: release},
		roster: newRoster(), stopWatch: func() {}, tenures: map[string]*tenure{}, unserved: map[string]bool{}, repairs: map[string]*repair{},
		makingTrouble: &wake.Complaint{Log: config.Owner.Log, Message: "cannot make a queue"},
		leaseTrouble:  &wake.Complaint{Log: config.Owner.Log, Message: "cannot renew the admin's lease, and will keep trying"},
	}
	a.config.Owner.OlderAdmin = a.olderAdmin
	return a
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
	a.tasks.Go(func() { a.recordNotices(ctx) })
	a.tasks.Go(func() { a.finishRemovals(ctx) })
	a.tasks.Go(func() { a.recordRemovals(ctx) })
	a.tasks.Go(func() { a.checkAfterRestart(ctx) })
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

// renew writes the admin's heartbeat. If its lease is gone, the others have given it
// up for dead or NATS has lost the bucket, so it drops all that it held and joins afresh.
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
	if errors.Is(err, storage.ErrFenced) {
		// An earlier write may have landed unacknowledged. A lower revision says that the bucket has lost its end.
		was := revision
		if revision, err = a.leases.AdminRevision(ctx, lease.Instance); err == nil && (revision == 0 || revision < was) {
			lease, revision = a.rejoin(), 0
			err = a.config.Owner.Store.Remake(ctx)
		}
		if err == nil {
			written, err = a.leases.PutAdmin(ctx, lease, revision)
		}
	} else if storage.IsAbsent(err) {
		remakeCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), a.beat())
		defer cancel()
		// The next beat tells whether this worked.
		_ = a.config.Owner.Store.Remake(remakeCtx)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if err == nil && a.revision == 0 && a.renewFailed {
		// A first write fits any bucket, so it cannot show that the one which was watched meanwhile has been lost.
		a.stopWatch()
	}
	if a.renewFailed = err != nil; err != nil {
		a.leaseTrouble.Note(err)
		return
	}
	a.revision, a.renewedAt = written, sent
	a.stir()
}

func (a *Admin) rejoin() buckets.AdminLease {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.log.Warn("this admin has lost its lease, as after a silence, and joins again")
	for _, t := range a.tenures {
		t.end()
	}
	a.lease.Instance, a.revision, a.renewedAt = nuid.Next(), 0, time.Time{}
	a.stopWatch()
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

// Trouble says why the admin cannot store at present, or is nil if it can or has yet to try.
func (a *Admin) Trouble() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.trouble()
}

func (a *Admin) trouble() error {
	for queue, t := range a.tenures {
		if !t.ending && t.owner.Stalled() {
			return errors.New("queue " + queue + " cannot commit")
		}
	}
	if a.renewFailed {
		return errors.New("it cannot write to NATS")
	}
	return nil
}

// Ready reports whether the admin is in good standing, and serves all that it should and can.
func (a *Admin) Ready() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	_, known := a.roster.queues[subjects.DefaultQueue]
	if !known || !a.roster.complete || a.lease.Stopped || a.trouble() != nil || !a.inGoodStanding() || !a.roster.current(a.lease.Instance, a.beat()) {
		return false
	}
	for queue, instance := range a.roster.targets() {
		if instance == a.lease.Instance && !a.tenures[queue].serving() && !a.unserved[queue] {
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
	wake.Poke(a.reconnected)
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, t := range a.tenures {
		t.owner.Excuse()
	}
}
