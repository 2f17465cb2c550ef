package kv

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/wake"
)

// ErrFenced says that someone else has written where only one may.
var ErrFenced = errors.New("another admin has written since")

const retryPause = 100 * time.Millisecond

// A fencedLog is a stream with one writer. Each write expects the sequence of
// the one before, so after anyone else's write, none of this writer's can land.
// The expectation is on the stream, and not on a subject, which would count as
// sequence 0 once emptied.
type fencedLog struct {
	stream stream
	last   uint64
	// trouble hears why a write is taking more than one try.
	trouble func(error)
}

// claim makes this the writer, once allowed has approved of the log as it stood.
func (l *fencedLog) claim(ctx context.Context, subject string, marker []byte, allowed func() error) error {
	for {
		state, err := l.stream.state(ctx)
		if err != nil {
			return err
		}
		if err := allowed(); err != nil {
			return err
		}
		l.last = state.LastSeq
		if err := l.append(ctx, subject, nil, marker); !errors.Is(err, ErrFenced) {
			return err
		}
	}
}

// append tries until the write is stored, the writer is fenced, or ctx ends.
func (l *fencedLog) append(ctx context.Context, subject string, header nats.Header, data []byte) error {
	msg := &nats.Msg{Subject: subject, Data: data, Header: nats.Header{jetstream.ExpectedLastSeqHeader: {strconv.FormatUint(l.last, 10)}}}
	maps.Copy(msg.Header, header)
	for {
		sequence, err := l.stream.publish(ctx, msg)
		if hasCode(err, codeWrongSequence) {
			sequence, err = l.findOwn(ctx, msg)
		}
		if err == nil {
			l.last = sequence
		}
		if err == nil || errors.Is(err, ErrFenced) || IsGone(err) {
			return err
		}
		if l.trouble != nil && ctx.Err() == nil {
			l.trouble(err)
		}
		if !wake.After(ctx, retryPause) {
			return ctx.Err()
		}
	}
}

// findOwn settles whether what follows the last write is an earlier try at this
// one, whose acknowledgement was lost.
func (l *fencedLog) findOwn(ctx context.Context, msg *nats.Msg) (uint64, error) {
	found, err := l.stream.next(ctx, ">", l.last+1)
	if err != nil {
		return 0, err
	}
	if found == nil || found.Sequence != l.last+1 || found.Subject != msg.Subject || !bytes.Equal(found.Data, msg.Data) {
		return 0, ErrFenced
	}
	return found.Sequence, nil
}
