package kv

import "context"

// Completions holds what workers have finished, until the journal has it. It
// takes results whether or not an admin is running.
type Completions struct{ stream stream }

// Last returns the sequence of the latest message.
func (c *Completions) Last(ctx context.Context) (uint64, error) {
	state, err := c.stream.state(ctx)
	return state.LastSeq, err
}

// Newest is Last, but 0 if the stream is empty: then there is nothing left to read.
func (c *Completions) Newest(ctx context.Context) (uint64, error) {
	state, err := c.stream.state(ctx)
	if state.Msgs == 0 {
		return 0, err
	}
	return state.LastSeq, nil
}

// Follow visits each message after a sequence, until ctx ends or reading fails.
func (c *Completions) Follow(ctx context.Context, after uint64, visit func(sequence uint64, subject string, data []byte)) error {
	return c.stream.follow(ctx, "", after+1, true, func(msg stored) (bool, error) {
		visit(msg.sequence, msg.Subject(), msg.Data())
		return true, nil
	})
}

// Trim removes the messages through a sequence.
func (c *Completions) Trim(ctx context.Context, through uint64) error {
	return c.stream.purge(ctx, "", through+1)
}
