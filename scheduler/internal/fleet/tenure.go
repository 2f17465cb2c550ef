package fleet

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/scheduler/internal/owner"
	"github.com/muster/muster/subjects"
)

// restartPause keeps an owner that cannot load from spinning.
const (
	restartPause = 500 * time.Millisecond
	// unfitPause is for one whose streams NATS refuses to make.
	unfitPause = 5 * time.Second
)

// isPassing reports whether an owner has ended only so that another may start.
func isPassing(err error) bool {
	return errors.Is(err, storage.ErrFenced) || errors.Is(err, storage.ErrViewStale) || errors.Is(err, storage.ErrSuspect) || storage.IsGone(err)
}

// A tenure is one owner's time with a queue. Its fields are under the admin's lock.
type tenure struct {
	owner  *owner.Owner
	cancel context.CancelFunc
	ending bool
	// failure is why the owner stopped by itself, if it did.
	failure error
	// repairs takes one while the queue is damaged.
	repairs chan *repair
	done    chan struct{}
	// removing is held while a removal is decided. No other owner starts here meanwhile.
	removing sync.Mutex
}

func (t *tenure) end() {
	t.ending = true
	t.cancel()
}

func (t *tenure) serving() bool {
	if t == nil || t.ending {
		return false
	}
	select {
	case <-t.owner.Serving():
		return true
	default:
		return false
	}
}

// rebalance takes one step towards the spread, for each queue that concerns this admin.
func (a *Admin) rebalance(ctx context.Context) {
	for _, change := range a.plan(ctx) {
		revision, err := a.leases.PutQueue(ctx, change.QueueLease, change.revision)
		if err != nil {
			a.log.Debug("cannot write a queue's lease", "queue", change.Queue, "error", err)
			continue
		}
		a.note(storage.LeaseChange{Queue: &change.QueueLease, Revision: revision})
	}
}

// plan starts and ends owners, and returns the leases to write.
func (a *Admin) plan(ctx context.Context) (writes []seenQueue) {
	a.mu.Lock()
	defer a.mu.Unlock()
	self, targets := a.lease.Instance, a.roster.targets()
	informed := a.roster.complete && a.inGoodStanding() && a.roster.current(self, a.beat())
	if _, known := a.roster.queues[subjects.DefaultQueue]; informed && !known {
		writes = append(writes, seenQueue{QueueLease: buckets.QueueLease{Queue: subjects.DefaultQueue}})
	}
	for name, t := range a.tenures {
		if a.roster.gone[name] != 0 {
			t.end()
		}
	}
	for _, name := range slices.Sorted(maps.Keys(a.roster.queues)) {
		queue, t := a.roster.queues[name], a.tenures[name]
		_, held := a.roster.holder(name)
		switch mine, wanted := queue.Instance == self, targets[name] == self; {
		case t != nil && (!mine || informed && !wanted):
			t.end()
		case t != nil || !informed:
		case mine && wanted:
			a.begin(ctx, name)
		case mine:
			writes = append(writes, queue.heldBy("", ""))
		case wanted && !held:
			writes = append(writes, queue.heldBy(a.lease.Name, self))
		}
	}
	return writes
}

func (a *Admin) begin(ctx context.Context, queue string) {
	ctx, cancel := context.WithCancel(ctx)
	t := &tenure{owner: owner.New(a.config.Owner, queue), cancel: cancel, repairs: make(chan *repair), done: make(chan struct{})}
	a.tenures[queue] = t
	a.tasks.Go(func() {
		select {
		case <-t.owner.Serving():
			a.mu.Lock()
			delete(a.unserved, queue)
			a.mu.Unlock()
			a.stir()
		case <-t.done:
		}
	})
	a.tasks.Go(func() {
		defer a.stir()
		defer close(t.done)
		defer cancel()
		if err := t.owner.Run(ctx); ctx.Err() == nil {
			a.afterFailure(ctx, queue, t, err)
		}
		t.removing.Lock()
		defer t.removing.Unlock()
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.tenures, queue)
	})
}

// afterFailure returns when it is time for another owner.
func (a *Admin) afterFailure(ctx context.Context, queue string, t *tenure, err error) {
	unfit := storage.IsRefusal(err)
	damage, damaged := errors.AsType[*storage.Damage](err)
	a.mu.Lock()
	t.ending, t.failure = true, err
	told := a.unserved[queue]
	a.unserved[queue] = damaged || unfit || told && !isPassing(err)
	a.mu.Unlock()
	a.stir()
	switch {
	case damaged:
		a.nurse(ctx, t, damage)
	case unfit:
		if !told {
			a.log.Error("cannot serve the queue, and will keep trying", "queue", queue, "error", err)
		}
		wake.After(ctx, unfitPause)
	case isPassing(err):
		a.log.Warn("dropped the queue", "queue", queue, "cause", err)
		wake.After(ctx, restartPause)
	default:
		a.log.Error("cannot serve the queue, and will try again", "queue", queue, "error", err)
		wake.After(ctx, restartPause)
	}
}
