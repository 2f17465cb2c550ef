// Package storage keeps Muster's state in JetStream: each queue's journal, history,
// completions and view, and the leases and job logs that queues share. The view and
// the leases are KV buckets, which kv/buckets names and package kv reads.
package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/kv/buckets"
)

// requestTimeout is for one try at JetStream.
const requestTimeout = 3 * time.Second

// Options say how streams are made.
type Options struct {
	// Replicas is 0 for as many as the store has, or one for a new store.
	Replicas int
	InMemory bool
	// Limit is how many bytes one replica of everything may take.
	Limit int64
	// Domain is JetStream's, if it has to be named.
	Domain string
	// Embedded is set if the servers are Muster's own.
	Embedded bool
	// WitnessDir, if set, is where this admin notes how far it has written each journal.
	WitnessDir string
	// Bulk, if set, carries history and the view, so that commits and leases do not wait behind them.
	Bulk *nats.Conn
	// Beats, if set, carries the leases, which on a slow link would wait too long behind commits.
	Beats *nats.Conn
	// attached is set for a tool: it makes none of the store's own streams, and gives up nothing when storage is full.
	attached bool
}

// A Store is Muster's part of a JetStream account.
type Store struct {
	Leases *Leases
	Logs   *Logs

	id              atomic.Pointer[string]
	format          atomic.Int64
	js, bulk, beats jetstream.JetStream
	options         Options
	account         jetstream.AccountLimits

	tries     tries
	relief    relief
	witnesses witnesses
	// suspects are the queues whose history must be read in full at their next load.
	suspects  sync.Map
	surveying sync.Mutex
}

func newJetStream(conn *nats.Conn, domain string) (jetstream.JetStream, error) {
	if domain != "" {
		return jetstream.NewWithDomain(conn, domain, jetstream.WithDefaultTimeout(requestTimeout))
	}
	return jetstream.New(conn, jetstream.WithDefaultTimeout(requestTimeout))
}

// Open makes what is missing. It writes nothing to a store of a newer format.
func Open(ctx context.Context, conn *nats.Conn, options Options) (_ *Store, err error) {
	s := &Store{options: options, witnesses: witnesses{of: map[string]*witness{}}}
	if s.js, err = newJetStream(conn, options.Domain); err != nil {
		return nil, err
	}
	if s.bulk, err = newJetStream(cmp.Or(options.Bulk, conn), options.Domain); err != nil {
		return nil, err
	}
	if s.beats, err = newJetStream(cmp.Or(options.Beats, conn), options.Domain); err != nil {
		return nil, err
	}
	account, err := s.checkServer(ctx)
	if err != nil {
		return nil, err
	}
	s.account, _ = limitsFor(account, options.Replicas)
	if s.Leases, err = s.openLeases(ctx); err != nil {
		return nil, err
	}
	if err := s.checkFormat(ctx); err != nil {
		return nil, err
	}
	if err := s.adoptShape(account); err != nil {
		return nil, err
	}
	if s.Logs, err = s.openLogs(ctx); err != nil {
		return nil, err
	}
	return s, s.Logs.check(ctx)
}

// Remake makes the store's own streams again if they are gone, as those in memory are when
// NATS restarts. Each queue's are made by its next owner.
func (s *Store) Remake(ctx context.Context) error {
	if _, err := s.openLeases(ctx); err != nil {
		return err
	}
	_, err := s.openLogs(ctx)
	return errors.Join(s.checkFormat(ctx), err)
}

// ID differs between two stores, and so tells workers that epochs start afresh.
func (s *Store) ID() string { return *s.id.Load() }

// limitsFor also returns how many times a byte counts against them.
func limitsFor(account *jetstream.AccountInfo, replicas int) (_ jetstream.AccountLimits, copies int64) {
	replicas = max(replicas, 1)
	if tier, tiered := account.Tiers[fmt.Sprint("R", replicas)]; tiered {
		return tier.Limits, 1
	}
	return account.Limits, int64(replicas)
}

// adoptShape keeps all of a store's streams like its first.
func (s *Store) adoptShape(account *jetstream.AccountInfo) error {
	has := s.Leases.stream.handle.CachedInfo().Config
	if wanted := s.options.Replicas; wanted != 0 && wanted != has.Replicas {
		return UnfitError(fmt.Sprintf("this Muster was made with --replicas %d, not %d: to change that, restore a backup into a new one", has.Replicas, wanted))
	}
	if inMemory := has.Storage == jetstream.MemoryStorage; inMemory != s.options.InMemory {
		return UnfitError(fmt.Sprintf("this Muster was made with --in-memory=%t, so every admin needs that", inMemory))
	}
	limits, copies := limitsFor(account, has.Replicas)
	s.account, s.options.Replicas = limits, has.Replicas
	allowance := limits.MaxStore
	if s.options.InMemory {
		allowance = limits.MaxMemory
	}
	if allowance > 0 {
		s.options.Limit = min(s.options.Limit, allowance/copies)
	}
	s.options.Limit = min(s.options.Limit, s.capped(s.options.Limit)*logShare)
	return nil
}

// Replicas is how many copies the store keeps.
func (s *Store) Replicas() int { return s.options.Replicas }

// Embedded reports whether the servers are Muster's own.
func (s *Store) Embedded() bool { return s.options.Embedded }

// Limit is how many bytes the store may take.
func (s *Store) Limit() int64 { return s.options.Limit }

// bucketConfig keeps old values until a write rolls them up. JetStream does not
// record what a limit removes, so after a crash such a value can come back, if
// the marker that deleted its key has expired.
func bucketConfig(bucket string) jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name: buckets.Stream(bucket), Subjects: []string{buckets.Subject(bucket, ">")}, MaxMsgsPerSubject: jetstream.KeyValueMaxHistory,
		Discard: jetstream.DiscardNew, AllowRollup: true, DenyDelete: true, AllowMsgTTL: true,
	}
}

// deletion is the header of a KV marker that expires, so that markers do not pile up.
func deletion() nats.Header {
	return nats.Header{"KV-Operation": {"PURGE"}, jetstream.MsgRollup: {jetstream.MsgRollupSubject}, jetstream.MsgTTLHeader: {"1m"}}
}
