//go:build unix

package warm

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
)

// pipes are two FIFOs. Unlike inherited descriptors, they are reached from a container and from
// behind a wrapper such as `npm start`, and no child of a job reads or writes them by accident.
// The worker has each open both ways, so that a program's open never waits, and it may open them anew for each line.
type pipes struct {
	requests, replies *os.File
	finished          atomic.Bool

	mu     sync.Mutex
	closed bool
}

func openPipes(place *Place, forAnyUser bool) (p *pipes, err error) {
	p, place.Requests, place.Replies = &pipes{}, filepath.Join(place.Files, "requests"), filepath.Join(place.Files, "replies")
	if p.requests, err = makeFIFO(place.Requests, forAnyUser); err != nil {
		return nil, err
	}
	if p.replies, err = makeFIFO(place.Replies, forAnyUser); err != nil {
		_ = p.requests.Close()
	}
	return p, err
}

func makeFIFO(path string, forAnyUser bool) (*os.File, error) {
	err := syscall.Mkfifo(path, 0o600)
	if err == nil && forAnyUser {
		// An image's user may be any. The folders above keep the machine's other users out.
		err = syscall.Chmod(path, 0o666)
	}
	var fd int
	if err == nil {
		// On macOS, os.OpenFile would give a file whose Close does not end a Write.
		fd, err = syscall.Open(path, syscall.O_RDWR|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	}
	if err != nil {
		return nil, &os.PathError{Op: "make the pipe", Path: path, Err: err}
	}
	return os.NewFile(uintptr(fd), path), nil
}

// send never waits. It reports false if the process has ended.
func (p *pipes) send(request []byte) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return false
	}
	if rest := request[atOnce(p.requests, syscall.Write, request):]; len(rest) > 0 {
		go p.requests.Write(rest) //nolint:errcheck // It fails only once the process is ending.
	}
	return true
}

// atOnce does as much of a read or a write as needs no wait.
func atOnce(file *os.File, transfer func(fd int, data []byte) (int, error), data []byte) (n int) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { n, _ = transfer(int(fd), data) })
	}
	return max(n, 0)
}

func (p *pipes) endRequests() { p.closeRequests() }

func (p *pipes) closeRequests() (unread []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil
	}
	if p.closed = true; p.finished.Load() {
		unread = make([]byte, 32)
		unread = unread[:atOnce(p.requests, syscall.Read, unread)]
	}
	_ = p.requests.Close()
	return unread
}

// lastByte ends the replies. No end of file would come while the worker, or a process that has escaped, has them open.
const lastByte = 0

// finish is for when the process has ended. It returns the start of what that has left unread.
func (p *pipes) finish() (unread []byte) {
	p.finished.Store(true)
	go p.replies.Write([]byte{lastByte}) //nolint:errcheck // It fails only if the reader has had its end.
	return p.closeRequests()
}

// Read gives the replies.
func (p *pipes) Read(into []byte) (int, error) {
	n, err := p.replies.Read(into)
	if at := bytes.IndexByte(into[:n], lastByte); at >= 0 && p.finished.Load() {
		return at, errors.Join(io.EOF, p.replies.Close())
	}
	return n, err
}
