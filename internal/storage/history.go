package storage

import (
	"context"
	"errors"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/tally"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// HistoryBatch is where a batch is closed. Reading one job means reading its batch.
const HistoryBatch = 128 << 10

// Shelves are the two that finished jobs lie on.
var Shelves = []pb.Shelf{pb.Shelf_SHELF_DONE, pb.Shelf_SHELF_FAILED}

// History holds a queue's finished jobs and events. One goroutine appends, one trims, and any may read.
type History struct {
	log   fencedLog
	names subjects.Queue

	mu    sync.Mutex
	index [pb.Shelf_SHELF_FAILED + 1][]batchPlace
	// untrimmed is set for a shelf whose last purge failed.
	untrimmed [pb.Shelf_SHELF_FAILED + 1]bool
	// packs is set once batches are compressed, in packed.
	packs  bool
	packed []byte
	// eventsChecked is set once every event has been seen to be there.
	eventsChecked atomic.Bool
}

type batchPlace struct{ firstPosition, sequence uint64 }

// errGarbled is for a message that NATS has kept, and that is not what it should be.
var errGarbled = errors.New("a batch of history cannot be decoded")

func (h *History) subjectOf(part pb.Shelf) string {
	switch part {
	case tally.Events:
		return api.StoredSubject(h.names, "history.events")
	case tally.Failed:
		return api.StoredSubject(h.names, "history.failed")
	}
	return api.StoredSubject(h.names, "history.done")
}

func (h *History) claimSubject() string { return api.StoredSubject(h.names, "history.claim") }

func shelfOf(batch *pb.JobBatch) pb.Shelf { return tally.PartOf(batch.Shelf) }

// Claim fences the writers of earlier epochs, and fails if a later one has claimed.
func (h *History) Claim(ctx context.Context, admin string, epoch uint64, trouble func(error)) error {
	subject := h.claimSubject()
	marker, err := claimMarker(admin, epoch)
	if err != nil {
		return err
	}
	h.log.trouble = trouble
	return h.log.claim(ctx, subject, marker, func(uint64) error {
		last := &pb.Claim{}
		if _, err := h.readLast(ctx, subject, last); err != nil {
			return err
		}
		if last.Epoch > epoch {
			return ErrFenced
		}
		return nil
	})
}

// settleClaim removes the earlier claims, once history has been read.
func (h *History) settleClaim(ctx context.Context, epoch uint64, hasBadRecord bool) error {
	s := h.log.stream
	if hasBadRecord && s.keepsBadRecords() {
		if err := errors.Join(h.log.leaveBlock(ctx, h.claimSubject(), epoch), s.warnOfCut(ctx)); err != nil || !s.canLeaveBlock() {
			// If a purge leaves a bad record at the start of the file being written, NATS loses sight of that file at the next write.
			return err
		}
	}
	return s.purge(ctx, h.claimSubject(), h.log.last)
}

// readLast leaves into empty, and returns 0, if the subject has no last message that can be read.
func (h *History) readLast(ctx context.Context, subject string, into proto.Message) (sequence uint64, err error) {
	msg, err := h.log.stream.lastOn(ctx, subject)
	if msg == nil || decodeStored(msg.Data, into) != nil {
		proto.Reset(into)
		return 0, err
	}
	return msg.Sequence, nil
}

// ends returns how far each part has come on the leader, and the hash of the last event.
func (h *History) ends(ctx context.Context) (ends tally.Marks, head []byte, err error) {
	for _, shelf := range Shelves {
		batch := &pb.JobBatch{}
		if _, err := h.readLast(ctx, h.subjectOf(shelf), batch); err != nil {
			return ends, nil, err
		}
		ends[shelf] = max(batch.FirstPosition+uint64(len(batch.Jobs)), 1) - 1
	}
	events := &pb.EventBatch{}
	_, err = h.readLast(ctx, h.subjectOf(tally.Events), events)
	ends[tally.Events] = lastEvent(events).GetNumber()
	return ends, lastEvent(events).GetHash(), err
}

// AppendJobs stores a batch that follows the last on its shelf.
func (h *History) AppendJobs(ctx context.Context, batch *pb.JobBatch) error {
	if err := h.append(ctx, h.subjectOf(shelfOf(batch)), batch); err != nil {
		return err
	}
	h.remember(batch, h.log.last)
	return nil
}

func (h *History) append(ctx context.Context, subject string, batch proto.Message) error {
	return wire.Binary.Lend(batch, func(data []byte) error { return h.log.append(ctx, subject, nil, h.pack(data)) })
}

// remember lets a batch replace any from the same position on.
func (h *History) remember(batch *pb.JobBatch, sequence uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	index := h.index[shelfOf(batch)]
	for len(index) > 0 && index[len(index)-1].firstPosition >= batch.FirstPosition {
		index = index[:len(index)-1]
	}
	h.index[shelfOf(batch)] = append(index, batchPlace{batch.FirstPosition, sequence})
}

func (h *History) forgetIndex() {
	h.mu.Lock()
	defer h.mu.Unlock()
	clear(h.index[:])
}

// A ShelfItem is a finished job, or else the withdrawal of an earlier position.
type ShelfItem struct {
	Position  uint64
	Job       *pb.Job
	Withdrawn uint64
}

// EachItem visits the positions of a batch in order.
func EachItem(batch *pb.JobBatch, visit func(ShelfItem) error) (err error) {
	withdrawn := batch.Withdrawn
	for i, encoded := range batch.Jobs {
		item := ShelfItem{Position: batch.FirstPosition + uint64(i)}
		if len(encoded) == 0 && len(withdrawn) > 0 {
			item.Withdrawn, withdrawn = withdrawn[0], withdrawn[1:]
		} else if item.Job, err = decodeJob(encoded); err != nil {
			return err
		}
		if err := visit(item); err != nil {
			return err
		}
	}
	return nil
}

// Scan visits what the load found on a shelf and has not been trimmed since, in order.
func (h *History) Scan(ctx context.Context, shelf pb.Shelf, visit func(ShelfItem) error) error {
	h.mu.Lock()
	wanted := slices.Clone(h.index[shelf])
	h.mu.Unlock()
	if len(wanted) == 0 {
		return nil
	}
	err := h.log.stream.scan(wanted[0].sequence, wanted[len(wanted)-1].sequence, h.subjectOf(shelf)).each(ctx, func(msg stored) error {
		for len(wanted) > 0 && wanted[0].sequence < msg.sequence && !h.holds(shelf, wanted[0].firstPosition) {
			wanted = wanted[1:]
		}
		batch := &pb.JobBatch{}
		if len(wanted) == 0 || wanted[0].sequence != msg.sequence || decodeStored(msg.data, batch) != nil {
			return nil //nolint:nilerr // It stays wanted, and so is missed below.
		}
		wanted = wanted[1:]
		return EachItem(batch, visit)
	})
	if err == nil && len(wanted) > 0 && h.holds(shelf, wanted[len(wanted)-1].firstPosition) {
		return h.suspect()
	}
	return err
}

// holds reports whether a position has yet to be trimmed.
func (h *History) holds(shelf pb.Shelf, position uint64) bool {
	sequence, _ := h.batchOf(shelf, position)
	return sequence != 0
}

func decodeJob(encoded []byte) (*pb.Job, error) {
	job := &pb.Job{}
	if proto.Unmarshal(encoded, job) != nil || job.Spec == nil || job.Status == nil {
		return nil, errGarbled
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
	if sequence == 0 || at == 0 && !h.untrimmed[shelf] {
		return nil
	}
	// The index goes first, so that no reader takes what is trimmed for what is lost.
	h.mu.Lock()
	h.index[shelf], h.untrimmed[shelf] = slices.Delete(h.index[shelf], 0, at), true
	h.mu.Unlock()
	if err := h.log.stream.purge(ctx, h.subjectOf(shelf), sequence); err != nil {
		return err
	}
	h.untrimmed[shelf] = false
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
func (r *JobReader) Read(ctx context.Context, shelf pb.Shelf, position uint64) (*pb.Job, error) {
	h := r.history
	sequence, _ := h.batchOf(shelf, position)
	batch := r.batches[sequence]
	if batch == nil && sequence != 0 {
		msg, err := h.log.stream.next(ctx, h.subjectOf(shelf), sequence)
		if err != nil {
			return nil, err
		}
		if len(r.batches) == 16 {
			clear(r.batches)
		}
		if batch = (&pb.JobBatch{}); msg != nil && decodeStored(msg.Data, batch) == nil {
			r.batches[sequence] = batch
		}
	}
	if at := position - batch.GetFirstPosition(); at < uint64(len(batch.GetJobs())) {
		if job, err := decodeJob(batch.Jobs[at]); err == nil {
			return job, nil
		}
	}
	if h.holds(shelf, position) {
		return nil, h.suspect()
	}
	return nil, nil
}
