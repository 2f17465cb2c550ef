package owner

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

const (
	// Large payloads stay in the journal and in memory until a queue has so many bytes of them, or a part of its limit.
	inlineBytes, inlineShare = 16 << 20, 32
	// leastLimit is the storage limit below which a stream more would cost more than it saves.
	leastLimit = 128 << 20
	// A request with leastChunk bytes of large payloads has them stored before its commit, and so only once.
	leastChunk = 64 << 10
	// movedChunk is the size of the chunks that payloads are moved to.
	movedChunk = 512 << 10
	// removalGrace lets replies and watches that name a chunk be served before it goes, unless storage is short.
	removalGrace = 10 * time.Second
	// graceShare is the part of the limit that such chunks may take meanwhile.
	graceShare   = 64
	payloadPause = time.Second
)

// payloads keeps large payloads out of memory. It writes chunks, moves payloads into new ones, and removes those that no job uses.
type payloads struct {
	owner  *Owner
	stream *storage.Payloads
	cache  payloadCache
	// lastID starts at random, so that no two owners use one id.
	lastID atomic.Uint64
	// ready is set while the stream is known to take writes.
	ready atomic.Bool
	// These are as of the last step.
	backlogged, tooManyInline, tooMuchWaste atomic.Bool
	work                                    chan struct{}

	mu     sync.Mutex
	unused []unusedChunk
}

type unusedChunk struct {
	id    uint64
	since time.Time
}

// newPayloads comes before the owner's first commit. If that is stored, no later owner had written any of the chunks that are listed here.
func newPayloads(ctx context.Context, o *Owner) (*payloads, error) {
	p := &payloads{owner: o, stream: o.streams.Payloads, work: make(chan struct{}, 1)}
	p.cache = payloadCache{stream: p.stream, background: p.background, kept: map[uint64]bool{}, byID: map[uint64]*cachedChunk{}}
	p.lastID.Store(rand.Uint64() >> 1)
	listed, err := p.stream.List(ctx)
	if err != nil {
		return nil, err
	}
	found := 0
	for _, id := range listed {
		if !o.core.UsesChunk(id) {
			p.unused = append(p.unused, unusedChunk{id: id})
		} else {
			found++
		}
	}
	for id := range o.core.Chunks() {
		p.cache.kept[id] = true
	}
	// Among replicas another may have them, which a read finds out.
	if p.ready.Store(len(listed) > 0 && p.suits()); found < len(p.cache.kept) && o.config.Store.Replicas() == 1 {
		err = p.stream.ReportLoss(ctx)
	}
	return p, err
}

func (p *payloads) suits() bool { return p.stream.Suits() && p.owner.streams.Limit() >= leastLimit }

func (p *payloads) background(do func(context.Context)) {
	wake.Poke(p.work)
	p.owner.aside.Go(do)
}

// follow is for the loop.
func (p *payloads) follow(stock core.PayloadStock) {
	most := min(inlineBytes, p.owner.streams.Limit()/inlineShare)
	p.backlogged.Store(stock.Inline+stock.Stored > most)
	p.tooManyInline.Store(stock.Inline > most)
	if p.tooMuchWaste.Store(stock.Waste > most); max(stock.Inline, stock.Waste) > most && p.suits() {
		wake.Poke(p.work)
	}
}

// takeBack removes a chunk that no commit has named. It does so at once, or repeated and refused submits would fill the storage.
func (p *payloads) takeBack(id uint64) {
	p.cache.forget(id)
	p.owner.aside.Go(func(ctx context.Context) {
		if p.stream.Remove(ctx, id) != nil {
			p.discard(id)
		}
	})
}

// discard takes chunks that no commit names, or names any more.
func (p *payloads) discard(ids ...uint64) {
	if len(ids) == 0 {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, id := range ids {
		p.unused = append(p.unused, unusedChunk{id, time.Now()})
	}
	wake.Poke(p.work)
}

// chunkFor returns nil if a request's payloads are to go in its commit.
func (p *payloads) chunkFor(jobs []*pb.NewJob) (*storage.Chunk, []*pb.StoredPayload) {
	size := 0
	for _, job := range jobs {
		if len(job.Payload) >= limits.LargePayload {
			size += len(job.Payload)
		}
	}
	// One job by itself is not kept waiting for a second write.
	if size < leastChunk || len(jobs) == 1 && !p.backlogged.Load() || !p.ready.Load() {
		return nil, nil
	}
	chunk, places := p.newChunk(size), make([]*pb.StoredPayload, len(jobs))
	for i, job := range jobs {
		if len(job.Payload) >= limits.LargePayload {
			places[i] = chunk.Add(job.Payload)
		}
	}
	return chunk, places
}

func (p *payloads) newChunk(size int) *storage.Chunk {
	return &storage.Chunk{ID: p.lastID.Add(1), Data: make([]byte, 0, min(size, storage.LargestChunk))}
}

// write discards the chunk if it fails. Payloads then stay in the journal until a move works again.
func (p *payloads) write(ctx context.Context, chunk *storage.Chunk) error {
	err := p.stream.Write(ctx, chunk)
	if p.ready.Store(err == nil); err != nil {
		p.discard(chunk.ID)
		return err
	}
	p.cache.written(chunk)
	p.owner.housekeeper.noteWritten(len(chunk.Data))
	wake.Poke(p.work)
	// A chunk is copied at most once, to the view.
	if pause := p.owner.config.Gauge.pauseAfter(p.owner.housekeeper, 2*len(chunk.Data)/copiesInFiles); pause > 0 {
		wake.After(ctx, pause)
	}
	return nil
}

func (p *payloads) run(ctx context.Context) error {
	o := p.owner
	complain := o.complain("cannot move or remove stored payloads, and will keep trying")
	// Nothing is removed until this owner's first commit is stored.
	if o.do(ctx, func(*core.Core) {}) != nil {
		return nil //nolint:nilerr // The loop has ended, and knows why.
	}
	for ctx.Err() == nil {
		moved, moveErr := p.move(ctx)
		waiting, removeErr := p.removeUnused(ctx)
		if err := errors.Join(moveErr, removeErr); err != nil && ctx.Err() == nil {
			complain(err)
			moved, waiting = false, true
		}
		switch cached := p.cache.dropStale(); {
		case moved:
		case waiting || cached || p.tooManyInline.Load() || p.tooMuchWaste.Load():
			p.rest(ctx, moveErr == nil)
		default:
			select {
			case <-p.work:
			case <-ctx.Done():
			}
		}
	}
	return nil
}

// rest is short unless a move has failed, since memory fills meanwhile.
func (p *payloads) rest(ctx context.Context, well bool) {
	pause := payloadPause
	if well && p.suits() {
		pause /= 10
	}
	wake.After(ctx, pause)
}

// move writes one chunk, if that is needed, and reports whether it has.
func (p *payloads) move(ctx context.Context) (moved bool, err error) {
	o, inline := p.owner, p.tooManyInline.Load()
	if !inline && !p.tooMuchWaste.Load() || !p.suits() || o.config.OlderAdmin() != "" {
		return false, nil
	}
	var moves []*core.Move
	if err := o.do(ctx, func(c *core.Core) {
		if moves = c.PlanMoves(inline, movedChunk); len(moves) == 0 && p.tooMuchWaste.Load() {
			moves = c.PlanMoves(false, movedChunk)
		}
	}); err != nil || len(moves) == 0 {
		return false, err
	}
	if err := p.stream.Make(ctx, 0); err != nil {
		return false, err
	}
	chunk := p.newChunk(movedChunk)
	for _, move := range moves {
		payload := move.Payload
		if move.From != nil {
			if payload, err = p.cache.payload(ctx, move.From); err != nil {
				continue
			}
		}
		move.To = chunk.Add(payload)
	}
	if len(chunk.Data) == 0 {
		return false, err
	}
	if err := p.write(ctx, chunk); err != nil {
		return false, err
	}
	used := false
	err = o.do(ctx, func(c *core.Core) {
		c.MovePayloads(moves)
		used = c.UsesChunk(chunk.ID)
	})
	if err == nil && !used {
		p.takeBack(chunk.ID)
	}
	return err == nil && used, err
}

// removeUnused reports whether any are left for later.
func (p *payloads) removeUnused(ctx context.Context) (waiting bool, err error) {
	for began := time.Now(); ; {
		p.mu.Lock()
		unused := p.unused
		if p.mu.Unlock(); len(unused) == 0 {
			return false, nil
		}
		urgent := int64(len(unused))*movedChunk > p.owner.streams.Limit()/graceShare || p.owner.config.Gauge.pressed("")
		if !urgent && (time.Since(unused[0].since) < removalGrace || time.Since(began) > payloadPause/10) {
			return true, nil
		}
		p.cache.forget(unused[0].id)
		if err := p.stream.Remove(ctx, unused[0].id); err != nil {
			return true, err
		}
		p.mu.Lock()
		p.unused = p.unused[1:]
		p.mu.Unlock()
	}
}
