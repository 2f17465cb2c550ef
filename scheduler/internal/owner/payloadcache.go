package owner

import (
	linked "container/list"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/muster/muster/internal/storage"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	// cachedBytes holds the chunks that are being dispatched, and those that the view will want a moment later.
	cachedBytes = 48 << 20
	// A chunk that nobody has read for cachedTime goes, and a failure to read one stands for failureTime.
	cachedTime  = 10 * time.Second
	failureTime = time.Second
	// chunksAhead is how many are read before they are asked for, while they are asked for in order.
	chunksAhead = 4
)

// errPayloadGone is for a record that is out of date: its job has since been forgotten, or has its payload elsewhere.
var errPayloadGone = errors.New("the payload is no longer there")

// A payloadCache reads stored payloads, a chunk at a time. It is safe for concurrent use.
type payloadCache struct {
	stream *storage.Payloads
	// background starts a read that the owner waits for before it ends.
	background func(func(context.Context))

	mu sync.Mutex
	// kept has the chunks that have been written, and not removed.
	kept map[uint64]bool
	byID map[uint64]*cachedChunk
	// byUse has the latest in front.
	byUse linked.List
	size  int
}

type cachedChunk struct {
	id     uint64
	usedAt time.Time
	place  *linked.Element
	// These are set before read is closed.
	read   chan struct{}
	data   []byte
	err    error
	readAt time.Time
}

// payload returns errPayloadGone, storage.ErrPayloadLost, or an error that may pass.
func (c *payloadCache) payload(ctx context.Context, place *pb.StoredPayload) (string, error) {
	// What was read ahead came from any replica, and was not checked.
	for range 2 {
		chunk := c.find(place)
		if chunk == nil {
			return "", errPayloadGone
		}
		select {
		case <-chunk.read:
		case <-ctx.Done():
			return "", ctx.Err()
		}
		if payload, sound := storage.PayloadIn(chunk.data, place); sound {
			return string(payload), nil
		}
		if chunk.err != nil && c.keeps(chunk.id) {
			return "", chunk.err
		}
		c.drop(chunk)
	}
	if !c.keeps(place.Chunk) {
		return "", errPayloadGone
	}
	return "", storage.ErrPayloadLost
}

// fill returns a record with its payload, and leaves the one that it was given as it is.
func (c *payloadCache) fill(ctx context.Context, record *pb.Job) (*pb.Job, error) {
	if record.GetSpec().GetStoredPayload() == nil {
		return record, nil
	}
	payload, err := c.payload(ctx, record.Spec.StoredPayload)
	return withPayload(record, payload), err
}

func withPayload(record *pb.Job, payload string) *pb.Job {
	s := record.Spec
	return &pb.Job{
		Spec: &pb.JobSpec{
			Ordinal: s.Ordinal, Id: s.Id, Type: s.Type, Tenant: s.Tenant, Payload: payload, SubmittedAt: s.SubmittedAt, SubmittedBy: s.SubmittedBy,
			Options: s.Options, Priority: s.Priority, Batch: s.Batch, Parent: s.Parent, Then: s.Then,
		},
		Status: record.Status, WaitingReason: record.WaitingReason, Progress: record.Progress, Revision: record.Revision, Problem: record.Problem,
	}
}

// find starts a read if need be. It returns nil for a chunk that has been removed.
func (c *payloadCache) find(place *pb.StoredPayload) *cachedChunk {
	c.mu.Lock()
	defer c.mu.Unlock()
	id, now := place.Chunk, time.Now()
	chunk := c.byID[id]
	if chunk != nil && chunk.err != nil && now.Sub(chunk.readAt) > failureTime {
		c.remove(chunk)
		chunk = nil
	}
	if chunk == nil && c.kept[id] {
		chunk = c.begin(id, func(ctx context.Context) ([]byte, error) { return c.read(ctx, place) })
	}
	if chunk == nil {
		return nil
	}
	for next := id + 1; chunk.usedAt.IsZero() && c.byID[id-1] != nil && next <= id+chunksAhead; next++ {
		if c.kept[next] && c.byID[next] == nil {
			c.begin(next, func(ctx context.Context) ([]byte, error) { return c.stream.Peek(ctx, next), nil })
		}
	}
	chunk.usedAt = now
	c.byUse.MoveToFront(chunk.place)
	return chunk
}

func (c *payloadCache) read(ctx context.Context, place *pb.StoredPayload) ([]byte, error) {
	data, err := c.stream.Read(ctx, place)
	if errors.Is(err, storage.ErrPayloadLost) && c.keeps(place.Chunk) {
		_ = c.stream.ReportLoss(ctx) // The job's error says it too.
	}
	return data, err
}

// begin needs the lock.
func (c *payloadCache) begin(id uint64, read func(context.Context) ([]byte, error)) *cachedChunk {
	chunk := &cachedChunk{id: id, read: make(chan struct{}), readAt: time.Now()}
	c.byID[id], chunk.place = chunk, c.byUse.PushFront(chunk)
	c.background(func(ctx context.Context) {
		data, err := read(ctx)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.settle(chunk, data, err)
	})
	return chunk
}

// settle needs the lock.
func (c *payloadCache) settle(chunk *cachedChunk, data []byte, err error) {
	chunk.data, chunk.err, chunk.readAt = data, err, time.Now()
	if close(chunk.read); c.byID[chunk.id] == chunk {
		c.size += cap(data)
	}
	for c.size > cachedBytes {
		c.remove(c.oldest())
	}
}

func (c *payloadCache) oldest() *cachedChunk {
	chunk, _ := c.byUse.Back().Value.(*cachedChunk)
	return chunk
}

// remove needs the lock.
func (c *payloadCache) remove(chunk *cachedChunk) {
	if c.byID[chunk.id] == chunk {
		delete(c.byID, chunk.id)
		c.byUse.Remove(chunk.place)
		c.size -= cap(chunk.data)
	}
}

func (c *payloadCache) drop(chunk *cachedChunk) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(chunk)
}

// written takes a new chunk, whose jobs may be dispatched at once.
func (c *payloadCache) written(written *storage.Chunk) {
	c.mu.Lock()
	defer c.mu.Unlock()
	chunk := &cachedChunk{id: written.ID, read: make(chan struct{})}
	c.kept[chunk.id], c.byID[chunk.id], chunk.place = true, chunk, c.byUse.PushFront(chunk)
	c.settle(chunk, written.Data, nil)
}

func (c *payloadCache) keeps(id uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.kept[id]
}

// forget comes before a chunk is removed, so that no reader takes it for lost.
func (c *payloadCache) forget(id uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if delete(c.kept, id); c.byID[id] != nil {
		c.remove(c.byID[id])
	}
}

// dropStale reports whether any chunk is left.
func (c *payloadCache) dropStale() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.byUse.Len() > 0 && min(time.Since(c.oldest().usedAt), time.Since(c.oldest().readAt)) > cachedTime {
		c.remove(c.oldest())
	}
	return c.byUse.Len() > 0
}
