package kv

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"sync"

	"github.com/nats-io/nuid"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/syssubjects"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// HistoryBatch is where a batch is closed. Reading one job means reading its batch.
const HistoryBatch = 128 << 10

// Shelves are the two that finished jobs lie on.
var Shelves = []pb.Shelf{pb.Shelf_SHELF_DONE, pb.Shelf_SHELF_FAILED}

// History holds a queue's finished jobs and events. One goroutine appends, and any may read and trim.
type History struct {
	log   fencedLog
	names subjects.Queue

	mu    sync.Mutex
	index [pb.Shelf_SHELF_FAILED + 1][]batchPlace
}

type batchPlace struct{ firstPosition, sequence uint64 }

func (h *History) shelfSubject(shelf pb.Shelf) string {
	if shelf == pb.Shelf_SHELF_FAILED {
		return syssubjects.Stored(h.names, "history.failed")
	}
	return syssubjects.Stored(h.names, "history.done")
}

// Claim fences the writers of earlier epochs, and fails if a later one has claimed.
func (h *History) Claim(ctx context.Context, admin string, epoch uint64, trouble func(error)) error {
	subject := syssubjects.Stored(h.names, "history.claim")
	marker, err := wire.Binary.Encode(&pb.Claim{Admin: admin, Nonce: nuid.Next(), Epoch: epoch})
	if err != nil {
		return err
	}
	h.log.trouble = trouble
	err = h.log.claim(ctx, subject, marker, func() error {
		last := &pb.Claim{}
		if _, err := h.readLast(ctx, subject, last); err != nil {
			return err
		}
		if last.Epoch > epoch {
			return ErrFenced
		}
		return nil
	})
	if err != nil {
		return err
	}
	return h.log.stream.purge(ctx, subject, h.log.last)
}

// readLast leaves into as it is, and returns 0, if the subject is empty.
func (h *History) readLast(ctx context.Context, subject string, into proto.Message) (sequence uint64, err error) {
	msg, err := h.log.stream.lastOn(ctx, subject)
	if msg == nil {
		return 0, err
	}
	return msg.Sequence, h.log.stream.wrap(wire.Decode(msg.Data, into))
}

// Ends returns the last position on each shelf, and the last event if there is one.
func (h *History) Ends(ctx context.Context) (*pb.ShelfMarks, *pb.Event, error) {
	var ends [2]uint64
	for i, shelf := range Shelves {
		batch := &pb.JobBatch{}
		if _, err := h.readLast(ctx, h.shelfSubject(shelf), batch); err != nil {
			return nil, nil, err
		}
		ends[i] = max(batch.FirstPosition+uint64(len(batch.Jobs)), 1) - 1
	}
	events := &pb.EventBatch{}
	_, err := h.readLast(ctx, h.eventSubject(), events)
	return &pb.ShelfMarks{Done: ends[0], Failed: ends[1]}, lastEvent(events), err
}

// AppendJobs stores a batch that follows the last on its shelf.
func (h *History) AppendJobs(ctx context.Context, batch *pb.JobBatch) error {
	if err := h.append(ctx, h.shelfSubject(batch.Shelf), batch); err != nil {
		return err
	}
	h.remember(batch, h.log.last)
	return nil
}

func (h *History) append(ctx context.Context, subject string, batch proto.Message) error {
	return wire.Binary.Lend(batch, func(data []byte) error { return h.log.append(ctx, subject, nil, data) })
}

func (h *History) remember(batch *pb.JobBatch, sequence uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if index := h.index[batch.Shelf]; len(index) == 0 || index[len(index)-1].sequence < sequence {
		h.index[batch.Shelf] = append(index, batchPlace{batch.FirstPosition, sequence})
	}
}

// A ShelfItem is a finished job, or else the withdrawal of an earlier position.
type ShelfItem struct {
	Position  uint64
	Job       *pb.Job
	Withdrawn uint64
}

// Scan visits all that a shelf holds, in order. Jobs can be read only once their shelf has been scanned.
func (h *History) Scan(ctx context.Context, shelf pb.Shelf, visit func(ShelfItem) error) error {
	last, err := h.readLast(ctx, h.shelfSubject(shelf), &pb.JobBatch{})
	if last == 0 || err != nil {
		return err
	}
	return h.log.stream.scan(ctx, h.shelfSubject(shelf), 1, last, func(msg stored) error {
		batch := &pb.JobBatch{}
		if err := wire.Decode(msg.Data(), batch); err != nil {
			return fmt.Errorf("message %d of history: %w", msg.sequence, err)
		}
		h.remember(batch, msg.sequence)
		withdrawn := batch.Withdrawn
		for i, encoded := range batch.Jobs {
			item := ShelfItem{Position: batch.FirstPosition + uint64(i)}
			if len(encoded) == 0 && len(withdrawn) > 0 {
				item.Withdrawn, withdrawn = withdrawn[0], withdrawn[1:]
			} else if item.Job, err = decodeJob(encoded); err != nil {
				return fmt.Errorf("message %d of history: %w", msg.sequence, err)
			}
			if err := visit(item); err != nil {
				return err
			}
		}
		return nil
	})
}

func decodeJob(encoded []byte) (*pb.Job, error) {
	job := &pb.Job{}
	if err := proto.Unmarshal(encoded, job); err != nil {
		return nil, err
	}
	if job.Spec == nil || job.Status == nil {
		return nil, fmt.Errorf("a job's record of %d bytes is incomplete", len(encoded))
	}
	return job, nil
}

// batchOf returns the sequence of the batch that would hold a position, and its place in the index.
func (h *History) batchOf(shelf pb.Shelf, position uint64) (sequence uint64, at int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	index := h.index[shelf]
	if at = sort.Search(len(index), func(i int) bool { return index[i].firstPosition > position }) - 1; at < 0 {
		return 0, 0
	}
	return index[at].sequence, at
}

// TrimJobs removes the batches that end at or before a position. The last always
// stays, to say how far the shelf has come.
func (h *History) TrimJobs(ctx context.Context, shelf pb.Shelf, through uint64) error {
	sequence, at := h.batchOf(shelf, through+1)
	if at == 0 {
		return nil
	}
	if err := h.log.stream.purge(ctx, h.shelfSubject(shelf), sequence); err != nil {
		return err
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.index[shelf] = slices.Delete(h.index[shelf], 0, at)
	return nil
}

// A JobReader reads finished jobs for one request. It keeps the latest batches,
// since neighbours in a list tend to share them.
type JobReader struct {
	history *History
	batches map[uint64]*pb.JobBatch
}

// Reader returns a JobReader, which is for one goroutine.
func (h *History) Reader() *JobReader { return &JobReader{h, map[uint64]*pb.JobBatch{}} }

// Read returns the job at a position, or nil if it has been trimmed.
func (r *JobReader) Read(ctx context.Context, shelf pb.Shelf, position uint64) (job *pb.Job, err error) {
	sequence, _ := r.history.batchOf(shelf, position)
	batch := r.batches[sequence]
	if batch == nil {
		msg, err := r.history.log.stream.next(ctx, r.history.shelfSubject(shelf), sequence)
		if msg == nil {
			return nil, err
		}
		batch = &pb.JobBatch{}
		if err := wire.Decode(msg.Data, batch); err != nil {
			return nil, err
		}
		if len(r.batches) == 16 {
			clear(r.batches)
		}
		r.batches[sequence] = batch
	}
	if at := position - batch.FirstPosition; at < uint64(len(batch.Jobs)) {
		job, err = decodeJob(batch.Jobs[at])
	}
	return job, err
}
