package storage

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/tally"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	codeServerFull  jetstream.ErrorCode = 10023
	codeAccountFull jetstream.ErrorCode = 10002

	reliefGap = time.Second
	// Events and failed jobs go only if room is still short after this many rounds in a row.
	gentleRounds = 3
)

// Owners shed history long before storage is full, but that takes writes. Should
// it fill all the same, as it can while owners keep dying, not even a lease can
// be written. Relief then makes room by purging alone, and needs no owner.
type relief struct {
	mu     sync.Mutex
	at     time.Time
	rounds int
}

// relieve follows a write that was refused for lack of room.
func (s *Store) relieve(ctx context.Context) error {
	r := &s.relief
	if s.options.attached || s.Leases == nil || !r.mu.TryLock() {
		return nil
	}
	defer r.mu.Unlock()
	if time.Since(r.at) < reliefGap {
		return nil
	}
	if r.rounds++; time.Since(r.at) > 5*reliefGap {
		r.rounds = 1
	}
	defer func() { r.at = time.Now() }()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), purgeTimeout)
	defer cancel()

	// If others have filled a shared server, giving up history would not end it.
	if used, err := s.Usage(ctx); err != nil || used.Bytes < s.Limit()/4*3 || s.Logs == nil {
		return err
	}
	parts := []pb.Shelf{tally.Done}
	if r.rounds > gentleRounds {
		parts = tally.Parts
	}
	queues, err := s.Journals(ctx)
	for _, name := range queues {
		q, findErr := s.findQueue(ctx, name)
		if err = errors.Join(err, findErr); q == nil || findErr != nil {
			continue
		}
		for _, part := range parts {
			err = errors.Join(err, q.History.halve(ctx, part))
		}
		// This fences any owner, which then loads what is left, and rebuilds the view.
		err = errors.Join(err, q.View.stream.empty(ctx))
	}
	middle, middleErr := s.Logs.stream.middle(ctx, ">")
	if middle != nil {
		middleErr = s.Logs.stream.purge(ctx, "", middle.Sequence)
	}
	return errors.Join(err, middleErr)
}

// middle returns the message from which about the newer half of a subject starts, or nil.
func (s stream) middle(ctx context.Context, subject string) (*jetstream.RawStreamMsg, error) {
	first, err := s.next(ctx, subject, 1)
	if first == nil {
		return nil, err
	}
	last, err := s.lastOn(ctx, subject)
	if last == nil {
		return nil, err
	}
	return s.next(ctx, subject, (first.Sequence+last.Sequence+1)/2)
}

// shedKeys are in the stream's metadata, which can be written when no message can.
var shedKeys = [len(tally.Marks{})]string{"muster_shed_events", "muster_shed_done", "muster_shed_failed"}

// shed returns how much of each part relief has given up.
func (h *History) shed(ctx context.Context) (marks tally.Marks, err error) {
	info, err := h.log.stream.info(ctx)
	for part, key := range shedKeys {
		marks[part], _ = strconv.ParseUint(info.Config.Metadata[key], 10, 64) // With none, it has given up nothing.
	}
	return marks, err
}

// halve purges about the older half of a part. It says so first, so that no reader takes that for damage.
func (h *History) halve(ctx context.Context, part pb.Shelf) error {
	s := h.log.stream
	middle, err := s.middle(ctx, h.subjectOf(part))
	if middle == nil {
		return err
	}
	jobs, events := &pb.JobBatch{}, skimEvents(middle.Data).Events
	first := uint64(0)
	if part == tally.Events && len(events) > 0 {
		first = events[0].Number
	} else if decodeStored(middle.Data, jobs) == nil {
		first = jobs.FirstPosition
	}
	info, err := s.info(ctx)
	if err != nil || first <= 1 {
		return err
	}
	info.Config.Metadata[shedKeys[part]] = strconv.FormatUint(first-1, 10)
	if _, err := s.js.UpdateStream(ctx, info.Config); err != nil {
		return s.wrap(err)
	}
	return s.purge(ctx, h.subjectOf(part), middle.Sequence)
}
