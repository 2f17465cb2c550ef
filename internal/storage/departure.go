package storage

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/kv/buckets"
)

// departureTry is short, since a request is lost if it meets a change of leader.
const departureTry = 150 * time.Millisecond

// tries are the writes and endless reads under way. Their callers repeat them if they fail.
type tries struct {
	mu      sync.Mutex
	cancels map[*context.CancelFunc]struct{}
}

func (t *tries) begin(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.cancels == nil {
		t.cancels = map[*context.CancelFunc]struct{}{}
	}
	t.cancels[&cancel] = struct{}{}
	return ctx, func() {
		cancel()
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.cancels, &cancel)
	}
}

// Interrupt has all that may be waiting on a node that has left try again now, and not at its timeout.
func (s *Store) Interrupt() {
	s.tries.mu.Lock()
	defer s.tries.mu.Unlock()
	for cancel := range s.tries.cancels {
		(*cancel)()
	}
}

// Depart removes an admin's lease through another node, once its own has stopped.
// Its successors then begin on a cluster that has already settled.
func Depart(ctx context.Context, conn *nats.Conn, instance string) error {
	js, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	if err := conn.Publish(api.DeparturesSubject, nil); err != nil {
		return err
	}
	leases := stream{store: &Store{}, js: js, name: buckets.Stream(buckets.Leases)}
	for {
		tryCtx, cancel := context.WithTimeout(ctx, departureTry)
		_, err := leases.publish(tryCtx, &nats.Msg{Subject: buckets.Subject(buckets.Leases, buckets.Admin.Key(instance)), Header: deletion()})
		if cancel(); err == nil || !wake.After(ctx, 10*time.Millisecond) {
			return err
		}
	}
}
