// Package client submits jobs to Muster, follows them, and operates a queue.
//
// A call rides through the restart of a server or an admin by asking again, and
// no call has a second effect when it is repeated. If a call fails with
// [ErrUnavailable] or its context ends, it may or may not have taken effect.
package client

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
)

// The kinds of error that an admin gives. Match them with [errors.Is].
var (
	// ErrInvalid says that the request is wrong, and will never work.
	ErrInvalid error = api.ErrInvalid
	// ErrNotFound says that there is no such thing, or that retention has let it go.
	ErrNotFound error = api.ErrNotFound
	// ErrConflict says that the request does not fit the present state.
	ErrConflict error = api.ErrConflict
	// ErrFull says that a backlog or storage limit was reached. Nothing was changed.
	ErrFull error = api.ErrFull
	// ErrForbidden says that the token is missing or unknown, or does not allow the request.
	ErrForbidden error = api.ErrForbidden
	// ErrUnavailable says that no admin could serve the request within Config.Patience, or that the queue is damaged.
	ErrUnavailable error = api.ErrUnavailable
)

const (
	defaultPatience = 30 * time.Second
	askTimeout      = 3 * time.Second
	complainAfter   = 2 * time.Second
)

// Config says where a Client connects. The zero value suits a Muster on this machine.
type Config struct {
	// Server is one or more NATS URLs, with commas between them. The default is
	// $MUSTER_SERVER, then $NATS_URL, then nats://127.0.0.1:4222.
	Server string
	// Queue is the queue that every call is about. The default is "default".
	Queue string
	// Token is for a Muster that has auth. The default is $MUSTER_TOKEN.
	Token string
	// Caller is the name that an outside NATS has bound to the credentials in NATS. A token needs none.
	Caller string
	// Patience is how long a call keeps asking while no admin can serve it. The
	// default, 30s, outlasts a takeover. Calls that wait for jobs never give up.
	Patience time.Duration
	// Logger hears of lost connections and long waits. By default nothing is logged.
	Logger *slog.Logger
	// NATS has further options for the connection, such as credentials and TLS.
	NATS []nats.Option
}

// A Client is safe for concurrent use.
type Client struct {
	link     *link.Link
	patience time.Duration
	log      *slog.Logger
	batcher  batcher
}

// Connect fails if no server can be reached now. After that it reconnects for ever.
func Connect(config Config) (*Client, error) {
	log := cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	target := link.Target{Server: config.Server, Queue: config.Queue, Token: config.Token, Caller: config.Caller}
	connected, err := link.Dial(target, log, append([]nats.Option{nats.Name("muster client")}, config.NATS...)...)
	if err != nil {
		return nil, err
	}
	return &Client{link: connected, patience: cmp.Or(config.Patience, defaultPatience), log: log}, nil
}

// Close ends the connection. Calls that are under way fail.
func (c *Client) Close() { c.link.Conn.Close() }

// In returns a client for another queue. It shares the connection, so closing either closes both.
func (c *Client) In(queue string) (*Client, error) {
	other, err := c.link.In(queue)
	if err != nil {
		return nil, err
	}
	return &Client{link: other, patience: c.patience, log: c.log}, nil
}

// As returns a client that speaks as another caller, with that one's role. It is for a gateway
// whose connection may use other callers' subjects, as an admin's own may. It shares the connection.
func (c *Client) As(caller string) (*Client, error) {
	other, err := c.link.As(caller)
	if err != nil {
		return nil, err
	}
	return &Client{link: other, patience: c.patience, log: c.log}, nil
}

// Queue is the name of the client's queue.
func (c *Client) Queue() string { return string(c.link.Queue) }
