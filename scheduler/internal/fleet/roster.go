package fleet

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/kv/buckets"
)

const (
	findQueuesEvery = time.Minute
	// release is what this admin's lease says.
	release = 2
)

// A roster is the leases as this admin has seen them. Silence is measured from
// when a heartbeat was seen here, so no two machines' clocks are compared.
type roster struct {
	admins  map[string]seenAdmin
	queues  map[string]seenQueue
	notices map[string]storage.Notice
	// gone has the revision at which a queue's lease was removed, and unrecorded the removals that have no event yet.
	gone       map[string]uint64
	unrecorded map[string]storage.Tombstone
	// complete is set once every queue that has a journal is known.
	complete bool
}

type seenAdmin struct {
	buckets.AdminLease
	revision uint64
	at       time.Time
}

type seenQueue struct {
	buckets.QueueLease
	revision uint64
}

func (q seenQueue) heldBy(admin, instance string) seenQueue {
	q.Owner, q.Instance = admin, instance
	return q
}

func newRoster() roster {
	return roster{
		admins: map[string]seenAdmin{}, queues: map[string]seenQueue{}, notices: map[string]storage.Notice{},
		gone: map[string]uint64{}, unrecorded: map[string]storage.Tombstone{},
	}
}

// current reports whether an admin's own heartbeats come back to it. Only then
// does the silence of another say anything about that other.
func (r roster) current(self string, beat time.Duration) bool {
	return time.Since(r.admins[self].at) < 5*beat/2
}

func (r roster) noteQueue(lease buckets.QueueLease, revision uint64) {
	if revision > max(r.queues[lease.Queue].revision, r.gone[lease.Queue]) {
		r.queues[lease.Queue] = seenQueue{lease, revision}
		delete(r.gone, lease.Queue)
	}
}

func (r roster) noteGone(queue string, revision uint64) {
	if revision >= r.queues[queue].revision {
		r.gone[queue] = revision
		delete(r.queues, queue)
	}
}

// isMaker reports whether this is the one admin that makes and removes queues, so that none takes away another's streams. It needs the lock.
func (a *Admin) isMaker() bool {
	for instance := range a.roster.admins {
		if instance < a.lease.Instance {
			return false
		}
	}
	return true
}

// holder returns the admin that holds a queue's lease, if it is active.
func (r roster) holder(queue string) (seenAdmin, bool) {
	admin, found := r.admins[r.queues[queue].Instance]
	return admin, found
}

// targets says which instance should own each queue.
func (r roster) targets() map[string]string {
	var active []string
	for instance, admin := range r.admins {
		if !admin.Stopped {
			active = append(active, instance)
		}
	}
	owners := map[string]string{}
	for name, queue := range r.queues {
		if !queue.Restoring && queue.RemovedBy == "" {
			owners[name] = queue.Instance
		}
	}
	return spread(active, owners)
}

// olderAdmin names one of an earlier release, or is "".
func (a *Admin) olderAdmin() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, admin := range a.roster.admins {
		if admin.Release < release {
			return admin.Name
		}
	}
	return ""
}

// watch starts afresh whenever the admin does, since the leases may be other ones by then.
func (a *Admin) watch(ctx context.Context) {
	for ctx.Err() == nil {
		watchCtx, stop := context.WithCancel(ctx)
		a.mu.Lock()
		a.roster, a.stopWatch = newRoster(), stop
		a.mu.Unlock()
		var finding sync.WaitGroup
		finding.Go(func() {
			trouble := &wake.Complaint{Log: a.log, Message: "cannot list the queues, and will keep trying"}
			for pause := time.Duration(0); wake.After(watchCtx, pause); {
				if err := a.findQueues(watchCtx); err != nil {
					trouble.Note(err)
					pause = restartPause
				} else {
					pause = findQueuesEvery
				}
			}
		})
		a.follow(watchCtx)
		finding.Wait()
	}
}

func (a *Admin) follow(ctx context.Context) {
	trouble := &wake.Complaint{Log: a.log, Message: "cannot watch the leases, and will keep trying"}
	var seen uint64
	for {
		err := a.leases.Watch(ctx, seen, func(change storage.LeaseChange) {
			seen = change.Revision
			a.note(change)
		})
		if !wake.After(ctx, 100*time.Millisecond) {
			return
		}
		trouble.Note(err)
	}
}

func (a *Admin) note(change storage.LeaseChange) {
	a.mu.Lock()
	defer a.mu.Unlock()
	defer a.stir()
	defer a.heedDisks()
	switch now := time.Now(); {
	case change.Notice != nil:
		a.roster.notices[change.Notice.Key()] = *change.Notice
	case change.Queue != nil:
		a.roster.noteQueue(*change.Queue, change.Revision)
	case change.GoneQueue != "":
		a.roster.noteGone(change.GoneQueue, change.Revision)
		delete(a.unserved, change.GoneQueue)
		delete(a.repairs, change.GoneQueue)
	case change.Tombstone != nil:
		stone := *change.Tombstone
		if a.roster.unrecorded[stone.Queue] = stone; stone.Recorded {
			delete(a.roster.unrecorded, stone.Queue)
		}
		if stone.Gone {
			a.config.Owner.Store.ForgetQueue(stone.Queue)
		}
	case change.Admin != nil:
		if self := a.lease.Instance; change.Admin.Instance == self && !a.roster.current(self, a.beat()) {
			// Whatever kept this admin from being heard may have kept the others too.
			for instance, admin := range a.roster.admins {
				admin.at = now
				a.roster.admins[instance] = admin
			}
		}
		a.roster.admins[change.Admin.Instance] = seenAdmin{*change.Admin, change.Revision, now}
	default:
		delete(a.roster.admins, change.Departed)
	}
}

// deactivateSilent removes the leases of admins that are dead, and returns how
// soon another could be.
func (a *Admin) deactivateSilent(ctx context.Context) time.Duration {
	a.mu.Lock()
	self, current := a.lease.Instance, a.roster.current(a.lease.Instance, a.beat())
	admins := slices.Collect(maps.Values(a.roster.admins))
	a.mu.Unlock()

	next := a.config.LagThreshold
	for _, admin := range admins {
		left := a.config.LagThreshold - time.Since(admin.at)
		// This process holds the lock on the data directory, so its last holder is dead.
		predecessor := admin.Node != "" && admin.Node == a.config.Node
		switch {
		case !current || admin.Instance == self:
		case left > 0 && !predecessor:
			next = min(next, left)
		case a.leases.RemoveAdmin(ctx, admin.Instance, admin.revision) == nil:
			if !predecessor {
				a.log.Warn("deactivated a silent admin", "admin", admin.Name)
			}
			a.note(storage.LeaseChange{Departed: admin.Instance})
		case hasLapsed(ctx, a.leases, admin.Instance):
			// Its delete marker expired while this admin was not watching.
			a.note(storage.LeaseChange{Departed: admin.Instance})
		}
	}
	return next
}

func hasLapsed(ctx context.Context, leases *storage.Leases, instance string) bool {
	revision, err := leases.AdminRevision(ctx, instance)
	return err == nil && revision == 0
}
