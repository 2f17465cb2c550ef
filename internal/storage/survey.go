package storage

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/wake"
)

// surveyRounds is how often in a row a replica must fall short, since a follower is always a moment behind.
const surveyRounds = 3

// Survey compares the replicas of a queue's journal and history on an outside NATS, gives notice of
// those that lack something, and reports whether any does. An embedded node checks its own.
func (q *Queue) Survey(ctx context.Context) (damaged bool, err error) {
	store := q.store()
	if store.options.Embedded || store.options.Replicas == 1 {
		return false, nil
	}
	store.surveying.Lock()
	defer store.surveying.Unlock()
	for _, s := range []stream{q.Journal.log.stream, q.History.log.stream} {
		lacks, surveyErr := s.survey(ctx)
		for replica, lacking := range lacks {
			if damaged = damaged || lacking; lacking {
				err = errors.Join(err, s.blame(ctx, replica, "it has fewer messages than another"))
			} else {
				err = errors.Join(err, store.Leases.closeNotice(ctx, s.name, replica))
			}
		}
		err = errors.Join(err, surveyErr)
	}
	return damaged, err
}

// survey says of each replica that is up to date whether it lacks messages.
func (s stream) survey(ctx context.Context) (map[string]bool, error) {
	lacks, err := s.compareReplicas(ctx)
	for round := 1; round < surveyRounds && err == nil && slices.Contains(slices.Collect(maps.Values(lacks)), true); round++ {
		if !wake.After(ctx, 5*retryPause) {
			return nil, ctx.Err()
		}
		earlier := lacks
		lacks, err = s.compareReplicas(ctx)
		maps.DeleteFunc(lacks, func(replica string, lacking bool) bool { return lacking && !earlier[replica] })
	}
	return lacks, err
}

func (s stream) compareReplicas(ctx context.Context) (map[string]bool, error) {
	before, err := s.info(ctx)
	if err != nil {
		return nil, err
	}
	was, counts, most := groupOf(before), map[string]uint64{}, uint64(0)
	for _, replica := range append(was.Followers, was.Leader) {
		if counts[replica], err = s.countOn(ctx, replica, was.Last); err != nil {
			return nil, s.wrap(err)
		}
		most = max(most, counts[replica])
	}
	after, err := s.info(ctx)
	is, lacks := groupOf(after), map[string]bool{}
	if err != nil || is.Leader != was.Leader {
		return nil, err
	}
	for replica, count := range counts {
		// What was trimmed meanwhile may be all the difference, which then proves nothing.
		if trimmed := is.Removed() - was.Removed(); !slices.Contains(is.Missing, replica) && (count == most || count+trimmed < most) {
			lacks[replica] = count < most
		}
	}
	return lacks, nil
}

// countOn has a replica read its messages, and send only their headers. Its own count would not do: it checks a file only when it reads it.
func (s stream) countOn(ctx context.Context, replica string, through uint64) (count uint64, err error) {
	r, err := s.consume(ctx, jetstream.ConsumerConfig{HeadersOnly: true}, func(on string) bool { return on == replica })
	if err != nil {
		return 0, err
	}
	defer r.close()
	for ; ; count++ {
		msg, err := r.next(ctx)
		// A consumer can get stuck at a message that it cannot read.
		if errors.Is(err, errCaughtUp) || errors.Is(err, context.DeadlineExceeded) || msg.sequence > through {
			return count, ctx.Err()
		}
		if err != nil {
			return count, err
		}
	}
}
