package kv

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	// partHeader is "2/3" on the second of a commit's three messages.
	partHeader = "Muster-Part"
	partSize   = 1<<20 - 4096
	// messageOverhead is about what JetStream stores beside a message's data.
	messageOverhead = 128
)

// ErrTrimmed says that a read of the journal must start again.
var ErrTrimmed = errors.New("the journal was trimmed while it was read")

// A Journal is the authority on a queue's live state. Only Size and Trim may be
// used beside its other methods.
type Journal struct {
	log     fencedLog
	subject string
	size    atomic.Int64
}

// Claim fences every earlier owner, and returns the new one's epoch. From then
// on, trouble hears why a commit is slow.
func (j *Journal) Claim(ctx context.Context, admin string, trouble func(error)) (uint64, error) {
	marker, err := wire.Binary.Encode(&pb.Claim{Admin: admin, Nonce: nuid.Next()})
	if err != nil {
		return 0, err
	}
	j.log.trouble = trouble
	err = j.log.claim(ctx, j.subject, marker, func() error { return nil })
	return j.log.last, err
}

// Load visits every whole commit before the claim, in order.
func (j *Journal) Load(ctx context.Context, visit func(*pb.Commit)) error {
	return j.read(ctx, j.log.last, func(commit *pb.Commit) error {
		visit(commit)
		return nil
	})
}

// peek visits every whole commit so far, with no claim.
func (j *Journal) peek(ctx context.Context, visit func(*pb.Commit) error) error {
	state, err := j.log.stream.state(ctx)
	if state.Msgs == 0 {
		return err
	}
	return j.read(ctx, state.LastSeq, visit)
}

func (j *Journal) read(ctx context.Context, through uint64, visit func(*pb.Commit) error) error {
	var previous uint64
	var parts []byte
	var wanted int
	err := j.log.stream.scan(ctx, "", 1, through, func(msg stored) error {
		if previous != 0 && msg.sequence != previous+1 {
			// What was read may have been superseded by what was skipped.
			return ErrTrimmed
		}
		previous = msg.sequence
		data := msg.Data()
		j.size.Add(int64(len(data) + messageOverhead))

		var part, of int
		if header := msg.Headers().Get(partHeader); header != "" {
			if _, err := fmt.Sscanf(header, "%d/%d", &part, &of); err != nil {
				return fmt.Errorf("message %d of the journal has the part %q: %w", msg.sequence, header, err)
			}
			if part == 1 {
				parts, wanted = nil, 1
			}
			// A part is alone if trimming took those before it.
			if part != wanted {
				return nil
			}
			if parts, wanted = append(parts, data...), wanted+1; part < of {
				return nil
			}
			data = parts
		}
		parts, wanted = nil, 0

		message, err := wire.DecodeFrame(data)
		if err != nil {
			return fmt.Errorf("message %d of the journal: %w", msg.sequence, err)
		}
		if commit, ok := message.(*pb.Commit); ok {
			return visit(commit)
		}
		return nil
	})
	if err == nil && previous != through {
		return ErrTrimmed
	}
	return err
}

// Append stores a commit, and returns its size. One that takes several messages
// counts only with its last.
func (j *Journal) Append(ctx context.Context, commit *pb.Commit) (size int, err error) {
	err = wire.Binary.Lend(commit, func(data []byte) error {
		size = len(data)
		return j.appendParts(ctx, data)
	})
	return size, err
}

func (j *Journal) appendParts(ctx context.Context, data []byte) error {
	parts := (len(data) + partSize - 1) / partSize
	for i := range parts {
		var header nats.Header
		if parts > 1 {
			header = nats.Header{partHeader: {fmt.Sprintf("%d/%d", i+1, parts)}}
		}
		if err := j.log.append(ctx, j.subject, header, data[i*partSize:min((i+1)*partSize, len(data))]); err != nil {
			return err
		}
	}
	j.size.Add(int64(len(data) + parts*messageOverhead))
	return nil
}

// A Mark is a place in the journal.
type Mark struct {
	sequence uint64
	size     int64
}

// End marks where the next commit will go.
func (j *Journal) End() Mark { return Mark{j.log.last + 1, j.size.Load()} }

// Size is about how many bytes the journal takes.
func (j *Journal) Size() int64 { return j.size.Load() }

// Trim removes all that came before a mark that was taken since the last Trim.
func (j *Journal) Trim(ctx context.Context, before Mark) error {
	err := j.log.stream.purge(ctx, "", before.sequence)
	if err == nil {
		j.size.Add(-before.size)
	}
	return err
}
