// Package link is a caller's connection to the owner of a queue, and the name that
// it goes by. It outlives servers and owners, and tells its user when it is worth asking again.
package link

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	"github.com/muster/muster/subjects"
)

const lastChance = 300 * time.Millisecond

// ErrNoAnswer says that nobody replied. It is also an api.ErrUnavailable.
var ErrNoAnswer = errors.New("no admin answered")

// Server returns the servers to use: those given, or else the environment's or the default.
func Server(given string) string {
	return cmp.Or(given, os.Getenv("MUSTER_SERVER"), os.Getenv("NATS_URL"), nats.DefaultURL)
}

// Redact removes any credentials from a list of servers, for messages.
func Redact(servers string) string {
	list := strings.Split(servers, ",")
	for i, server := range list {
		if at := strings.LastIndexByte(server, '@'); at >= 0 {
			scheme, _, found := strings.Cut(server[:at], "://")
			if list[i] = server[at+1:]; found {
				list[i] = scheme + "://" + list[i]
			}
		}
	}
	return strings.Join(list, ",")
}

// Connect opens a connection that reconnects for ever. It holds nothing back
// while it is down, since a request that comes late does more harm than a lost one.
func Connect(servers string, log *slog.Logger, reconnected func(), options ...nats.Option) (*nats.Conn, error) {
	up := func(conn *nats.Conn) {
		server := Redact(conn.ConnectedUrl())
		if conn.Opts.InProcessServer != nil {
			server = "embedded"
		}
		log.Info("connected to NATS", "server", server)
		reconnected()
	}
	options = append([]nats.Option{
		nats.MaxReconnects(-1), nats.ReconnectWait(250 * time.Millisecond), nats.ReconnectBufSize(-1),
		nats.PingInterval(2 * time.Second), nats.MaxPingsOutstanding(2), nats.IgnoreAuthErrorAbort(), nats.NoCallbacksAfterClientClose(),
		nats.ReconnectHandler(up), nats.ConnectHandler(func(conn *nats.Conn) {
			if conn.Opts.RetryOnFailedConnect {
				reconnected()
			}
		}),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) { log.Warn("lost NATS, and will keep trying", "error", err) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn("NATS reports an error", "error", err) }),
	}, options...)
	conn, err := nats.Connect(servers, append(options, withWatchdog)...)
	if err != nil {
		return nil, explain(err, Redact(servers))
	}
	return conn, nil
}

// explain says what to do about a connection that failed.
func explain(err error, servers string) error {
	if badURL := (*url.Error)(nil); errors.As(err, &badURL) {
		return api.Errorf(api.ErrInvalid, "%q is not a server's address: write it like nats://host:4222", servers)
	}
	if errors.Is(err, nats.ErrAuthorization) {
		return refused(servers)
	}
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return fmt.Errorf("cannot connect to %s: %w: name its authority with --tlsca", servers, err)
	}
	if errors.Is(err, nats.ErrNoServers) {
		return api.Errorf(api.ErrUnavailable, "no server at %s: start one with `muster admin serve`, or name another with --server", servers)
	}
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "read" && failed.Timeout() {
		return fmt.Errorf("cannot connect to %s: %w: no NATS server greets there; give the address of --nats-listen, not that of the pages", servers, err)
	}
	// The library has no value for this error.
	if err.Error() == "invalid websocket connection" {
		return fmt.Errorf("cannot connect to %s: %w: give the address of --ws-listen, with wss:// if it has a certificate", servers, err)
	}
	return fmt.Errorf("cannot connect to %s: %w", servers, err)
}

// A Link is safe for concurrent use.
type Link struct {
	Conn   *nats.Conn
	Queue  subjects.Queue
	Caller string
	server string
	// options are those that the connection was made with.
	options nats.Options
	*eras
	denials *denials
}

type eras struct {
	mu sync.Mutex
	// era ends whenever the connection comes back, or a new owner announces itself.
	era    context.Context //nolint:containedctx // It is a signal, and belongs to no request.
	endEra context.CancelFunc
}

// A Target says where a link goes, and as whom. Each part has a default.
type Target struct{ Server, Queue, Token, Caller string }

// Dial connects for a queue.
func Dial(target Target, log *slog.Logger, options ...nats.Option) (_ *Link, err error) {
	servers, queue := Server(target.Server), cmp.Or(target.Queue, subjects.DefaultQueue)
	options, caller := identify(servers, target, options)
	if err := cmp.Or(subjects.CheckName("queue", queue), subjects.CheckName("caller", caller)); err != nil {
		return nil, api.Invalid(err)
	}
	l := &Link{Queue: subjects.Queue(queue), Caller: caller, server: Redact(servers), eras: &eras{}, denials: &denials{}}
	l.era, l.endEra = context.WithCancel(context.Background())

	complaints := &rate.Sometimes{First: 3, Interval: time.Minute}
	options = append([]nats.Option{
		nats.CustomInboxPrefix(subjects.Inbox(caller)),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if l.denials.note(err) {
				l.newEra()
			} else {
				// A token that has been revoked is refused at every try.
				complaints.Do(func() { log.Warn("NATS reports an error", "error", err) })
			}
		}),
	}, options...)
	reconnected := func() {
		l.denials.clear()
		l.newEra()
	}
	remember := func(o *nats.Options) error {
		l.options = *o
		return withWatchdog(&l.options)
	}
	if l.Conn, err = Connect(servers, log, reconnected, append(options, remember)...); err != nil {
		return nil, err
	}
	if _, err := l.Conn.Subscribe(l.Queue.Announcements(), func(*nats.Msg) { l.newEra() }); err != nil {
		l.Conn.Close()
		return nil, err
	}
	return l, nil
}

// In returns a link to another queue on the same connection. It does not hear of
// that queue's new owners, so it may ask again a little later than it could.
func (l *Link) In(queue string) (*Link, error) {
	other := *l
	other.Queue = subjects.Queue(queue)
	return &other, api.Invalid(subjects.CheckName("queue", queue))
}

// As returns a link that speaks as another caller, if the connection's permissions let it.
func (l *Link) As(caller string) (*Link, error) {
	other := *l
	other.Caller = caller
	return &other, api.Invalid(subjects.CheckName("caller", caller))
}

func (l *eras) newEra() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.endEra()
	l.era, l.endEra = context.WithCancel(context.Background())
}

// Era returns a context that ends when there is news of a server or an owner.
func (l *eras) Era() context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.era
}

// Ask sends a request once. Its time on a slow link does not count against the timeout. It gives up early if there is a new owner to ask.
func (l *Link) Ask(ctx context.Context, subject string, request []byte, reply proto.Message, timeout time.Duration) error {
	if err := l.denial(subject); err != nil {
		return err
	}
	askCtx, cancel := Patiently(ctx, l.Conn, timeout)
	defer cancel()
	defer context.AfterFunc(l.Era(), func() {
		// The new owner may have got this very request while it was loading.
		wake.After(askCtx, lastChance)
		cancel()
	})()

	msg, err := l.Conn.RequestWithContext(askCtx, subject, request)
	switch {
	case err == nil:
		return wire.Decode(msg.Data, reply)
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case errors.Is(err, nats.ErrMaxPayload):
		return api.Errorf(api.ErrInvalid, "the request is %d bytes, and NATS takes %d", len(request), l.Conn.MaxPayload())
	case errors.Is(err, nats.ErrConnectionClosed):
		return err
	case l.denial(subject) != nil:
		return l.denial(subject)
	case !l.Conn.IsConnected():
		return noAnswer{api.Errorf(api.ErrUnavailable, "the server at %s is not reachable", l.server)}
	}
	// No responders and a timeout are one case: a bystander's subscription turns one into the other.
	return noAnswer{api.Errorf(api.ErrUnavailable, "no admin answers for queue %s at %s: start one with `muster admin serve`, or a stopped one with `muster admin start`", l.Queue, l.server)}
}

type noAnswer struct{ error }

func (e noAnswer) Unwrap() []error { return []error{e.error, ErrNoAnswer} }

// Rest waits for d, or less if era ends. It reports whether ctx is still live.
func Rest(ctx, era context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-era.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}
