package fleet

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/kv/buckets"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/owner"
	"github.com/muster/muster/subjects"
)

// A queue is removed in three steps. Its owner checks the request and stops taking any other. That admin then marks the
// queue's lease, unless another has taken it meanwhile. From then on the removal is certain, and the maker of queues carries it out.

func removing(queue string) error {
	return api.Errorf(api.ErrUnavailable, "queue %s is being removed", queue)
}

func (a *Admin) answerRemoval(ctx context.Context, route subjects.Route, msg *nats.Msg, t *tenure) {
	request := &pb.RemoveRequest{}
	_, err := a.config.Owner.Tokens.Admit(route)
	if err = cmp.Or(err, api.Invalid(wire.Decode(msg.Data, request)), a.checkRemoval(route.Queue, request)); err != nil {
		owner.Refuse(msg, err)
		return
	}
	report, err := a.beginRemoval(ctx, route, request, t)
	owner.Respond(msg, report, err)
}

func (a *Admin) checkRemoval(queue string, request *pb.RemoveRequest) error {
	switch older := a.olderAdmin(); {
	case request.Name != "" && request.Name != queue:
		return api.Errorf(api.ErrInvalid, "the request names the queue %.80q, and was sent to %s", request.Name, queue)
	case queue == subjects.DefaultQueue:
		return api.Errorf(api.ErrInvalid, "the queue default cannot be removed: it always exists, and its audit chain records the removal of others")
	case older != "":
		return api.Errorf(api.ErrConflict, "admin %s is of release 1, and would bring the queue back: upgrade every admin first", older)
	}
	return nil
}

func (a *Admin) beginRemoval(ctx context.Context, route subjects.Route, request *pb.RemoveRequest, t *tenure) (report *pb.Removal, err error) {
	t.removing.Lock()
	defer t.removing.Unlock()
	a.mu.Lock()
	lease, failure := a.roster.queues[route.Queue], t.failure
	mine := a.tenures[route.Queue] == t && lease.Instance == a.lease.Instance
	a.mu.Unlock()
	switch {
	case !mine:
		return nil, api.Errorf(api.ErrUnavailable, "the queue is changing owner")
	case storage.IsAbsent(failure):
		// That says nothing of the queue's files, and the next owner can count its jobs.
		return nil, api.Errorf(api.ErrUnavailable, "queue %s cannot be served at present: %v", route.Queue, failure)
	case failure != nil && !isPassing(failure):
		report = &pb.Removal{Name: route.Queue, InUse: true, Summary: "queue " + route.Queue + ", which cannot be read, with all that is in it"}
		if !request.Force && !request.DryRun {
			return nil, api.Errorf(api.ErrConflict, "queue %s cannot be read, and may have live jobs, so nothing was removed: repair it first, or use --force", route.Queue)
		}
	default:
		report, err = t.owner.Seal(ctx, route.Caller, request)
	}
	if request.DryRun || errors.Is(err, api.ErrConflict) {
		return report, err
	}
	// After any other error the owner may be sealed, so it must go too.
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		t.end()
	}()
	if err != nil {
		return nil, err
	}
	lease = lease.heldBy("", "")
	lease.RemovedBy, lease.Removal, report.UnderWay = route.Caller, report.Summary, true
	return report, a.markRemoved(ctx, lease)
}

// markRemoved goes on until it knows what came of the write, since one that lands late would take jobs that a new owner has acknowledged.
func (a *Admin) markRemoved(ctx context.Context, lease seenQueue) error {
	for {
		revision, err := a.leases.PutQueue(ctx, lease.QueueLease, lease.revision)
		if errors.Is(err, storage.ErrFenced) {
			var stored buckets.QueueLease
			if stored, revision, err = a.leases.Queue(ctx, lease.Queue); err == nil && revision == lease.revision {
				err = storage.ErrFenced
			} else if err == nil && revision != 0 && stored.RemovedBy == "" {
				return api.Errorf(api.ErrUnavailable, "the queue is changing owner")
			}
		}
		if err == nil {
			a.note(storage.LeaseChange{Queue: &lease.QueueLease, Revision: revision})
			return nil
		}
		if !wake.After(ctx, 100*time.Millisecond) {
			return err
		}
	}
}

// answerRemoving speaks for a queue whose lease is marked.
func (a *Admin) answerRemoving(route subjects.Route, msg *nats.Msg, lease buckets.QueueLease) {
	switch _, err := a.config.Owner.Tokens.Admit(route); {
	case err != nil:
		owner.Refuse(msg, err)
	case route.Verb == subjects.API && route.Name == api.RemoveQueue.Name:
		owner.Respond(msg, &pb.Removal{Name: route.Queue, Summary: lease.Removal, UnderWay: true}, nil)
	case isOldWorker(route, msg):
		owner.Refuse(msg, dismissed(route.Queue))
	default:
		owner.Refuse(msg, removing(route.Queue))
	}
}

// isOldWorker reports whether a message is from one that an owner has welcomed before.
func isOldWorker(route subjects.Route, msg *nats.Msg) bool {
	hello := &pb.Hello{}
	return route.Verb == subjects.Heartbeat || route.Verb == subjects.Hello && wire.Decode(msg.Data, hello) == nil && hello.Rejoin
}

// dismissed is of the kind that ends a worker, of any release.
func dismissed(queue string) error { return api.Errorf(api.ErrConflict, "queue %s was removed", queue) }

// dismissal keeps the workers of a removed queue from making it again.
func (a *Admin) dismissal(ctx context.Context, route subjects.Route, msg *nats.Msg) error {
	if !isOldWorker(route, msg) {
		return nil
	}
	stone, err := a.leases.Tombstone(ctx, route.Queue)
	if stone.Gone {
		return dismissed(route.Queue)
	}
	return err
}

// finishRemovals carries out what the leases ask, also if an earlier maker has died in the middle of that.
func (a *Admin) finishRemovals(ctx context.Context) {
	trouble := &wake.Complaint{Log: a.log, Message: "cannot remove a queue, and will keep trying"}
	a.atEachChange(ctx, func() {
		for _, lease := range a.dueRemovals() {
			err := a.config.Owner.Store.RemoveQueue(ctx, lease.Queue)
			if err != nil {
				trouble.Note(err)
				wake.After(ctx, restartPause)
			} else if revision, err := a.leases.QueueRevision(ctx, lease.Queue); err == nil && revision == 0 {
				a.note(storage.LeaseChange{GoneQueue: lease.Queue, Revision: lease.revision})
			}
		}
	})
}

func (a *Admin) dueRemovals() (due []seenQueue) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for name, lease := range a.roster.queues {
		if lease.RemovedBy != "" && a.tenures[name] == nil && a.isMaker() && a.inGoodStanding() {
			due = append(due, lease)
		}
	}
	return due
}

// recordRemovals has the default queue's owner make their events, if that is here.
func (a *Admin) recordRemovals(ctx context.Context) {
	recorded := map[uint64]bool{}
	a.atEachChange(ctx, func() {
		a.mu.Lock()
		t, stones := a.tenures[subjects.DefaultQueue], slices.Collect(maps.Values(a.roster.unrecorded))
		serving := t.serving()
		a.mu.Unlock()
		for _, stone := range stones {
			if !serving || !recorded[stone.Lease] && t.owner.RecordRemoval(ctx, stone.Caller, stone.Summary) != nil {
				continue
			}
			if !recorded[stone.Lease] {
				a.log.Info("removed "+stone.Summary, "by", stone.Caller)
			}
			recorded[stone.Lease], stone.Recorded = true, true
			if err := a.leases.PutTombstone(ctx, stone); err != nil {
				a.log.Debug("a removal will be marked later", "error", err)
			}
		}
	})
}

func (a *Admin) atEachChange(ctx context.Context, look func()) {
	for {
		changed := a.Changed()
		look()
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}
