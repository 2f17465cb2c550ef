// Package client submits jobs to Muster, follows them, and operates a queue.
//
// A call rides through the restart of a server or an admin by asking again, and
// no call has a second effect when it is repeated. If a call fails with
// [ErrUnavailable] or its context ends, it may or may not have taken effect.
package client

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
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
	// ErrUnavailable says that no admin could serve the request within Config.Patience.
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

func call[Request, Reply proto.Message](ctx context.Context, c *Client, method api.Method[Request, Reply], request Request) (Reply, error) {
	reply := api.New[Reply]()
	_, err := c.request(ctx, c.subjectOf(method.Name), request, reply, askTimeout)
	return reply, err
}

// await is call for a request that the owner may hold. It has no limit to its patience.
func await[Request, Reply proto.Message](ctx context.Context, c *Client, method api.Method[Request, Reply], request Request) (Reply, error) {
	for {
		reply := api.New[Reply]()
		if _, err := c.request(ctx, c.subjectOf(method.Name), request, reply, api.Hold+askTimeout); !errors.Is(err, ErrUnavailable) {
			return reply, err
		}
	}
}

// remove is call for a method whose repeat finds nothing, once the first has worked.
func (c *Client) remove(ctx context.Context, method api.Method[*pb.Named, *pb.Empty], name string) error {
	repeated, err := c.request(ctx, c.subjectOf(method.Name), &pb.Named{Name: name}, &pb.Empty{}, askTimeout)
	if repeated && errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

func (c *Client) subjectOf(method string) string {
	return c.link.Queue.Request(subjects.API, method, c.link.Caller)
}

func (c *Client) request(ctx context.Context, subject string, request, reply proto.Message, timeout time.Duration) (repeated bool, err error) {
	data, err := wire.Binary.Encode(request)
	if err != nil {
		return false, api.Errorf(api.ErrInvalid, "the request has text that is not UTF-8")
	}
	var cause error
	start, pause, complained := time.Now(), 20*time.Millisecond, false
	for ; ; repeated, pause = true, min(2*pause, 500*time.Millisecond) {
		era := c.link.Era()
		if err = c.link.Ask(ctx, subject, data, reply, timeout); !errors.Is(err, ErrUnavailable) {
			return repeated, err
		}
		// An admin's own account says more than silence does.
		if cause == nil || errors.Is(cause, link.ErrNoAnswer) || !errors.Is(err, link.ErrNoAnswer) {
			cause = err
		}
		waited := time.Since(start)
		if waited >= c.patience {
			return repeated, cause
		}
		if waited >= complainAfter && !complained {
			complained = true
			c.log.Warn("waiting: " + cause.Error())
		}
		if !link.Rest(ctx, era, pause) {
			return repeated, context.Cause(ctx)
		}
	}
}
