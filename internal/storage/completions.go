package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// Completions holds what workers have finished, until the journal has it. It
// takes results whether or not an admin is running.
type Completions struct{ stream stream }

// Last returns the sequence of the latest message.
func (c *Completions) Last(ctx context.Context) (uint64, error) {
	state, err := c.stream.state(ctx)
	return state.LastSeq, err
}

// Origin is the sequence before the very first.
func (c *Completions) Origin() uint64 { return c.stream.origin() }

// A Result is a message of the stream. One with no subject stands for those that are lost, through its sequence.
type Result struct {
	Sequence uint64
	Subject  string
	Data     []byte
}

// Follow visits each message after a sequence, until ctx ends or reading fails.
func (c *Completions) Follow(ctx context.Context, after uint64, visit func(Result)) error {
	take := func(msg stored) error { //nolint:unparam // It is a visitor.
		if msg.sequence > after {
			after = msg.sequence
			visit(Result{msg.sequence, msg.subject, msg.data})
		}
		return nil
	}
	fetchThrough := func(through uint64) error {
		if through <= after {
			return nil
		}
		_, err := c.read(ctx, after, through, take)
		return err
	}
	return c.stream.follow(ctx, after+1, func(msg stored) error {
		if err := fetchThrough(msg.sequence - 1); err != nil {
			return err
		}
		return take(msg)
	}, func() error {
		last, err := c.Last(ctx)
		if err != nil {
			return err
		}
		return fetchThrough(last)
	})
}

// read visits the messages after one sequence and through another, from whichever replica
// has each. For those that none has, it visits one with no subject. It returns their number.
func (c *Completions) read(ctx context.Context, after, through uint64, visit func(stored) error) (lost uint64, err error) {
	var shunned []string
	for after = max(after, c.Origin()); after < through; {
		scan, next := c.stream.scan(after+1, through), through+1
		scan.shunned = shunned
		err := scan.each(ctx, func(msg stored) error {
			if msg.sequence > after+1 {
				next = msg.sequence
				return errCaughtUp
			}
			after, shunned = msg.sequence, nil
			return visit(msg)
		})
		if err != nil && !errors.Is(err, errCaughtUp) && !errors.Is(err, errNoReplica) {
			return lost, err
		}
		if after == through {
			break
		}
		if c.stream.replicated() && len(shunned) <= c.stream.store.options.Replicas && len(scan.replicas) > 0 && !slices.Contains(shunned, scan.replicas[0]) {
			shunned = append(shunned, scan.replicas[0])
			continue
		}
		if errors.Is(err, errNoReplica) {
			// Only a replica that was read can say where its messages go on.
			if next, err = c.nextAfter(ctx, after, through); err != nil {
				return lost, err
			}
		}
		lost, after, shunned = lost+next-1-after, next-1, nil
		if err := visit(stored{sequence: after}); err != nil {
			return lost, err
		}
	}
	return lost, nil
}

func (c *Completions) nextAfter(ctx context.Context, after, through uint64) (uint64, error) {
	msg, err := c.stream.scan(after+2, through).askLeader(ctx)
	if errors.Is(err, errCaughtUp) {
		return through + 1, nil
	}
	return min(msg.sequence, through+1), err
}

// Report gives notice that results are lost.
func (c *Completions) Report(ctx context.Context, what string) error {
	return c.stream.tell(ctx, fmt.Sprintf("%s, so the jobs whose results they held run again", what))
}

// Trim removes the messages through a sequence.
func (c *Completions) Trim(ctx context.Context, through uint64) error {
	return c.stream.purge(ctx, "", through+1)
}
