package worker

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/redact"
	"github.com/muster/muster/internal/wake"
	pb "github.com/muster/muster/proto/muster/v1"
)

const (
	logDelay = 100 * time.Millisecond
	logChunk = 64 << 10
	// Past limits.Log, only the last logTail bytes of each tailDelay are sent. Past
	// twice that limit, only those at the job's end are.
	logTail   = 16 << 10
	tailDelay = 10 * time.Second
	// logFarewell is how long a log that cannot be stored holds up the job's result.
	logFarewell = 3 * time.Second
)

// A jobLog sends what a job writes in chunks, and never makes the job wait.
type jobLog struct {
	task           *task
	wrote, closing chan struct{}
	closed         chan struct{}
	giveUp         context.CancelFunc
	// failingSince is for run alone.
	failingSince time.Time
	// masked is what the job writes to.
	masked *redact.Writer

	mu sync.Mutex
	// unsent is whole, and kept counts all that has gone into it.
	unsent []byte
	kept   int
	// tail is the end of what came after, and skipped the size of the rest.
	tail    []byte
	skipped int
}

// Log starts the log at its first use, since most jobs have none.
func (t *task) Log() io.Writer {
	s := t.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if t.phase == pb.Phase_PHASE_REPORTING || s.life.Err() != nil {
		return io.Discard
	}
	if t.log == nil {
		ctx, giveUp := context.WithCancel(s.life)
		log := &jobLog{task: t, wrote: make(chan struct{}, 1), closing: make(chan struct{}), closed: make(chan struct{}), giveUp: giveUp}
		t.log, log.masked = log, t.mask.Writer(log)
		s.spawn(func() { log.run(ctx) })
	}
	return t.log.masked
}

func (l *jobLog) close() {
	_ = l.masked.Flush() // A log takes every write.
	close(l.closing)
	<-l.closed
}

func (l *jobLog) Write(text []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	whole := min(len(text), max(limits.Log-l.kept, 0))
	l.unsent, l.kept = append(l.unsent, text[:whole]...), l.kept+whole
	if l.tail = append(l.tail, text[whole:]...); len(l.tail) > 4*logTail {
		l.cutTail()
	}
	wake.Poke(l.wrote)
	return len(text), nil
}

func (l *jobLog) cutTail() {
	if over := len(l.tail) - logTail; over > 0 {
		l.tail, l.skipped = append(l.tail[:0], l.tail[over:]...), l.skipped+over
	}
}

// take returns what is to be sent now, and whether a tail is left for later.
func (l *jobLog) take(withTail, last bool) (text []byte, more bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	text, l.unsent = l.unsent, nil
	if last || withTail && l.kept < 2*limits.Log {
		if l.cutTail(); l.skipped > 0 {
			partial := bytes.IndexByte(l.tail[:min(len(l.tail), 1024)], '\n') + 1
			text = fmt.Appendf(text, "\n[… %d bytes left out …]\n", l.skipped+partial)
			l.tail = l.tail[partial:]
		}
		text, l.kept, l.tail, l.skipped = append(text, l.tail...), l.kept+len(l.tail), nil, 0
	}
	return text, len(l.tail) > 0
}

// send gives up on the log once its job has ended, and tries have failed for logFarewell.
func (l *jobLog) send(ctx context.Context, subject string, chunk *pb.LogChunk, once jetstream.PublishOpt) error {
	began := time.Now()
	err := l.task.session.publish(ctx, subject, chunk, once)
	select {
	case <-l.closing:
		if l.failingSince = cmp.Or(l.failingSince, began); err == nil {
			l.failingSince = time.Time{}
		} else if time.Since(l.failingSince) > logFarewell {
			l.giveUp()
		}
	default:
	}
	return err
}

func (l *jobLog) run(ctx context.Context) {
	defer close(l.closed)
	defer l.giveUp()
	t, s := l.task, l.task.session
	subject := s.link.Queue.Log(t.kind.name, s.name, t.job)
	offset, tailAt := 0, time.Now()
	var tailDue <-chan time.Time
	for last := false; !last && ctx.Err() == nil; {
		select {
		case <-l.wrote:
		case <-tailDue:
		case <-l.closing:
		case <-ctx.Done():
		}
		select {
		case <-time.After(logDelay):
		case <-l.closing:
			last = true
		}
		withTail := time.Since(tailAt) >= tailDelay
		text, more := l.take(withTail, last)
		if tailDue = nil; withTail {
			tailAt = time.Now()
		}
		if more {
			tailDue = time.After(tailDelay - time.Since(tailAt))
		}
		for len(text) > 0 && ctx.Err() == nil {
			chunk := &pb.LogChunk{Token: t.token, Attempt: t.attempt, Rank: t.rank, Text: text[:min(len(text), logChunk)]}
			once := jetstream.WithMsgID(fmt.Sprintf("%s.%d.%d", s.instance, t.token, offset))
			if err := s.insist(ctx, func() error { return l.send(ctx, subject, chunk, once) }); err != nil {
				s.log.Warn("the end of a job's log was lost", "job", t.job, "error", err)
			}
			text, offset = text[len(chunk.Text):], offset+len(chunk.Text)
		}
	}
}
