package testproc

import (
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A Link is one party's way to some servers, through a proxy for each.
type Link struct {
	// Outbound is the way to the servers, and Inbound the way back.
	Outbound, Inbound Way
	addresses         []string

	mu    sync.Mutex
	conns []net.Conn
}

// A Way is one direction of a link, which all its connections share.
type Way struct {
	// While it is Cut, nothing gets through.
	Cut atomic.Bool
	// Rate is in bytes a second, or 0 for no limit.
	Rate atomic.Int64
	// Carried counts bytes.
	Carried atomic.Int64

	mu     sync.Mutex
	freeAt time.Time
}

// NewLink listens until the test ends.
func NewLink(t testing.TB, targets ...string) *Link {
	l := &Link{}
	var carrying sync.WaitGroup
	t.Cleanup(func() {
		l.Heal()
		carrying.Wait()
	})
	for _, target := range targets {
		listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", FreeAddress())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = listener.Close() })
		l.addresses = append(l.addresses, listener.Addr().String())
		carrying.Go(func() {
			for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
				far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
				if err != nil {
					_ = near.Close()
					continue
				}
				l.mu.Lock()
				l.conns = append(l.conns, near, far)
				l.mu.Unlock()
				carrying.Go(func() { l.Outbound.carry(near, far) })
				carrying.Go(func() { l.Inbound.carry(far, near) })
			}
		})
	}
	return l
}

// Servers is what the party connects to.
func (l *Link) Servers() string { return strings.Join(l.addresses, ",") }

// carry passes nothing more once it has lost some, as TCP would not.
func (w *Way) carry(from, to net.Conn) {
	defer from.Close()
	defer to.Close()
	buffer := make([]byte, 64<<10)
	for lost := false; ; {
		size := len(buffer)
		if w.Rate.Load() > 0 {
			size = 2 << 10
		}
		n, err := from.Read(buffer[:size])
		if lost = lost || w.Cut.Load(); err == nil && !lost {
			w.await(n)
			_, err = to.Write(buffer[:n])
		}
		if err != nil {
			return
		}
	}
}

func (w *Way) await(bytes int) {
	w.Carried.Add(int64(bytes))
	rate := w.Rate.Load()
	if rate == 0 {
		return
	}
	w.mu.Lock()
	// A sleep that lasted too long is made up for.
	if earliest := time.Now().Add(-10 * time.Millisecond); w.freeAt.Before(earliest) {
		w.freeAt = earliest
	}
	w.freeAt = w.freeAt.Add(time.Duration(bytes) * time.Second / time.Duration(rate))
	until := w.freeAt
	w.mu.Unlock()
	time.Sleep(time.Until(until))
}

// Heal ends every cut and limit, and drops the connections.
func (l *Link) Heal() {
	for _, way := range []*Way{&l.Outbound, &l.Inbound} {
		way.Cut.Store(false)
		way.Rate.Store(0)
	}
	l.Drop()
}

// Drop closes the connections that there are.
func (l *Link) Drop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		_ = conn.Close()
	}
	l.conns = nil
}
