package storage

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// LargestChunk leaves room in a message for the headers of a read.
const LargestChunk = 1<<20 - 32<<10

// ErrPayloadLost says that no replica has a chunk.
var ErrPayloadLost = errors.New("it cannot be found")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Chunk is some large payloads, one after another. It is written once, before any commit names it, and never changed.
type Chunk struct {
	ID   uint64
	Data []byte

	places []*pb.StoredPayload
}

// Add returns where a payload lies, or nil if the chunk has no room for it. That is complete once the last has been added.
func (c *Chunk) Add(payload string) *pb.StoredPayload {
	offset := len(c.Data)
	if offset+len(payload) > LargestChunk {
		return nil
	}
	c.Data = append(c.Data, payload...)
	place := &pb.StoredPayload{Chunk: c.ID, Offset: uint32(offset), Size: uint32(len(payload)), Checksum: crc32.Checksum(c.Data[offset:], castagnoli)}
	c.places = append(c.places, place)
	return place
}

// PayloadIn reports false unless a chunk's data has the very payload that was stored.
func PayloadIn(data []byte, place *pb.StoredPayload) ([]byte, bool) {
	end := uint64(place.Offset) + uint64(place.Size)
	if end > uint64(len(data)) || crc32.Checksum(data[place.Offset:end], castagnoli) != place.Checksum {
		return nil, false
	}
	return data[place.Offset:end], true
}

// Payloads holds the chunks of one queue, each on a subject of its own. Its stream is made at the
// first write. It needs no fence: a chunk counts only once a commit names it. It is safe for concurrent use.
type Payloads struct {
	store *Store
	queue string

	mu     sync.Mutex
	stream stream
}

func (p *Payloads) name() string { return payloadsPrefix + p.queue }

func (p *Payloads) subjectOf(id uint64) string {
	return api.StoredSubject(subjects.Queue(p.queue), "payloads."+strconv.FormatUint(id, 16))
}

func (p *Payloads) allSubjects() string {
	return api.StoredSubject(subjects.Queue(p.queue), "payloads.*")
}

func chunkOn(subject string) uint64 {
	id, _ := strconv.ParseUint(subject[strings.LastIndexByte(subject, '.')+1:], 16, 64) // No job names chunk 0.
	return id
}

// Suits reports whether the store gains by keeping payloads apart. Streams in memory do not, and those with sizes have no room for it.
func (p *Payloads) Suits() bool {
	return !p.store.options.InMemory && !p.store.account.MaxBytesRequired
}

// open fails as IsGone says if there is no stream.
func (p *Payloads) open(ctx context.Context) (stream, error) {
	p.mu.Lock()
	s := p.stream
	if p.mu.Unlock(); s.handle != nil {
		return s, nil
	}
	s, err := p.store.find(ctx, p.name())
	if err == nil {
		p.keep(s)
	}
	return s, err
}

func (p *Payloads) keep(s stream) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stream = s
}

// Make makes the stream if there is none. It raises the stored format. size is for an account whose streams must have one.
func (p *Payloads) Make(ctx context.Context, size int64) error {
	if _, err := p.open(ctx); !IsGone(err) {
		return err
	}
	configs := []jetstream.StreamConfig{{Name: p.name(), Subjects: []string{p.allSubjects()}, AllowDirect: true}}
	if p.store.account.MaxBytesRequired {
		configs[0].MaxBytes, configs[0].Discard = size, jetstream.DiscardNew
	} else if !p.store.options.InMemory {
		// Each chunk then has a file to itself, so reading one loads no other, and removing one frees its room at once.
		useSmallBlocks(&configs[0])
	}
	if err := errors.Join(p.store.RaiseFormat(ctx), p.store.followTombstone(ctx, p.queue, configs)); err != nil {
		return err
	}
	s, err := p.store.create(ctx, configs[0])
	if err == nil {
		p.keep(s)
	}
	return err
}

// Write tries once. After an error the chunk may be there or not.
func (p *Payloads) Write(ctx context.Context, chunk *Chunk) error {
	for _, place := range chunk.places {
		place.ChunkSize = uint32(len(chunk.Data))
	}
	s, err := p.open(ctx)
	if err == nil {
		_, err = s.publish(ctx, &nats.Msg{Subject: p.subjectOf(chunk.ID), Data: chunk.Data})
	}
	if IsGone(err) {
		p.keep(stream{})
	}
	return err
}

// Read returns the chunk that has a payload. It asks every replica before it fails with ErrPayloadLost,
// and gives notice of those that lack what another has.
func (p *Payloads) Read(ctx context.Context, place *pb.StoredPayload) ([]byte, error) {
	s, err := p.open(ctx)
	if IsGone(err) {
		return nil, ErrPayloadLost
	} else if err != nil {
		return nil, err
	}
	data := p.Peek(ctx, place.Chunk)
	if _, sound := PayloadIn(data, place); sound {
		return data, nil
	}
	return p.search(ctx, s, place)
}

// Peek returns what any one replica has of a chunk, even one that is behind, or nil.
func (p *Payloads) Peek(ctx context.Context, id uint64) []byte {
	if s, err := p.open(ctx); err == nil {
		if msg, _ := s.lastOn(ctx, p.subjectOf(id)); msg != nil {
			return msg.Data
		}
	}
	return nil
}

func (p *Payloads) search(ctx context.Context, s stream, place *pb.StoredPayload) ([]byte, error) {
	info, err := s.info(ctx)
	if IsGone(err) {
		return nil, ErrPayloadLost
	} else if err != nil {
		return nil, err
	}
	group, replicas := groupOf(info), []string{""}
	if s.replicated() {
		replicas = append([]string{group.Leader}, group.Followers...)
	}
	for i, replica := range replicas {
		data, err := p.readFrom(ctx, s, replica, place)
		if data != nil && i > 0 && !p.store.options.attached {
			// Only the leader cannot merely be behind.
			_ = s.blame(ctx, group.Leader, "it lacks some payloads") // The next read says it again.
		}
		if data != nil || err != nil {
			return data, s.wrap(err)
		}
	}
	if len(group.Missing) > 0 {
		return nil, s.wrap(fmt.Errorf("only %s, which is down or behind, may still have it", strings.Join(group.Missing, " or ")))
	}
	return nil, ErrPayloadLost
}

// readFrom returns nil if a replica has no sound copy.
func (p *Payloads) readFrom(ctx context.Context, s stream, replica string, place *pb.StoredPayload) ([]byte, error) {
	r, err := s.consume(ctx, jetstream.ConsumerConfig{FilterSubjects: []string{p.subjectOf(place.Chunk)}}, func(on string) bool { return on == replica })
	if err != nil {
		return nil, err
	}
	defer r.close()
	for {
		msg, err := r.next(ctx)
		if errors.Is(err, errCaughtUp) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		if _, sound := PayloadIn(msg.data, place); sound {
			return msg.data, nil
		}
	}
}

// ReportLoss gives notice of it.
func (p *Payloads) ReportLoss(ctx context.Context) error {
	return p.store.streamNamed(p.name()).tell(ctx, "some payloads cannot be found, so their jobs fail when their turn comes")
}

// List returns the ids of the chunks that the leader has, in order.
func (p *Payloads) List(ctx context.Context) (ids []uint64, err error) {
	s, err := p.store.find(ctx, p.name())
	if IsGone(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	ctx, cancel := s.try(ctx, purgeTimeout)
	defer cancel()
	info, err := s.handle.Info(ctx, jetstream.WithSubjectFilter(p.allSubjects()))
	if err != nil {
		return nil, s.wrap(err)
	}
	for subject := range info.State.Subjects {
		ids = append(ids, chunkOn(subject))
	}
	slices.Sort(ids)
	return ids, nil
}

// Remove is harmless for a chunk that is not there.
func (p *Payloads) Remove(ctx context.Context, id uint64) error {
	s, err := p.open(ctx)
	if err == nil {
		ctx, cancel := s.try(ctx, purgeTimeout)
		defer cancel()
		err = s.wrap(s.handle.Purge(ctx, jetstream.WithPurgeSubject(p.subjectOf(id))))
	}
	if IsGone(err) {
		return nil
	}
	return err
}

func (p *Payloads) empty(ctx context.Context) error {
	s, err := p.open(ctx)
	if err == nil {
		err = s.empty(ctx)
	}
	if IsGone(err) {
		return nil
	}
	return err
}
