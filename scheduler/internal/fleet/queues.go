package fleet

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/scheduler/internal/owner"
	"github.com/muster/muster/scheduler/internal/ration"
	"github.com/muster/muster/subjects"
)

// ensureQueue reports whether the message's queue exists, or may soon. If not, it has answered the message.
func (a *Admin) ensureQueue(ctx context.Context, route subjects.Route, msg *nats.Msg) bool {
	a.mu.Lock()
	_, known := a.roster.queues[route.Queue]
	maker, complete := a.isMaker(), a.roster.complete
	a.mu.Unlock()
	if known || route.Queue == subjects.DefaultQueue || !complete {
		return true
	}
	grant, err := a.config.Owner.Tokens.Admit(route)
	if err != nil {
		owner.Refuse(msg, err)
		return false
	}
	if revision, err := a.leases.QueueRevision(ctx, route.Queue); err != nil || revision != 0 {
		return true
	}
	if err := a.dismissal(ctx, route, msg); err != nil {
		owner.Refuse(msg, err)
		return false
	}
	if owner.AnswerUnused(ctx, a.config.Owner, route, grant, msg, a.suggestQueue(route.Queue, grant)) {
		return false
	}
	if !maker {
		return true
	}
	if err := a.config.Owner.Gauge.Room(route.Caller, len(msg.Data)); err != nil {
		owner.Refuse(msg, fmt.Errorf("cannot make queue %s: %w", route.Queue, err))
		return false
	}
	// The making outlasts the message's hold, so that it is never left half done.
	_, err, _ = a.making.Do(route.Queue, func() (any, error) { return nil, a.makeQueue(context.WithoutCancel(ctx), route.Queue, route.Caller) })
	if err != nil {
		owner.Refuse(msg, err)
	}
	return err == nil
}

// suggestQueue names none to a caller that may not list them.
func (a *Admin) suggestQueue(name string, grant access.Grant) string {
	if !grant.Among(api.Viewers) {
		return ""
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return spelling.Suggest(name, maps.Keys(a.roster.queues))
}

// queueHolders counts the queues by who made them. It needs the lock.
func (a *Admin) queueHolders() *ration.Ledger {
	held := &ration.Ledger{}
	for _, queue := range a.roster.queues {
		held.Add(queue.CreatedBy, 1)
	}
	for name, caller := range a.begun {
		if _, counted := a.roster.queues[name]; !counted {
			held.Add(caller, 1)
		}
	}
	return held
}

// beginQueue takes a place under the limit.
func (a *Admin) beginQueue(name, caller string) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if held := a.queueHolders(); !held.Admits(ration.Count(limits.Queues), a.config.Owner.Callers(), caller, 1) {
		return api.Errorf(api.ErrFull, "there are %d queues, and the limit is %d: an operator can free one with `muster queue remove`", held.Total(), limits.Queues)
	}
	a.begun[name] = caller
	return nil
}

// makeQueue writes the lease only once the streams are there.
func (a *Admin) makeQueue(ctx context.Context, name, caller string) error {
	if err := a.beginQueue(name, caller); err != nil {
		return err
	}
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.begun, name)
	}()
	if _, err := a.config.Owner.Store.MakeQueue(ctx, name); err != nil {
		a.makingTrouble.Note(err)
		return cannotMake(name, err)
	}
	// If this fails, another admin was first, or the caller will ask again.
	lease := buckets.QueueLease{Queue: name, CreatedBy: caller}
	if revision, err := a.leases.PutQueue(ctx, lease, 0); err == nil {
		a.note(storage.LeaseChange{Queue: &lease, Revision: revision})
	}
	return nil
}

func cannotMake(queue string, err error) error {
	kind := api.ErrUnavailable
	if _, lasting := errors.AsType[storage.UnfitError](err); lasting {
		kind = api.ErrFull
	}
	return api.Errorf(kind, "cannot make queue %s: %v", queue, err)
}

// findQueues gives a lease to each queue that has stored anything, and notes any that the watch has missed.
// So a queue outlives any damage to the bucket of leases.
func (a *Admin) findQueues(ctx context.Context) error {
	names, err := a.config.Owner.Store.Queues(ctx)
	if err != nil {
		return err
	}
	for _, name := range names {
		a.mu.Lock()
		_, known := a.roster.queues[name]
		known = known || a.begun[name] != ""
		a.mu.Unlock()
		if known {
			continue
		}
		if removed, err := a.leases.IsRemoved(ctx, name); err != nil {
			return err
		} else if removed {
			continue
		}
		lease, revision, err := a.leases.Queue(ctx, name)
		if err == nil && revision == 0 {
			revision, err = a.leases.PutQueue(ctx, lease, 0)
		}
		if err != nil {
			return err
		}
		a.note(storage.LeaseChange{Queue: &lease, Revision: revision})
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.roster.complete = true
	a.stir()
	return nil
}
