package fleet

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/scheduler/internal/owner"
	"github.com/muster/muster/subjects"
)

// ensureQueue reports whether the message's queue exists, or may soon. If not, it has answered the message.
func (a *Admin) ensureQueue(ctx context.Context, route subjects.Route, msg *nats.Msg) bool {
	a.mu.Lock()
	_, known := a.roster.queues[route.Queue]
	count, hint := len(a.roster.queues), spelling.Suggest(route.Queue, maps.Keys(a.roster.queues))
	// One admin makes queues, so that none takes away another's streams.
	maker, complete := slices.Min(append(slices.Collect(maps.Keys(a.roster.admins)), a.lease.Instance)) == a.lease.Instance, a.roster.complete
	a.mu.Unlock()
	if known || route.Queue == subjects.DefaultQueue || !complete {
		return true
	}
	if _, err := a.config.Owner.Tokens.Admit(route); err != nil {
		owner.Refuse(msg, err)
		return false
	}
	switch revision, err := a.leases.QueueRevision(ctx, route.Queue); {
	case err != nil || revision != 0:
		return true
	case !owner.Creates(route):
		owner.AnswerUnused(route, msg, hint)
		return false
	case count >= limits.Queues:
		owner.Refuse(msg, api.Errorf(api.ErrFull, "there are %d queues, which is the limit", count))
		return false
	case !maker:
		return true
	}
	// The making outlasts the message's hold, so that it is never left half done.
	_, err, _ := a.making.Do(route.Queue, func() (any, error) { return nil, a.makeQueue(context.WithoutCancel(ctx), route.Queue) })
	if err != nil {
		owner.Refuse(msg, err)
	}
	return err == nil
}

// makeQueue writes the lease only once the streams are there.
func (a *Admin) makeQueue(ctx context.Context, name string) error {
	if reason := a.config.Owner.Gauge.Refusal(); reason != "" {
		return api.Errorf(api.ErrFull, "cannot make queue %s: %s", name, reason)
	}
	if _, err := a.config.Owner.Store.OpenQueue(ctx, name); err != nil {
		a.makingTrouble.Note(err)
		return cannotMake(name, err)
	}
	// If this fails, another admin was first, or the caller will ask again.
	_, _ = a.leases.PutQueue(ctx, buckets.QueueLease{Queue: name}, 0)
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
		a.mu.Unlock()
		if known {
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
