package fleet

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/storage"
	pb "github.com/muster/muster/proto/muster/v1"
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
	departures, err := a.config.Owner.Conn.Subscribe(api.DeparturesSubject, func(*nats.Msg) { a.config.Owner.Store.Interrupt() })
	if subscriptions = append(subscriptions, departures); err != nil {
		stop()
		return nil, err
	}
	verbs := []subjects.Verb{subjects.Submit, subjects.API, subjects.Hello, subjects.Heartbeat, subjects.Proposals, subjects.Progress, subjects.Parent}
	for _, verb := range verbs {
		subscription, err := a.config.Owner.Conn.Subscribe(subjects.Queue(subjects.Any).All(verb), a.intake(ctx, verb))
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
	if a.deliver(ctx, route, msg) {
		return
	}
	if a.held.Enter(route.Caller, 1) {
		go func() {
			defer a.held.Leave(route.Caller, 1)
			a.hold(ctx, route, msg)
		}()
	}
}

// deliver reports whether a message has been dealt with, here or by another admin.
func (a *Admin) deliver(ctx context.Context, route subjects.Route, msg *nats.Msg) bool {
	a.mu.Lock()
	t, trusted := a.tenures[route.Queue], a.inGoodStanding()
	holder, held := a.roster.holder(route.Queue)
	elsewhere := held && holder.Instance != a.lease.Instance && (holder.Node == "" || holder.Node != a.config.Node)
	lease := a.roster.queues[route.Queue]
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
	case lease.Restoring:
		owner.Refuse(msg, restoring(route.Queue))
	case lease.RemovedBy != "":
		a.answerRemoving(route, msg, lease.QueueLease)
	case t != nil && route.Verb == subjects.API && route.Name == api.RemoveQueue.Name:
		go a.answerRemoval(ctx, route, msg, t)
	case t != nil && route.Verb == subjects.API && route.Name == api.RepairQueue.Name:
		go a.answerRepair(ctx, route, msg)
	case failure != nil && !isPassing(failure):
		a.answerFailed(route, msg, failure)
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

// answerFailed speaks for an owner that cannot serve.
func (a *Admin) answerFailed(route subjects.Route, msg *nats.Msg, failure error) {
	info := &pb.QueueInfo{Name: route.Queue, State: api.QueueUnavailable, Problem: fmt.Sprintf("queue %s cannot be served at present: %v", route.Queue, failure)}
	if damage, damaged := errors.AsType[*storage.Damage](failure); damaged {
		info.State, info.Problem = api.QueueDamaged, advice(damage)
	}
	switch _, err := a.config.Owner.Tokens.Admit(route); {
	case err != nil:
		owner.Refuse(msg, err)
	case msg.Header.Get(forStatus) != "":
		owner.Respond(msg, info, nil)
	default:
		// Workers wait out an error of this kind, and keep their jobs.
		refusal := api.Errorf(api.ErrUnavailable, "%s", info.Problem)
		refusal.Lasting = info.State == api.QueueDamaged
		owner.Refuse(msg, refusal)
	}
}

func restoring(queue string) error {
	return api.Errorf(api.ErrUnavailable, "queue %s is being restored; if `muster restore` was interrupted, run it again", queue)
}

func (a *Admin) cutOff() error {
	return api.Errorf(api.ErrUnavailable, "admin %s cannot store anything at present, as when NATS has no quorum or no room", a.config.Owner.Admin)
}

func (a *Admin) hold(ctx context.Context, route subjects.Route, msg *nats.Msg) {
	holdCtx, cancel := context.WithTimeout(ctx, holdFor)
	defer cancel()
	if !a.ensureQueue(holdCtx, route, msg) {
		return
	}
	for {
		changed := a.Changed()
		if a.deliver(ctx, route, msg) {
			return
		}
		select {
		case <-changed:
		case <-holdCtx.Done():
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
