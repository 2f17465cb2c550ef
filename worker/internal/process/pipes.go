package process

import (
	"bytes"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// escapedPatience is how long output is awaited from a process that could not be followed.
const escapedPatience = time.Second

// pipes carry output. Those of os/exec would make Wait wait for every process that inherits them.
type pipes struct {
	readers, writers []*os.File
	copying          sync.WaitGroup
}

func (p *pipes) open(to io.Writer) (*os.File, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	p.readers, p.writers = append(p.readers, reader), append(p.writers, writer)
	p.copying.Go(func() { drain(to, reader) })
	return writer, nil
}

func (p *pipes) started() {
	for _, writer := range p.writers {
		_ = writer.Close()
	}
	p.writers = nil
}

func (p *pipes) finish() {
	p.started()
	for _, reader := range p.readers {
		_ = reader.SetReadDeadline(time.Now().Add(escapedPatience)) // Only a process that escaped needs it.
	}
	p.copying.Wait()
}

var buffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// drain copies a pipe to its end or its deadline. A slow writer may have used
// the time up, so it then takes what the pipe still holds.
func drain(to io.Writer, pipe *os.File) {
	const pipeSize = 1 << 20
	buffer, _ := buffers.Get().(*[32 << 10]byte)
	defer buffers.Put(buffer)
	// The file's own WriteTo would make a buffer for each program.
	if _, err := io.CopyBuffer(to, struct{ io.Reader }{pipe}, buffer[:]); errors.Is(err, os.ErrDeadlineExceeded) {
		var rest bytes.Buffer
		_ = pipe.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
		_, _ = io.CopyN(&rest, pipe, pipeSize)
		_, _ = rest.WriteTo(to)
	}
	_ = pipe.Close()
}

// A watchedWriter knows whether output is still coming.
type watchedWriter struct {
	to io.Writer
	// edges counts the starts and the ends of writes, so it is odd during one.
	edges atomic.Uint64
}

func (w *watchedWriter) Write(text []byte) (int, error) {
	w.edges.Add(1)
	defer w.edges.Add(1)
	return w.to.Write(text)
}
