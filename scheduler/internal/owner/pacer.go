package owner

import (
	"context"
	"sync"
	"time"

	"github.com/muster/muster/internal/wake"
)

// A pacer is how the loop and a writer behind the journal keep in step. The
// writer lingers so that its writes are large, unless someone is waiting for it.
type pacer struct {
	linger time.Duration
	// eager is the load at which the writer stops lingering, and full the one at
	// which the loop waits for it.
	eager, full int

	work, hurry chan struct{}

	mu sync.Mutex
	// given and written are numbers of commits.
	given, written uint64
	load           int
	advanced       chan struct{}
}

func newPacer(linger time.Duration, eager, full int) *pacer {
	return &pacer{
		linger: linger, eager: eager, full: full,
		work: make(chan struct{}, 1), hurry: make(chan struct{}, 1), advanced: make(chan struct{}),
	}
}

// give hands a commit to the writer. add runs under the lock, and returns the load that it added.
func (p *pacer) give(commit uint64, add func() int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.given, p.load = commit, p.load+add()
	if wake.Poke(p.work); p.load >= p.eager {
		wake.Poke(p.hurry)
	}
}

// take waits for work, runs grab under the lock, and returns the last commit that was in it.
func (p *pacer) take(ctx context.Context, grab func()) (commit uint64, ok bool) {
	select {
	case <-p.work:
	case <-ctx.Done():
		return 0, false
	}
	lingered := time.NewTimer(p.linger)
	defer lingered.Stop()
	select {
	case <-lingered.C:
	case <-p.hurry:
	case <-ctx.Done():
		return 0, false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	grab()
	p.load = 0
	p.advance()
	return p.given, true
}

func (p *pacer) wrote(commit uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.written = commit
	p.advance()
}

func (p *pacer) advance() {
	close(p.advanced)
	p.advanced = make(chan struct{})
}

// reached reports whether the writer has written a commit.
func (p *pacer) reached(commit uint64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.written >= commit
}

func (p *pacer) awaitRoom(ctx context.Context) error {
	return p.await(ctx, func() bool { return p.load < p.full })
}

// catchUp waits until all that has been given so far is written.
func (p *pacer) catchUp(ctx context.Context) error {
	p.mu.Lock()
	target := p.given
	p.mu.Unlock()
	return p.await(ctx, func() bool { return p.written >= target })
}

func (p *pacer) await(ctx context.Context, met func() bool) error {
	for {
		p.mu.Lock()
		done, advanced := met(), p.advanced
		p.mu.Unlock()
		if done {
			return nil
		}
		wake.Poke(p.hurry)
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
