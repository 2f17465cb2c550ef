package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/kv/buckets"
	"github.com/muster/muster/subjects"
)

// These start the names of a queue's streams.
const (
	journalPrefix     = "MUSTER_JOURNAL_"
	historyPrefix     = "MUSTER_HISTORY_"
	payloadsPrefix    = "MUSTER_PAYLOADS_"
	CompletionsPrefix = "MUSTER_COMPLETIONS_"
)

var viewPrefix = buckets.Stream(buckets.OfQueue(""))

// queuePrefixes are in the order that the streams are made. The journal is last, so a queue that has one has all.
var queuePrefixes = []string{historyPrefix, CompletionsPrefix, viewPrefix, journalPrefix}

// anyPrefix also has that of the stream which a queue gets only once it needs it.
var anyPrefix = append([]string{payloadsPrefix}, queuePrefixes...)

// StreamsOf names the streams that a queue may have.
func StreamsOf(queue string) (names []string) {
	for _, prefix := range anyPrefix {
		names = append(names, prefix+queue)
	}
	return names
}

// ownMark is in the metadata of Muster's streams, which may share an account with others.
const ownMark = "muster"

const (
	codeNoStorage jetstream.ErrorCode = 10047
	codeNoMemory  jetstream.ErrorCode = 10028
	codeNoPeers   jetstream.ErrorCode = 10005
)

// lastingRefusals are those that no wait will end: too many streams, subjects that another
// stream has, no room, a size that is missing or too large, and a number of replicas that is not allowed.
var lastingRefusals = []jetstream.ErrorCode{10027, 10065, codeNoStorage, codeNoMemory, codeAccountFull, 10113, 10122, 10120, 10074}

// A Queue is the streams of one queue.
type Queue struct {
	Journal     *Journal
	History     *History
	Completions *Completions
	View        *View
	Payloads    *Payloads

	name string
}

func (q *Queue) store() *Store { return q.Journal.log.stream.store }

func (s *Store) queueConfigs(name string) []jetstream.StreamConfig {
	names, view := subjects.Queue(name), bucketConfig(buckets.OfQueue(name))
	view.PersistMode, view.AllowAtomicPublish = jetstream.AsyncPersistMode, s.options.Replicas > 1
	return []jetstream.StreamConfig{
		{Name: historyPrefix + name, Subjects: []string{api.StoredSubject(names, "history.*")}},
		{Name: CompletionsPrefix + name, Subjects: []string{names.All(subjects.Complete)}},
		view,
		{Name: journalPrefix + name, Subjects: []string{api.StoredSubject(names, "journal")}},
	}
}

// OpenQueue makes a queue's streams, if they are missing. If it cannot make them all, it leaves none that it made.
func (s *Store) OpenQueue(ctx context.Context, name string) (*Queue, error) {
	configs := s.queueConfigs(name)
	opened, missing, err := s.findAll(ctx, configs)
	if err == nil && len(missing) > 0 {
		err = cmp.Or(s.followTombstone(ctx, name, configs), s.shape(ctx, configs))
	}
	for n := 0; err == nil && n < len(missing); n++ {
		if opened[missing[n]], err = s.create(ctx, configs[missing[n]]); err != nil && len(missing) == len(configs) {
			err = errors.Join(err, s.unmake(context.WithoutCancel(ctx), name))
		}
	}
	if err != nil {
		return nil, err
	}
	return s.queueOf(name, opened), nil
}

// findQueue makes nothing. It returns nil for a queue that never had its streams, and a *Damage for one that has lost any.
func (s *Store) findQueue(ctx context.Context, name string) (*Queue, error) {
	configs := s.queueConfigs(name)
	opened, missing, err := s.findAll(ctx, configs)
	if err != nil || len(missing) == 0 {
		return s.queueOf(name, opened), err
	}
	// Release 1 could leave a queue half made.
	if !slices.ContainsFunc(opened, func(st stream) bool { return st.handle != nil && everWritten(st.handle.CachedInfo()) }) {
		if reached, _, err := s.Leases.reached(ctx, name); reached == 0 {
			return nil, err
		}
	}
	return nil, &Damage{Queue: name, Stream: configs[missing[0]].Name, What: "everything is missing"}
}

func (s *Store) findAll(ctx context.Context, configs []jetstream.StreamConfig) (opened []stream, missing []int, err error) {
	opened = make([]stream, len(configs))
	for i, config := range configs {
		if opened[i], err = s.find(ctx, config.Name); errors.Is(err, jetstream.ErrStreamNotFound) {
			missing = append(missing, i)
		} else if err != nil {
			return opened, nil, err
		}
	}
	return opened, missing, nil
}

func (s *Store) queueOf(name string, opened []stream) *Queue {
	names := subjects.Queue(name)
	history, completions, view, journal := opened[0], opened[1], opened[2], opened[3]
	return &Queue{
		name:        name,
		Journal:     &Journal{log: fencedLog{stream: journal}, subject: api.StoredSubject(names, "journal"), witness: s.witnessOf(name)},
		History:     &History{log: fencedLog{stream: history}, names: names},
		Payloads:    &Payloads{store: s, queue: name},
		Completions: &Completions{stream: completions},
		View:        &View{stream: view, bucket: buckets.OfQueue(name)},
	}
}

// unmake removes the streams of a queue that has no journal, if nothing was ever written to them.
func (s *Store) unmake(ctx context.Context, name string) error {
	opened, _, err := s.findAll(ctx, s.queueConfigs(name))
	if err != nil || opened[len(opened)-1].handle != nil {
		return err
	}
	for _, st := range opened {
		if st.handle != nil && !everWritten(st.handle.CachedInfo()) {
			tryCtx, cancel := context.WithTimeout(ctx, requestTimeout)
			err = errors.Join(err, s.js.DeleteStream(tryCtx, st.name))
			cancel()
		}
	}
	return err
}

// Journals lists the queues that have one, whatever the leases say.
func (s *Store) Journals(ctx context.Context) (queues []string, err error) {
	ctx, cancel := link.Patiently(ctx, s.js.Conn(), requestTimeout)
	defer cancel()
	names := s.js.StreamNames(ctx, jetstream.WithStreamListSubject(api.StoredSubject(subjects.Any, "journal")))
	for name := range names.Name() {
		if queue, found := strings.CutPrefix(name, journalPrefix); found {
			queues = append(queues, queue)
		}
	}
	return queues, names.Err()
}

// Queues lists those that have a journal, and those of which only history or a witness is left.
func (s *Store) Queues(ctx context.Context) ([]string, error) {
	queues, err := s.Journals(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := link.Patiently(ctx, s.js.Conn(), 2*requestTimeout)
	defer cancel()
	histories := s.js.ListStreams(ctx, jetstream.WithStreamListSubject(api.StoredSubject(subjects.Any, "history.*")))
	for info := range histories.Info() {
		// An empty one is of a queue that is being made.
		if queue, found := strings.CutPrefix(info.Config.Name, historyPrefix); found && everWritten(info) {
			queues = append(queues, queue)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(append(queues, s.witnessed()...)))), histories.Err()
}

// streamNamed returns a stream on the connection that carries it, with no handle yet.
func (s *Store) streamNamed(name string) stream {
	st := stream{store: s, js: s.js, name: name}
	if strings.HasPrefix(name, historyPrefix) || strings.HasPrefix(name, viewPrefix) || strings.HasPrefix(name, payloadsPrefix) {
		st.js = s.bulk
	} else if name == buckets.Stream(buckets.Leases) {
		st.js = s.beats
	}
	return st
}

func (s *Store) find(ctx context.Context, name string) (stream, error) {
	st := s.streamNamed(name)
	ctx, cancel := st.try(ctx, 2*requestTimeout)
	defer cancel()
	found, err := st.js.Stream(ctx, name)
	if err != nil {
		return st, st.wrap(err)
	}
	st.handle = found
	return st, nil
}

func (s *Store) ensure(ctx context.Context, config jetstream.StreamConfig) (stream, error) {
	found, err := s.find(ctx, config.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) && !s.options.attached {
		return s.create(ctx, config)
	}
	return found, err
}

func (s *Store) create(ctx context.Context, config jetstream.StreamConfig) (stream, error) {
	config.Replicas, config.Metadata = s.options.Replicas, map[string]string{ownMark: "true"}
	if s.options.InMemory {
		config.Storage = jetstream.MemoryStorage
	}
	if s.options.InMemory || s.options.Replicas > 1 {
		config.PersistMode = jetstream.DefaultPersistMode
	}
	st := s.streamNamed(config.Name)
	tryCtx, cancel := st.try(ctx, 2*requestTimeout)
	defer cancel()
	made, err := st.js.CreateStream(tryCtx, config)
	switch {
	case errors.Is(err, jetstream.ErrStreamNameAlreadyInUse):
		// Another admin was first, and gave it another size.
		return s.find(ctx, config.Name)
	case hasCode(err, codeNoStorage, codeNoMemory) && config.Name == LogStream:
		return st, UnfitError("the NATS server has less room than --storage-limit: set that to what JetStream may store there")
	case hasCode(err, lastingRefusals...):
		return st, UnfitError(fmt.Sprintf("NATS refuses to make the stream %s: %v", config.Name, err))
	case hasCode(err, codeNoPeers):
		return st, fmt.Errorf("NATS needs %d nodes that are up and have room to make the stream %s: %w", max(config.Replicas, 1), config.Name, err)
	case err != nil:
		return st, fmt.Errorf("making the stream %s: %w", config.Name, explainSilence(st.js.Conn(), err))
	}
	st.handle = made
	return st, nil
}

// IsRefusal reports whether NATS has said that it will not make a stream.
func IsRefusal(err error) bool {
	_, unfit := errors.AsType[UnfitError](err)
	return unfit || hasCode(err, codeNoPeers)
}
