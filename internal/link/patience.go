package link

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/wake"
)

// endless stands in for no deadline, where the NATS library insists on one.
const endless = 24 * time.Hour

// Patiently is context.WithTimeout for a request, except that the time which the
// request and its reply spend on a slow link does not count. The server answers a
// ping only when it has read all that was sent before, and its answer comes behind
// all that it has sent. If the link is dead, the connection ends, and the ping with it.
func Patiently(ctx context.Context, conn *nats.Conn, timeout time.Duration) (context.Context, context.CancelFunc) {
	inner, cancel := context.WithCancelCause(ctx)
	p := patience{inner}
	// Most requests are answered before the first ping is due.
	timer := time.AfterFunc(timeout/4, func() {
		ping(p, conn)
		if wake.After(p, timeout*3/4) && ping(p, conn) {
			// A reply that came before the ping's has yet to be handed over.
			wake.After(p, timeout/20)
		}
		cancel(context.DeadlineExceeded)
	})
	return p, func() {
		timer.Stop()
		cancel(nil)
	}
}

// ping reports whether the server has answered. One that is sent while the library reconnects would wait for as long as the server is away.
func ping(ctx context.Context, conn *nats.Conn) bool {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		for connected := conn.IsConnected(); connected; connected = conn.IsConnected() {
			if !wake.After(ctx, 250*time.Millisecond) {
				break
			}
		}
		cancel()
	}()
	return conn.FlushWithContext(ctx) == nil
}

type patience struct {
	context.Context //nolint:containedctx // It is one itself.
}

func (p patience) Deadline() (time.Time, bool) {
	if deadline, set := p.Context.Deadline(); set {
		return deadline, true
	}
	return time.Now().Add(endless), true
}

func (p patience) Err() error {
	err := p.Context.Err()
	if err != nil && errors.Is(context.Cause(p.Context), context.DeadlineExceeded) {
		return context.DeadlineExceeded
	}
	return err
}
