package storage

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/wake"
)

// settlePatience is how long a cluster that has only now been started may take to elect its leaders.
const settlePatience = 30 * time.Second

// Attach opens a store that an admin has made, as it is. It waits for one that is being made.
func Attach(ctx context.Context, conn *nats.Conn, domain string) (store *Store, err error) {
	err = untilSettled(ctx, conn, func() error {
		store, err = attach(ctx, conn, domain)
		return err
	})
	return store, err
}

func attach(ctx context.Context, conn *nats.Conn, domain string) (*Store, error) {
	js, err := newJetStream(conn, domain)
	if err != nil {
		return nil, err
	}
	logs, err := js.Stream(ctx, LogStream)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, errors.New("no admin has become ready on this NATS: start one, and for a new cluster all its nodes")
	}
	if err != nil {
		return nil, fmt.Errorf("no answer from JetStream, as when NATS has no quorum, or a leaf node needs --nats-domain: %w", err)
	}
	config := logs.CachedInfo().Config
	return Open(ctx, conn, Options{InMemory: config.Storage == jetstream.MemoryStorage, Limit: config.MaxBytes * logShare, Domain: domain, attached: true})
}

// untilSettled repeats a step, since JetStream drops requests while a stream has no leader.
func untilSettled(ctx context.Context, conn *nats.Conn, step func() error) error {
	for until := time.Now().Add(settlePatience); ; {
		err := step()
		_, unfit := errors.AsType[UnfitError](err)
		_, damaged := errors.AsType[*Damage](err)
		forbidden := errors.Is(conn.LastError(), nats.ErrPermissionViolation)
		if err == nil || unfit || damaged || forbidden || time.Now().After(until) || !wake.After(ctx, 250*time.Millisecond) {
			return err
		}
	}
}

// untilReachable repeats a long step a few times, if a request in it got no answer.
func untilReachable(ctx context.Context, conn *nats.Conn, step func() error) error {
	for failures := 0; ; failures++ {
		err := step()
		passing := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, nats.ErrNoResponders) || errors.Is(err, nats.ErrReconnectBufExceeded) || hasCode(err, codeUnavailable)
		if !passing || errors.Is(conn.LastError(), nats.ErrPermissionViolation) || failures == exportTries || !wake.After(ctx, time.Second) {
			return err
		}
	}
}
