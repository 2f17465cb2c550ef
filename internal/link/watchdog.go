package link

import (
	"bytes"
	"errors"
	"math"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// slowestRate is the fewest bytes a second that a link may carry, and not be taken for dead.
	slowestRate = 4 << 10
	// mostUnanswered is how much may be sent with nothing coming back meanwhile.
	mostUnanswered = 2 << 20
	// A backlog under leastBacklog is no excuse for silence.
	leastBacklog = 8 << 10
)

// withWatchdog must be the last option. The library drops a connection whose pings go unanswered,
// though they may only be waiting behind data. The watchdog goes by bytes instead.
func withWatchdog(o *nats.Options) error {
	if o.InProcessServer != nil || o.PingInterval <= 0 {
		return nil
	}
	dialer := watchedDialer{CustomDialer: o.CustomDialer, tick: o.PingInterval / 2, ticks: 2*o.MaxPingsOut + 1}
	if dialer.CustomDialer == nil && o.Dialer != nil {
		dialer.CustomDialer = o.Dialer
	} else if dialer.CustomDialer == nil {
		dialer.CustomDialer = &net.Dialer{Timeout: o.Timeout}
	}
	o.CustomDialer, o.MaxPingsOut, o.FlusherTimeout = dialer, math.MaxInt32, 0
	return nil
}

type watchedDialer struct {
	nats.CustomDialer
	// A connection is in doubt after so many ticks with nothing read.
	tick  time.Duration
	ticks int
}

// SkipTLSHandshake passes on what the library asks of a dialer that does TLS itself.
func (d watchedDialer) SkipTLSHandshake() bool {
	own, ok := d.CustomDialer.(interface{ SkipTLSHandshake() bool })
	return ok && own.SkipTLSHandshake()
}

func (d watchedDialer) Dial(network, address string) (net.Conn, error) {
	conn, err := d.CustomDialer.Dial(network, address)
	if err != nil {
		return nil, err
	}
	w := &watched{Conn: conn, closed: make(chan struct{})}
	go w.watch(d, func() (net.Conn, error) { return d.CustomDialer.Dial(network, address) })
	return w, nil
}

// A watched connection closes itself when the other end has gone.
type watched struct {
	net.Conn
	read, written atomic.Int64
	// opening is what was written first, if this end had to speak first, as for WebSockets.
	opening atomic.Pointer[[]byte]
	closed  chan struct{}
	closing sync.Once
}

func (w *watched) Read(data []byte) (int, error) {
	n, err := w.Conn.Read(data)
	w.read.Add(int64(n))
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		// When a reconnection fails in its handshake, the library drops the connection without closing it.
		w.closing.Do(func() { close(w.closed) })
	}
	return n, err
}

func (w *watched) Write(data []byte) (int, error) {
	if w.written.Add(int64(len(data))) == int64(len(data)) && w.read.Load() == 0 {
		w.opening.Store(new(bytes.Clone(data)))
	}
	return w.Conn.Write(data)
}

func (w *watched) Close() error {
	w.closing.Do(func() { close(w.closed) })
	return w.Conn.Close()
}

// watch counts ticks and not time, so that a pause of this process is not blamed on the server.
// Silence is excused while what was written may still be on its way, and the server greets a new connection.
func (w *watched) watch(d watchedDialer, dial func() (net.Conn, error)) {
	ticker := time.NewTicker(d.tick)
	defer ticker.Stop()
	var read, written, backlog int64
	for silent := 0; ; {
		select {
		case <-ticker.C:
		case <-w.closed:
			return
		}
		was := written
		written = w.written.Load()
		backlog = min(max(backlog-int64(d.tick.Seconds()*slowestRate), 0)+written-was, mostUnanswered)
		if silent++; w.read.Load() != read {
			read, silent = w.read.Load(), 0
		}
		// The probe begins early, so that a dead server is left no later for it.
		if silent < d.ticks-1 {
			continue
		}
		began := time.Now()
		if backlog > leastBacklog && w.isGreeted(dial, 2*d.tick) {
			silent = 0
			continue
		}
		select {
		case <-time.After(d.tick - time.Since(began)):
		case <-w.closed:
		}
		if w.read.Load() == read {
			_ = w.Close() // Its reader gets the error.
		}
	}
}

func (w *watched) isGreeted(dial func() (net.Conn, error), within time.Duration) bool {
	conn, err := dial()
	if err != nil {
		return false
	}
	defer conn.Close()
	if err = conn.SetDeadline(time.Now().Add(within)); err == nil && w.opening.Load() != nil {
		_, err = conn.Write(*w.opening.Load())
	}
	if err == nil {
		_, err = conn.Read(make([]byte, 1))
	}
	return err == nil
}
