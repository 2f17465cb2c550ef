package storage

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/wake"
)

const (
	// Up to fewMessages are got one by one, which is cheaper than making a consumer.
	fewMessages = 16
	// A replica that has no more for lagPatience, while the leader has, is left for another.
	lagPatience = time.Second
	// After unreadableSteps messages in a row that cannot be read, a scan takes ever longer steps.
	unreadableSteps = 2048

	codeTooManyConsumers jetstream.ErrorCode = 10026
)

// A scan reads a range of a stream. It resumes where it was when a read fails, and
// gives up only after settlePatience with no progress. It gives what a replica has,
// which may not be all: its caller must prove that.
type scan struct {
	stream stream
	// subjects is nil for all.
	subjects      []string
	from, through uint64
	// shunned are replicas not to read, and replicas those that were read.
	shunned, replicas []string
	// leader is the name to put among those, if the scan reads the leader.
	leader string

	visited uint64

	reader *reader
	// lagging are replicas that were left. fromLeader is set if no consumer is to be used.
	lagging    []string
	fromLeader bool
	progressAt time.Time
	failures   int
}

func (s stream) scan(from, through uint64, subjects ...string) *scan {
	return &scan{stream: s, subjects: subjects, from: max(from, 1), through: through}
}

// scanAll visits the messages from a sequence through the present end of the stream.
func (s stream) scanAll(ctx context.Context, from uint64, visit func(stored) error) error {
	state, err := s.state(ctx)
	if state.Msgs == 0 {
		return err
	}
	return s.scan(max(from, state.FirstSeq), state.LastSeq).each(ctx, visit)
}

func (s *scan) each(ctx context.Context, visit func(stored) error) error {
	defer s.dropReader()
	s.fromLeader, s.progressAt = s.through < s.from+fewMessages && len(s.shunned) == 0, time.Now()
	for s.from <= s.through {
		msg, err := s.next(ctx)
		if errors.Is(err, errCaughtUp) || err == nil && msg.sequence > s.through {
			return nil
		}
		if err != nil {
			if err := s.afterFailure(ctx, err); err != nil {
				return err
			}
			continue
		}
		if len(s.subjects) == 0 || slices.Contains(s.subjects, msg.subject) {
			if err := visit(msg); err != nil {
				return err
			}
		}
		s.from, s.visited, s.progressAt, s.failures = msg.sequence+1, s.visited+1, time.Now(), 0
	}
	return nil
}

func (s *scan) dropReader() {
	if s.reader != nil {
		s.reader.close()
		s.reader = nil
	}
}

// afterFailure returns nil if the scan is to go on.
func (s *scan) afterFailure(ctx context.Context, err error) error {
	s.dropReader()
	if s.failures++; hasCode(err, codeTooManyConsumers) {
		s.fromLeader = true
		return nil
	}
	hopeless := errors.Is(err, errNoReplica) || errors.Is(err, jetstream.ErrStreamNotFound) || s.stream.js.Conn().IsClosed()
	if hopeless || time.Since(s.progressAt) > settlePatience && s.failures > 2 || !wake.After(ctx, retryPause) {
		return cmp.Or(ctx.Err(), s.stream.wrap(err))
	}
	return nil
}

func (s *scan) read(replica string) {
	if !slices.Contains(s.replicas, replica) {
		s.replicas = append(s.replicas, replica)
	}
}

func (s *scan) next(ctx context.Context) (msg stored, err error) {
	// A consumer can get stuck at a message that it cannot read.
	if s.fromLeader || s.failures == 2 && len(s.shunned) == 0 {
		if len(s.replicas) == 0 {
			s.read(s.leader)
		}
		return s.askLeader(ctx)
	}
	for {
		if s.reader == nil {
			s.reader, err = s.stream.consume(ctx, jetstream.ConsumerConfig{FilterSubjects: s.subjects, OptStartSeq: s.from}, func(replica string) bool {
				return !slices.Contains(s.shunned, replica) && !slices.Contains(s.lagging, replica)
			})
			if errors.Is(err, errNoReplica) && len(s.lagging) > 0 {
				s.lagging, err = nil, errors.New("the replicas that can be read are behind")
			}
			if err != nil {
				return msg, err
			}
			s.read(s.reader.replica)
		}
		if msg, err = s.reader.next(ctx); !errors.Is(err, errCaughtUp) {
			return msg, err
		}
		if msg, err = s.askLeader(ctx); err != nil || msg.sequence > s.through || !s.stream.replicated() {
			s.dropReader()
			return msg, err
		}
		if time.Since(s.progressAt) > lagPatience {
			s.lagging = append(s.lagging, s.reader.replica)
			s.dropReader()
		} else if !wake.After(ctx, 10*time.Millisecond) {
			return msg, ctx.Err()
		}
	}
}

// askLeader steps over messages that cannot be read, of which NATS says only that it has found none.
func (s *scan) askLeader(ctx context.Context) (stored, error) {
	for from, step := s.from, uint64(1); from <= s.through; from += step {
		msg, err := s.stream.next(ctx, ">", from)
		if err != nil {
			return stored{}, err
		}
		if msg != nil {
			return storedOf(msg), nil
		}
		if from == s.from {
			if state, err := s.stream.state(ctx); err != nil || state.Msgs == 0 || state.LastSeq < from {
				return stored{}, cmp.Or(err, errCaughtUp)
			}
		} else if from-s.from > unreadableSteps {
			step *= 2
		}
	}
	return stored{}, errCaughtUp
}

// follow visits the messages from a sequence on, until ctx ends, or reading or visit fails.
// It calls idle whenever none has come for a while.
func (s stream) follow(ctx context.Context, from uint64, visit func(stored) error, idle func() error) error {
	ctx, stop := s.store.tries.begin(ctx)
	defer stop()
	r, err := s.consume(ctx, jetstream.ConsumerConfig{OptStartSeq: from}, func(string) bool { return true })
	if err != nil {
		return s.wrap(err)
	}
	defer r.close()
	for r.endless = true; err == nil; {
		var msg stored
		switch msg, err = r.next(ctx); {
		case err == nil:
			err = visit(msg)
		case errors.Is(err, errCaughtUp):
			err = idle()
		default:
			err = s.wrap(err)
		}
	}
	return err
}
