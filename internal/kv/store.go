// Package kv is all that Muster keeps in JetStream: each queue's journal,
// history, completions and view, and the leases and job logs that queues share.
package kv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/syssubjects"
	"github.com/muster/muster/subjects"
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
	// keepAll has a write fail when storage is full, and nothing be given up for it.
	keepAll bool
	// Bulk, if set, carries history and the view, so that commits and leases do not wait behind them.
	Bulk *nats.Conn
}

// A Store is Muster's part of a JetStream account.
type Store struct {
	Leases *Leases
	Logs   *Logs
	// ID differs between two stores, and so tells workers that epochs start afresh.
	ID string

	js, bulk jetstream.JetStream
	options  Options
	tries    tries
	relief   relief
	// allowance is the account's own limit, over all replicas, if it has one.
	allowance int64
}

// Open makes what is missing. It writes nothing to a store of a newer format.
func Open(ctx context.Context, conn *nats.Conn, options Options) (*Store, error) {
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(requestTimeout))
	if err != nil {
		return nil, err
	}
	bulk, err := jetstream.New(cmp.Or(options.Bulk, conn), jetstream.WithDefaultTimeout(requestTimeout))
	if err != nil {
		return nil, err
	}
	s := &Store{js: js, bulk: bulk, options: options}
	if err := s.checkServer(ctx); err != nil {
		return nil, err
	}
	if s.Leases, err = s.openLeases(ctx); err != nil {
		return nil, err
	}
	if s.ID, err = s.checkFormat(ctx); err != nil {
		return nil, err
	}
	if err := s.adoptShape(); err != nil {
		return nil, err
	}
	s.Logs, err = s.openLogs(ctx)
	return s, err
}

// adoptShape keeps all of a store's streams like its first.
func (s *Store) adoptShape() error {
	has := s.Leases.stream.handle.CachedInfo().Config
	if wanted := s.options.Replicas; wanted != 0 && wanted != has.Replicas {
		return UnfitError(fmt.Sprintf("this Muster was made with --replicas %d, not %d: to change that, restore a backup into a new one", has.Replicas, wanted))
	}
	if inMemory := has.Storage == jetstream.MemoryStorage; inMemory != s.options.InMemory {
		return UnfitError(fmt.Sprintf("this Muster was made with --in-memory=%t, so every admin needs that", inMemory))
	}
	s.options.Replicas = has.Replicas
	if s.allowance > 0 {
		s.options.Limit = min(s.options.Limit, s.allowance/int64(has.Replicas))
	}
	return nil
}

// MissingReplicas names the nodes that should have a copy, and are down or behind.
func (s *Store) MissingReplicas(ctx context.Context) (nodes []string, err error) {
	if s.options.Replicas == 1 {
		return nil, nil
	}
	streams := s.js.ListStreams(ctx)
	for info := range streams.Info() {
		if info.Config.Metadata[ownMark] == "" || info.Cluster == nil {
			continue
		}
		for _, peer := range info.Cluster.Replicas {
			// Current is no guide: it stays set for a node that has lost its disk, until a write comes.
			if peer.Offline || peer.Active == 0 || peer.Active > 3*time.Second || peer.Lag > 1000 {
				nodes = append(nodes, peer.Name)
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(nodes))), streams.Err()
}

// Replicas is how many copies the store keeps.
func (s *Store) Replicas() int { return s.options.Replicas }

// Limit is how many bytes the store may take.
func (s *Store) Limit() int64 { return s.options.Limit }

// Used is how many bytes one replica of everything takes.
func (s *Store) Used(ctx context.Context) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	var used int64
	streams := s.js.ListStreams(ctx)
	for info := range streams.Info() {
		if info.Config.Metadata[ownMark] != "" {
			used += int64(info.State.Bytes)
		}
	}
	return used, streams.Err()
}

// A Queue is the streams of one queue.
type Queue struct {
	Journal     *Journal
	History     *History
	Completions *Completions
	View        *View
}

// OpenQueue makes a queue's streams, if they are missing.
func (s *Store) OpenQueue(ctx context.Context, name string) (*Queue, error) {
	names := subjects.Queue(name)
	journal, err := s.ensure(ctx, jetstream.StreamConfig{Name: "MUSTER_JOURNAL_" + name, Subjects: []string{syssubjects.Stored(names, "journal")}})
	if err != nil {
		return nil, err
	}
	history, err := s.ensure(ctx, jetstream.StreamConfig{Name: "MUSTER_HISTORY_" + name, Subjects: []string{syssubjects.Stored(names, "history.*")}})
	if err != nil {
		return nil, err
	}
	completions, err := s.ensure(ctx, jetstream.StreamConfig{Name: "MUSTER_COMPLETIONS_" + name, Subjects: []string{names.All(subjects.Complete)}})
	if err != nil {
		return nil, err
	}
	view, err := s.openView(ctx, name)
	if err != nil {
		return nil, err
	}
	history.js, view.stream.js = s.bulk, s.bulk
	return &Queue{
		Journal:     &Journal{log: fencedLog{stream: journal}, subject: syssubjects.Stored(names, "journal")},
		History:     &History{log: fencedLog{stream: history}, names: names},
		Completions: &Completions{stream: completions},
		View:        view,
	}, nil
}

// ownMark is in the metadata of Muster's streams, which may share an account with others.
const ownMark = "muster"

func (s *Store) ensure(ctx context.Context, config jetstream.StreamConfig) (stream, error) {
	config.Replicas, config.Metadata = s.options.Replicas, map[string]string{ownMark: "true"}
	if s.options.InMemory {
		config.Storage = jetstream.MemoryStorage
	}
	if s.options.InMemory || s.options.Replicas > 1 {
		config.PersistMode = jetstream.DefaultPersistMode
	}
	ctx, cancel := context.WithTimeout(ctx, 2*requestTimeout)
	defer cancel()
	found, err := s.js.Stream(ctx, config.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		found, err = s.js.CreateStream(ctx, config)
	}
	if err != nil {
		return stream{}, fmt.Errorf("opening the stream %s: %w", config.Name, err)
	}
	return stream{js: s.js, handle: found, name: config.Name, tries: &s.tries, relieve: s.relieve}, nil
}

// bucketConfig keeps old values until a write rolls them up. JetStream does not
// record what a limit removes, so after a crash such a value can come back, if
// the marker that deleted its key has expired.
func bucketConfig(bucket string) jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name: "KV_" + bucket, Subjects: []string{keySubject(bucket, ">")}, MaxMsgsPerSubject: jetstream.KeyValueMaxHistory,
		Discard: jetstream.DiscardNew, AllowRollup: true, DenyDelete: true, AllowMsgTTL: true,
	}
}

func keySubject(bucket, key string) string { return "$KV." + bucket + "." + key }

// deletion is the header of a KV marker that expires, so that markers do not pile up.
func deletion() nats.Header {
	return nats.Header{"KV-Operation": {"PURGE"}, jetstream.MsgRollup: {jetstream.MsgRollupSubject}, jetstream.MsgTTLHeader: {"1m"}}
}
