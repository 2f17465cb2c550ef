//go:build chaos && unix

package chaos

import (
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
)

// A link is one party's way to some servers, through a proxy for each.
type link struct {
	name      string
	addresses []string
	// While outbound is cut nothing reaches the servers, and while inbound is, nothing comes back.
	outbound, inbound atomic.Bool

	mu    sync.Mutex
	conns []net.Conn
}

func newLink(t testing.TB, name string, targets ...string) *link {
	l := &link{name: name}
	t.Cleanup(l.heal)
	for _, target := range targets {
		listener := expect.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", testproc.FreeAddress()))
		t.Cleanup(func() { _ = listener.Close() })
		l.addresses = append(l.addresses, listener.Addr().String())
		go func() {
			for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
				far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
				if err != nil {
					_ = near.Close()
					continue
				}
				l.mu.Lock()
				l.conns = append(l.conns, near, far)
				l.mu.Unlock()
				go carry(near, far, &l.outbound)
				go carry(far, near, &l.inbound)
			}
		}()
	}
	return l
}

func (l *link) servers() string { return strings.Join(l.addresses, ",") }

// carry passes nothing more once it has lost some, as TCP would not.
func carry(from, to net.Conn, cut *atomic.Bool) {
	defer from.Close()
	defer to.Close()
	buffer := make([]byte, 64<<10)
	for lost := false; ; {
		n, err := from.Read(buffer)
		if lost = lost || cut.Load(); err == nil && !lost {
			_, err = to.Write(buffer[:n])
		}
		if err != nil {
			return
		}
	}
}

func (l *link) heal() {
	l.outbound.Store(false)
	l.inbound.Store(false)
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		_ = conn.Close()
	}
	l.conns = nil
}
