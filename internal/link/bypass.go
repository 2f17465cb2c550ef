package link

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"
)

// Congested reports whether the server takes longer than d to answer a ping, as when that waits behind data.
func (l *Link) Congested(ctx context.Context, d time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	// A flush does not heed its context while it waits for another's write.
	answered := make(chan bool, 1)
	go func() { answered <- l.Conn.FlushWithContext(ctx) == nil || ctx.Err() == nil }()
	select {
	case inTime := <-answered:
		return !inTime
	case <-ctx.Done():
		return true
	}
}

// Bypass returns a link on a second connection, for small requests that must not wait behind the first one's data.
// It does not reconnect.
func (l *Link) Bypass() (_ *Link, err error) {
	other, options := *l, l.options
	options.Name += " (bypass)"
	options.AllowReconnect, options.RetryOnFailedConnect = false, false
	options.ConnectedCB, options.DisconnectedCB, options.DisconnectedErrCB, options.ReconnectedCB, options.ClosedCB = nil, nil, nil, nil, nil
	options.AsyncErrorCB = func(*nats.Conn, *nats.Subscription, error) {}
	other.Conn, err = options.Connect()
	return &other, err
}
