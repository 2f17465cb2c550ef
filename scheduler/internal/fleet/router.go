package fleet

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/kv"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/syssubjects"
	"github.com/muster/muster/scheduler/internal/owner"
	"github.com/muster/muster/subjects"
)

// A message for a queue that has no owner is held for a moment, so that the
// first submit to a new queue works even from a caller that asks only once.
const (
	maxHeld = 256
	holdFor = 2 * time.Second
)

// listen takes the traffic of every queue, and leaves alone what is another admin's.
func (a *Admin) listen(ctx context.Context) (stop func(), err error) {
	var subscriptions []*nats.Subscription
	service, err := a.addService(ctx)
	if err != nil {
		return nil, err
	}
	stop = func() {
		// These fail only if the connection is closed, which ends them too.
		_ = service.Stop()
		for _, subscription := range subscriptions {
			_ = subscription.Unsubscribe()
		}
	}
	departures, err := a.config.Owner.Conn.Subscribe(syssubjects.Departures, func(*nats.Msg) { a.config.Owner.Store.Interrupt() })
	if subscriptions = append(subscriptions, departures); err != nil {
		stop()
		return nil, err
	}
	verbs := []subjects.Verb{subjects.Submit, subjects.API, subjects.Hello, subjects.Heartbeat, subjects.Proposals, subjects.Progress, subjects.Parent}
	for _, verb := range verbs {
		subscription, err := a.config.Owner.Conn.Subscribe(subjects.Queue(subjects.Any).All(verb), func(msg *nats.Msg) { a.route(ctx, msg) })
		if err != nil {
			stop()
			return nil, err
		}
		subscriptions = append(subscriptions, subscription)
	}
	return stop, nil
}

func (a *Admin) route(ctx context.Context, msg *nats.Msg) {
	route, err := subjects.Parse(msg.Subject)
	// Progress may ask for no reply. Anything else that has none could be a reply itself, which someone had sent here.
	if a.config.Owner.Tokens != nil && !access.SafeReply(msg.Reply) && (msg.Reply != "" || route.Verb != subjects.Progress) {
		return
	}
	if err != nil {
		owner.Refuse(msg, api.Invalid(err))
		return
	}
	if a.deliver(route, msg) {
		return
	}
	select {
	case a.held <- struct{}{}:
		go func() {
			defer func() { <-a.held }()
			a.hold(ctx, route, msg)
		}()
	default:
	}
}

// deliver reports whether a message has been dealt with, here or by another admin.
func (a *Admin) deliver(route subjects.Route, msg *nats.Msg) bool {
	a.mu.Lock()
	t, trusted := a.tenures[route.Queue], a.inGoodStanding()
	holder, held := a.roster.holder(route.Queue)
	elsewhere := held && holder.Instance != a.lease.Instance && (holder.Node == "" || holder.Node != a.config.Node)
	closed := a.roster.queues[route.Queue].Restoring
	var ending bool
	var failure error
	if t != nil {
		ending, failure = t.ending, t.failure
	}
	a.mu.Unlock()

	switch {
	case elsewhere:
		// An admin that is cut off cannot know that the other is still there.
		return trusted
	case closed:
		owner.Refuse(msg, restoring(route.Queue))
	case failure != nil && !errors.Is(failure, kv.ErrFenced):
		owner.Refuse(msg, api.Errorf(api.ErrUnavailable, "queue %s cannot be served at present: %v", route.Queue, failure))
	case t == nil || ending:
		return false
	case !trusted:
		// The queue may have a new owner by now, and what this one remembers may be stale.
		owner.Refuse(msg, a.cutOff())
	default:
		t.owner.Deliver(route, msg)
	}
	return true
}

func restoring(queue string) error {
	return api.Errorf(api.ErrUnavailable, "queue %s is being restored; if `muster restore` was interrupted, run it again", queue)
}

func (a *Admin) cutOff() error {
	return api.Errorf(api.ErrUnavailable, "admin %s cannot store anything at present, as when NATS has no quorum or no room", a.config.Owner.Admin)
}

func (a *Admin) hold(ctx context.Context, route subjects.Route, msg *nats.Msg) {
	ctx, cancel := context.WithTimeout(ctx, holdFor)
	defer cancel()
	if !a.ensureQueue(ctx, route, msg) {
		return
	}
	for {
		changed := a.Changed()
		if a.deliver(route, msg) {
			return
		}
		select {
		case <-changed:
		case <-ctx.Done():
			a.mu.Lock()
			trusted := a.inGoodStanding()
			a.mu.Unlock()
			// By now any owner that works has answered.
			if !trusted {
				owner.Refuse(msg, a.cutOff())
			}
			return
		}
	}
}

// ensureQueue reports whether the message's queue exists. If not, it has answered the message.
func (a *Admin) ensureQueue(ctx context.Context, route subjects.Route, msg *nats.Msg) bool {
	a.mu.Lock()
	_, known := a.roster.queues[route.Queue]
	count, hint := len(a.roster.queues), spelling.Suggest(route.Queue, maps.Keys(a.roster.queues))
	a.mu.Unlock()
	if known || route.Queue == subjects.DefaultQueue {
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
	}
	// If this fails, another admin was first, or the caller will ask again.
	_, _ = a.leases.PutQueue(ctx, kv.QueueLease{Queue: route.Queue}, 0)
	return true
}
