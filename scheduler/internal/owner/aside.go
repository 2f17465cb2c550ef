package owner

import (
	"context"
	"sync"
)

// aside runs short tasks for callers that may outlive the owner. Once it has stopped, a task is given a context that has ended.
type aside struct {
	ctx  context.Context //nolint:containedctx // Its tasks belong to no call.
	stop context.CancelFunc

	mu    sync.Mutex
	tasks sync.WaitGroup
}

func newAside() *aside {
	a := &aside{}
	a.ctx, a.stop = context.WithCancel(context.Background())
	return a
}

func (a *aside) Go(task func(context.Context)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ctx.Err() != nil {
		go task(a.ctx)
		return
	}
	a.tasks.Go(func() { task(a.ctx) })
}

func (a *aside) stopAndWait() {
	a.mu.Lock()
	a.stop()
	a.mu.Unlock()
	a.tasks.Wait()
}
