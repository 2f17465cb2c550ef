package storage

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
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
	// expected is the last sequence that the server named, when it last refused a write.
	expected uint64
	// trouble hears why a write is taking more than one try.
	trouble func(error)
}

// claim makes this the writer, once allowed has approved of the log as it stood.
func (l *fencedLog) claim(ctx context.Context, subject string, marker []byte, allowed func(last uint64) error) error {
	var refused uint64
	for tried := false; ; tried = true {
		state, err := l.stream.state(ctx)
		if err != nil {
			return err
		}
		if err := allowed(state.LastSeq); err != nil {
			return err
		}
		if l.last = state.LastSeq; tried && l.last == refused {
			// A server that has cut a damaged file while it ran still expects the sequence that it had before.
			l.last = max(l.last, l.expected)
		}
		if refused, err = state.LastSeq, l.append(ctx, subject, nil, marker); !errors.Is(err, ErrFenced) {
			return err
		}
		if tried && !wake.After(ctx, retryPause) {
			return ctx.Err()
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
			text := err.Error()
			l.expected, _ = strconv.ParseUint(text[strings.LastIndexByte(text, ' ')+1:], 10, 64) // It is only a hint.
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

// largestBlock is the most that NATS keeps in one file.
const largestBlock = 8 << 20

func (s stream) canLeaveBlock() bool {
	size := s.handle.CachedInfo().Config.MaxBytes
	return s.keepsBadRecords() && (size <= 0 || size >= 3*largestBlock)
}

// leaveBlock has an outside NATS start a new file, by filling the present one with claims, so that a cut takes nothing new.
func (l *fencedLog) leaveBlock(ctx context.Context, subject string, epoch uint64) error {
	for written := 0; l.stream.canLeaveBlock() && written <= largestBlock; written += partSize {
		previous := l.last
		filler, err := wire.Binary.Encode(&pb.Claim{Nonce: nuid.Next() + strings.Repeat(" ", partSize), Epoch: epoch})
		if err == nil {
			err = l.append(ctx, subject, nil, filler)
		}
		if err == nil && epoch != 0 && written > 0 {
			// History has holes by design, and the journal must have none after its last commit.
			err = l.stream.remove(ctx, previous)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
