package warm

import (
	"io"
	"net"
	"sync/atomic"

	"github.com/Microsoft/go-winio"
	"github.com/nats-io/nuid"
)

// pipes are two named pipes. A program opens that of its requests once, and that of its replies as often as it likes.
type pipes struct {
	// Reader gives the replies.
	io.Reader
	requests, replies net.Listener
	// asking is set before connected is closed. It is nil if the program never came.
	asking    net.Conn
	connected chan struct{}
	finished  atomic.Bool
}

func openPipes(place *Place, _ bool) (p *pipes, err error) {
	name, config := `\\.\pipe\muster-`+nuid.Next(), &winio.PipeConfig{InputBufferSize: 64 << 10, OutputBufferSize: 64 << 10}
	p, place.Requests, place.Replies = &pipes{connected: make(chan struct{})}, name+"-requests", name+"-replies"
	if p.requests, err = winio.ListenPipe(place.Requests, config); err != nil {
		return nil, err
	}
	if p.replies, err = winio.ListenPipe(place.Replies, config); err != nil {
		_ = p.requests.Close()
		return nil, err
	}
	go func() {
		defer close(p.connected)
		p.asking, _ = p.requests.Accept() // It fails once the process is ending.
	}()
	reader, writer := io.Pipe()
	p.Reader = reader
	go p.gather(writer)
	return p, nil
}

// gather accepts ahead of its reading, since a program's open fails unless one is waiting.
func (p *pipes) gather(into *io.PipeWriter) {
	defer into.Close()
	accepted := make(chan net.Conn, 1024)
	go func() {
		defer close(accepted)
		for conn, err := p.replies.Accept(); err == nil; conn, err = p.replies.Accept() {
			accepted <- conn
		}
	}()
	for conn := range accepted {
		_, _ = io.Copy(into, conn) // What is missing shows as a reply that never came.
		_ = conn.Close()
	}
}

// send never waits. It reports false if the process is known to have ended.
func (p *pipes) send(request []byte) bool {
	if p.finished.Load() {
		return false
	}
	go func() {
		if <-p.connected; p.asking != nil {
			_, _ = p.asking.Write(request) // It fails only once the process is ending.
		}
	}()
	return true
}

func (p *pipes) endRequests() {
	_ = p.requests.Close()
	if <-p.connected; p.asking != nil {
		_ = p.asking.Close()
	}
}

// finish is for when the process has ended. Windows does not say what that has left unread.
func (p *pipes) finish() (unread []byte) {
	p.finished.Store(true)
	p.endRequests()
	_ = p.replies.Close()
	return nil
}
