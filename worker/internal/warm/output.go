package warm

import (
	"bytes"
	"crypto/rand"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	longestStrayLine = 4 << 10
	// A relay is taken to have caught up after this long a silence, or at its patience.
	relayPause, relayPatience = 20 * time.Millisecond, time.Second
)

// output gives what a process prints to the job that it is doing. The reply that ends a job comes through
// another pipe. So the worker writes a mark into this one, and all before the mark is that job's.
type output struct {
	stray   func(line string)
	relayed bool
	mark    []byte
	// marked gets a value for each mark that has been read, and is closed after the last.
	marked chan struct{}
	writes atomic.Uint64
	// holding is set from before text leaves the pipe until it has been passed on.
	holding atomic.Bool

	reader, writer *os.File

	mu sync.Mutex
	// to is nil between jobs. line is then what has come of the next stray one.
	to   io.Writer
	line []byte
	// marking is held from the write of a mark until it has been read.
	marking sync.Mutex
}

func newOutput(stray func(string), relayed bool) *output {
	// Text does not end in this first byte, so none is held back for what may follow.
	return &output{stray: stray, relayed: relayed, mark: []byte("\xff" + rand.Text()), marked: make(chan struct{})}
}

func (o *output) open() (err error) {
	if o.reader, o.writer, err = os.Pipe(); err == nil {
		go o.copy()
	}
	return err
}

func (o *output) copy() {
	defer close(o.marked)
	buffer, held := make([]byte, 32<<10), 0
	for {
		n, err := o.read(buffer[held:], held > 0)
		text := buffer[:held+n]
		for before, after, found := bytes.Cut(text, o.mark); found; before, after, found = bytes.Cut(text, o.mark) {
			o.pass(before)
			text = after
			o.marked <- struct{}{}
		}
		whole := len(text)
		if at := bytes.LastIndexByte(text, o.mark[0]); at >= 0 && err == nil && bytes.HasPrefix(o.mark, text[at:]) {
			whole = at
		}
		if o.pass(text[:whole]); err != nil {
			return
		}
		held = copy(buffer, text[whole:])
	}
}

func (o *output) pass(text []byte) {
	if len(text) == 0 {
		return
	}
	o.writes.Add(1)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.to != nil {
		_, _ = o.to.Write(text) // A log takes every write.
		return
	}
	for piece := range bytes.Lines(text) {
		if o.line = append(o.line, piece...); piece[len(piece)-1] == '\n' || len(o.line) > longestStrayLine {
			o.endLine()
		}
	}
}

func (o *output) endLine() {
	if line := strings.TrimSpace(string(o.line)); line != "" {
		o.stray(line)
	}
	o.line = o.line[:0]
}

// direct sends what is printed from now on to a job, or with nil to none.
func (o *output) direct(to io.Writer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.endLine()
	o.to = to
}

// catchUp returns once all that has been printed has been passed on.
func (o *output) catchUp() {
	o.marking.Lock()
	defer o.marking.Unlock()
	for began, seen := time.Now(), ^uint64(0); o.relayed && seen != o.writes.Load() && time.Since(began) < relayPatience; time.Sleep(relayPause) {
		seen = o.writes.Load()
	}
	if o.isDrained() {
		return
	}
	// A write this short is never split. It fails only after finish.
	if _, err := o.writer.Write(o.mark); err == nil {
		<-o.marked
	}
}

// finish is for when the process has ended.
func (o *output) finish() {
	o.catchUp()
	o.marking.Lock()
	defer o.marking.Unlock()
	_, _ = o.writer.Close(), o.reader.Close()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.endLine()
}
