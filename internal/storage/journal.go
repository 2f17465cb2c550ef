package storage

import (
	"context"
	"fmt"
	"strconv"
	"strings"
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

var errCut = fmt.Errorf("%w: NATS has just cut the journal", ErrSuspect)

// A Journal is the authority on a queue's live state. Only Size and Trim may be
// used beside its other methods.
type Journal struct {
	log     fencedLog
	subject string
	size    atomic.Int64
	witness *witness
}

func claimMarker(admin string, epoch uint64) ([]byte, error) {
	return wire.Binary.Encode(&pb.Claim{Admin: admin, Nonce: nuid.Next(), Epoch: epoch})
}

// Claim fences every earlier owner, and returns the new one's epoch. It fails if the journal
// ends before a sequence that it has reached. From then on, trouble hears why a commit is slow.
func (j *Journal) Claim(ctx context.Context, admin string, reached uint64, trouble func(error)) (uint64, error) {
	marker, err := claimMarker(admin, 0)
	if err != nil {
		return 0, err
	}
	j.log.trouble = trouble
	err = j.log.claim(ctx, j.subject, marker, func(last uint64) error {
		if last < reached {
			return errCut
		}
		return nil
	})
	return j.log.last, err
}

// read visits every whole commit in a scan. It reports whether a message is missing
// after the last: the commits' own numbers tell of any that is missing before.
func (j *Journal) read(ctx context.Context, scan *scan, visit func(*pb.Commit) error) (endLost bool, err error) {
	previous := j.log.stream.origin()
	var pieces assembly
	j.size.Store(0)
	err = scan.each(ctx, func(msg stored) error {
		if msg.sequence != previous+1 {
			endLost, pieces = true, assembly{}
		}
		previous = msg.sequence
		j.size.Add(int64(len(msg.data) + messageOverhead))
		data, whole := pieces.add(msg.header.Get(partHeader), msg.data)
		if !whole {
			return nil
		}
		message, err := wire.DecodeFrame(data)
		if commit, ok := message.(*pb.Commit); ok && commit.Counters != nil {
			endLost = false
			return visit(commit)
		}
		endLost = endLost || err != nil
		return nil
	})
	return endLost || previous != scan.through, err
}

// An assembly joins the messages of a large commit.
type assembly struct {
	data   []byte
	wanted int
}

func (a *assembly) add(header string, data []byte) (_ []byte, whole bool) {
	first, second, _ := strings.Cut(header, "/")
	part, _ := strconv.Atoi(first) // With no numbers, the data must be a whole frame.
	of, _ := strconv.Atoi(second)
	if part == 0 {
		*a = assembly{}
		return data, true
	}
	if part == 1 {
		*a = assembly{wanted: 1}
	}
	// A part is alone if trimming took those before it.
	if part != a.wanted {
		return nil, false
	}
	if a.data, a.wanted = append(a.data, data...), a.wanted+1; part < of {
		return nil, false
	}
	data, *a = a.data, assembly{}
	return data, true
}

// latest returns the counters of the newest commit, or nil.
func (j *Journal) latest(ctx context.Context) (counters *pb.Counters, err error) {
	for back := uint64(1); ; back *= 4 {
		state, err := j.log.stream.state(ctx)
		from := max(state.LastSeq+1, back) - back
		if err == nil {
			_, err = j.read(ctx, j.log.stream.scan(from, state.LastSeq), func(commit *pb.Commit) error {
				counters = commit.Counters
				return nil
			})
		}
		if counters != nil || err != nil || from <= state.FirstSeq {
			return counters, err
		}
	}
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
	j.witness.note(j.log.last)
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
