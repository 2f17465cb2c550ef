package storage

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/kv/buckets"
	pb "github.com/muster/muster/proto/muster/v1"
)

var testOptions = Options{Replicas: 1, Limit: 64 << 20}

func connect(t *testing.T, jetStream bool) *nats.Conn {
	s := expect.Must(server.NewServer(&server.Options{DontListen: true, JetStream: jetStream, StoreDir: t.TempDir(), NoSigs: true}))
	s.Start()
	t.Cleanup(s.Shutdown)
	expect.Equal(t, s.ReadyForConnections(time.Minute), true)
	conn := expect.Must(nats.Connect("", nats.InProcessServer(s)))
	t.Cleanup(conn.Close)
	return conn
}

func newStore(t *testing.T) *Store {
	return expect.Must(Open(t.Context(), connect(t, true), testOptions))
}

// claim is a new owner of the queue.
func claim(t *testing.T, store *Store) *Queue {
	q := expect.Must(store.OpenQueue(t.Context(), "q"))
	expect.Must(q.claim(t.Context(), "admin", 0, nil, nil))
	return q
}

func commit(number uint64, size int) *pb.Commit {
	return &pb.Commit{Counters: &pb.Counters{Commit: number}, Specs: []*pb.JobSpec{{Payload: strings.Repeat("x", size)}}}
}

func loaded(t *testing.T, store *Store) string {
	var numbers []uint64
	journal := claim(t, store).Journal
	expect.Must(journal.read(t.Context(), journal.log.stream.scan(1, journal.log.last), func(c *pb.Commit) error {
		numbers = append(numbers, c.Counters.Commit)
		return nil
	}))
	return fmt.Sprint(numbers)
}

func TestDeposedOwnerCanWriteNowhereEvenOnceAllItWroteIsTrimmed(t *testing.T) {
	store, ctx := newStore(t), t.Context()
	old := claim(t, store)
	expect.Must(old.Journal.Append(ctx, commit(1, 0)))
	current := claim(t, store)
	expect.NoError(t, current.Journal.Trim(ctx, current.Journal.End()))

	_, err := old.Journal.Append(ctx, commit(2, 0))
	expect.Error(t, err, ErrFenced)
	expect.Error(t, old.History.AppendEvents(ctx, &pb.EventBatch{Events: []*pb.Event{{Number: 1}}}), ErrFenced)
	expect.Error(t, old.History.Claim(ctx, "admin", 1, nil), ErrFenced)
	expect.Error(t, old.View.Write(ctx, []Entry{{Key: "a", Value: []byte("1")}, {Key: "b", Value: []byte("2")}}), ErrFenced)
	expect.Equal(t, expect.Must(old.View.stream.lastOn(ctx, buckets.Subject("muster-q", "a"))), nil)
	expect.Error(t, old.View.Claim(ctx, "admin", 1), ErrFenced)
}

func TestWriteWhoseAcknowledgementWasLostCountsOnce(t *testing.T) {
	store := newStore(t)
	journal := claim(t, store).Journal
	expect.Must(journal.Append(t.Context(), commit(1, 0)))
	journal.log.last--
	expect.Must(journal.Append(t.Context(), commit(1, 0)))
	expect.Must(journal.Append(t.Context(), commit(2, 0)))
	expect.Equal(t, loaded(t, store), "[1 2]")
}

func TestLargeCommitCountsOnlyWhole(t *testing.T) {
	store, ctx := newStore(t), t.Context()
	journal := claim(t, store).Journal
	expect.Must(journal.Append(ctx, commit(1, 3<<20)))
	expect.Must(journal.Append(ctx, commit(2, 3<<20)))
	half := expect.Must(wire.Binary.Encode(commit(3, 100)))[:50]
	expect.NoError(t, journal.log.append(ctx, journal.subject, nats.Header{partHeader: {"1/2"}}, half))
	expect.Equal(t, loaded(t, store), "[1 2]")
	expect.NoError(t, journal.Trim(ctx, Mark{sequence: 3}))
	expect.Equal(t, loaded(t, store), "[2]")
}

func TestEventsAreFoundAndTrimmedAmongOtherMessages(t *testing.T) {
	history, ctx := claim(t, newStore(t)).History, t.Context()
	for n := uint64(1); n < 40; n += 2 {
		expect.NoError(t, history.AppendEvents(ctx, &pb.EventBatch{Events: []*pb.Event{{Number: n}, {Number: n + 1}}}))
		expect.NoError(t, history.AppendJobs(ctx, &pb.JobBatch{Shelf: pb.Shelf_SHELF_DONE, FirstPosition: n}))
	}
	for after := range uint64(41) {
		next := after + 1
		expect.NoError(t, history.Events(ctx, after, 40, func() *pb.Proof { return nil }, func(e *pb.Event) bool {
			expect.Equal(t, e.Number, next)
			next++
			return true
		}))
		expect.Equal(t, next, 41)
	}
	var forgotten []uint64
	forget := func(before uint64) error {
		expect.Equal(t, expect.Must(history.FirstEvent(ctx)) < before, true)
		forgotten = append(forgotten, before)
		return nil
	}
	expect.NoError(t, history.TrimEvents(ctx, func(e *pb.Event) bool { return e.Number > 21 }, forget))
	expect.Equal(t, expect.Must(history.FirstEvent(ctx)), 21)
	expect.NoError(t, history.TrimEvents(ctx, func(*pb.Event) bool { return false }, forget))
	expect.Equal(t, expect.Must(history.FirstEvent(ctx)), 39)
	expect.Equal(t, fmt.Sprint(forgotten), "[21 39]")
}

func TestNewerFormatAndMissingJetStreamAreRefused(t *testing.T) {
	store := newStore(t)
	revision := expect.Must(store.Leases.revision(t.Context(), buckets.FormatKey))
	expect.Must(put(t.Context(), store.Leases, buckets.FormatKey, formatRecord{Format: Format + 1}, revision))
	_, err := Open(t.Context(), store.js.Conn(), testOptions)
	expect.Error(t, err, nil, "use a newer muster")

	_, err = Open(t.Context(), connect(t, false), testOptions)
	expect.Error(t, err, nil, "no JetStream")
}

func TestHalfRestoredStoreIsNotExported(t *testing.T) {
	store, ctx := newStore(t), t.Context()
	importer := expect.Must(store.Import(ctx, Needs{Queues: map[string]QueueNeeds{"q": {}}}))
	expect.Error(t, store.Export(ctx, discard{}, false), nil, "half restored")
	expect.NoError(t, importer.Finish(ctx))
	expect.NoError(t, store.Export(ctx, discard{}, false))
}

type discard struct{}

func (discard) Write(*pb.BackupRecord) error { return nil }
func (discard) Keep() error                  { return nil }
func (discard) Drop() error                  { return nil }
func (discard) WentRound(string)             {}
func (discard) Lacks(string)                 {}
