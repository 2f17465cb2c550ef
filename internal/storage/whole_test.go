package storage

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/tally"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

func take(t *testing.T, store *Store) (*Queue, Claim, error) {
	q := expect.Must(store.OpenQueue(t.Context(), "q"))
	claim, err := q.Take(t.Context(), "admin", Sink{}, nil, nil)
	return q, claim, err
}

// withHistory writes events, each in a batch of its own, that the journal no longer has.
func withHistory(t *testing.T, events uint64) (*Store, *Queue) {
	store := newStore(t)
	store.options.Embedded = true
	q := claim(t, store)
	expect.Must(q.Journal.Append(t.Context(), &pb.Commit{Counters: &pb.Counters{Commit: 9, Event: events, Proof: &pb.Proof{Base: 9, FirstEvent: 1}}}))
	for n := range events {
		expect.NoError(t, q.History.AppendEvents(t.Context(), &pb.EventBatch{Events: []*pb.Event{{Number: n + 1}}}))
	}
	return store, q
}

func TestAHoleInALongHistoryIsFoundWhileItIsServedAndThenStopsTheQueue(t *testing.T) {
	store, q := withHistory(t, manyBatches+1)
	expect.NoError(t, q.History.log.stream.remove(t.Context(), 501))
	q, claim, err := take(t, store)
	expect.NoError(t, err)
	kept := func() *pb.Proof { return claim.Proof }
	expect.Error(t, q.History.Events(t.Context(), 490, 510, kept, func(*pb.Event) bool { return true }), ErrSuspect)
	expect.Error(t, q.History.CheckEvents(t.Context(), claim), ErrSuspect)
	_, _, err = take(t, store)
	expect.Error(t, err, nil, "queue q is damaged: in the stream MUSTER_HISTORY_q, event 500 cannot be read")
}

func TestWhatReliefGivesUpIsNotTakenForDamage(t *testing.T) {
	store, q := withHistory(t, 40)
	expect.NoError(t, q.History.halve(t.Context(), tally.Events))
	_, claim, err := take(t, store)
	expect.NoError(t, err)
	expect.Equal(t, claim.Proof.FirstEvent, 21)
	expect.NoError(t, q.History.log.stream.purge(t.Context(), q.History.subjectOf(tally.Events), 23))
	_, _, err = take(t, store)
	expect.Error(t, err, nil, "event 21 cannot be read")
}

func TestResultsThatAreGoneAreReportedAndNotWaitedFor(t *testing.T) {
	completions := claim(t, newStore(t)).Completions
	for i := range 6 {
		expect.Must(completions.stream.js.Publish(t.Context(), "muster.q.complete.t.c.w", fmt.Append(nil, i+1)))
	}
	expect.NoError(t, errors.Join(completions.Trim(t.Context(), 2), completions.stream.remove(t.Context(), 4), completions.stream.remove(t.Context(), 6)))
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var seen string
	expect.Error(t, completions.Follow(ctx, 1, func(result Result) {
		if seen += fmt.Sprintf("%d=%s ", result.Sequence, result.Data); result.Sequence == 6 {
			stop()
		}
	}), context.Canceled)
	expect.Equal(t, seen, "2= 3=3 4= 5=5 6= ")
}

func FuzzSkimmingAgreesWithDecoding(f *testing.F) {
	f.Add(expect.Must(wire.Binary.Encode(&pb.EventBatch{Previous: []byte("x"), Events: []*pb.Event{{Number: 4}, {Number: 5, Job: "j"}, {Number: 6}}})), "1/2")
	f.Fuzz(func(t *testing.T, frame []byte, part string) {
		skimmed, batch := skimEvents(frame), &pb.EventBatch{}
		_, _ = new(assembly).add(part, frame)
		_ = decodeWitness(frame)
		if wire.Decode(frame, batch) != nil || len(batch.Events) == 0 {
			return
		}
		again := skimEvents(expect.Must(wire.Binary.Encode(batch)))
		if len(again.Events) != 2 || again.Events[0].Number != batch.Events[0].Number || again.Events[1].Number != lastEvent(batch).Number {
			t.Fatalf("%v was skimmed as %v, and at first as %v", batch, again, proto.Message(skimmed))
		}
	})
}
