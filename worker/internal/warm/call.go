package warm

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/muster/muster/worker/internal/process"
	"github.com/muster/muster/worker/internal/shutdown"
)

// A Call is a job, a detection or a question for a program.
type Call struct {
	// Verb is the key of the request, and Body its value: compact JSON.
	Verb string
	Body []byte
	// IsJob makes it count towards the limit on jobs.
	IsJob       bool
	StopTimeout time.Duration
	// Output gets what the process prints meanwhile. Note is told of each process that had to be ended.
	Output io.Writer
	Note   func(string)
	// These take the replies before the last. A reply whose function is nil is a fault of the program.
	Progress        func(percent float64, stage, message string)
	Child, Proposal func(json.RawMessage)
}

// A Failure is an error that a program has replied with.
type Failure struct {
	Text  string
	Retry bool
}

func (f *Failure) Error() string { return f.Text }

// A Snooze is a program's wish to have the job again later.
type Snooze struct{ For time.Duration }

func (s *Snooze) Error() string { return "snoozed for " + s.For.String() }

// An Exit says that a process has ended in place of replying. Err is nil if its status was 0.
type Exit struct {
	Err error
	// Unread is set if it had not begun to read the request, so that none of the work has been done.
	Unread bool
}

func (e *Exit) Unwrap() error { return e.Err }

func (e *Exit) Error() string {
	how := "exit status 0"
	if e.Err != nil {
		how = e.Err.Error()
	}
	if e.Unread {
		return "the program ended before it read from MUSTER_REQUESTS: " + how
	}
	return "the program ended before it replied: " + how
}

// Call has a process of the program do something, and returns the result. When ctx ends, the process is stopped as a command
// would be, and the error has ctx's cause. Otherwise it is one of this package's, or a [*process.StartError].
func (pool *Pool) Call(ctx context.Context, program *Program, call *Call) (json.RawMessage, error) {
	for {
		r, err := pool.take(ctx, program, call.Output)
		if err != nil {
			return nil, err
		}
		used := r.calls > 0
		result, fit, err := r.call(ctx, call)
		r.output.direct(nil)
		pool.put(r, fit && !r.spent(), program.Extra)
		// One that has ended after its last job must not fail the next.
		if exit, exited := errors.AsType[*Exit](err); !exited || !exit.Unread || !used {
			return result, err
		}
	}
}

// An exchange is one call on one process.
type exchange struct {
	*Call
	*resident
	// opening is how the request starts. sent is false if the process had ended by then.
	opening []byte
	sent    bool
}

// call also reports whether the process can do another.
func (r *resident) call(ctx context.Context, call *Call) (result json.RawMessage, fit bool, err error) {
	if r.calls++; call.IsJob {
		r.jobs++
	}
	x := &exchange{Call: call, resident: r, opening: append(strconv.AppendUint([]byte(`{"id":`), r.calls, 10), ',')}
	if !r.hasStarted(ctx) {
		r.stop()
		<-r.ended
		return nil, false, cmp.Or(context.Cause(ctx), r.err)
	}
	x.sent = r.pipes.send(slices.Concat(x.opening, []byte(`"`+call.Verb+`":`), call.Body, []byte("}\n")))
	last, more := x.awaitLast(ctx.Done())
	switch {
	case ctx.Err() != nil && more && last == nil:
		return nil, x.interrupt(), context.Cause(ctx)
	case last == nil:
		x.awaitEnd()
		return nil, false, cmp.Or(context.Cause(ctx), x.exit())
	case last.flaw != nil:
		x.terminate()
		return nil, false, last.flaw
	}
	r.output.catchUp()
	if r.live.SignaledWithWorker() {
		// It may have taken the death of a child for a failure, or for the end of the work.
		return nil, false, shutdown.ErrSignaled
	}
	if result, fit, err = x.outcome(last); last.exit {
		// The job must not run again while its process lives.
		x.live.SetStopTimeout(call.StopTimeout)
		x.terminate()
	}
	return result, fit && !last.exit, err
}

func (x *exchange) outcome(last *reply) (result json.RawMessage, fit bool, err error) {
	switch last.kind {
	case errorKind:
		return nil, true, &Failure{cmp.Or(last.message, "the program gave an error with no text"), last.retry}
	case snoozeKind:
		return nil, true, &Snooze{last.snooze}
	case stoppedKind:
		x.terminate()
		if x.notice.CameAround(time.Now()) {
			return nil, false, shutdown.ErrSignaled
		}
		return nil, false, &Failure{"the program was stopped by a signal that did not come from its worker", true}
	}
	if string(last.value) == "null" {
		return nil, true, nil
	}
	return last.value, true, nil
}

// awaitLast acts on replies until one ends the call, which it returns. more is false if the process has ended.
func (x *exchange) awaitLast(giveUp <-chan struct{}) (last *reply, more bool) {
	for {
		select {
		case next, more := <-x.replies:
			if !more {
				return nil, false
			}
			if next.flaw == nil && next.id < x.calls {
				x.program.Stray(fmt.Sprintf("it sent %q for the request %d, which had ended", next.kind, next.id))
			} else if next.flaw != nil || !x.actOn(&next) {
				return &next, true
			}
		case <-giveUp:
			return nil, true
		}
	}
}

// actOn reports whether more replies are to come. It gives one that does not belong here a flaw.
func (x *exchange) actOn(r *reply) bool {
	switch {
	case r.id > x.calls:
		r.flaw = &ProtocolError{Cause: fmt.Errorf("its id is %d, and that of the request is %d", r.id, x.calls)}
	case r.kind == progressKind && x.Progress != nil:
		x.Progress(r.percent, r.stage, r.message)
		return true
	case r.kind == childKind && x.Child != nil:
		x.Child(r.value)
		return true
	case r.kind == proposalKind && x.Proposal != nil:
		x.Proposal(r.value)
		return true
	case r.kind != resultKind && r.kind != errorKind && r.kind != stoppedKind && (r.kind != snoozeKind || !x.IsJob):
		r.flaw = &ProtocolError{Cause: fmt.Errorf("%q is no reply to %q", r.kind, x.Verb)}
	}
	return false
}

// interrupt stops the work, and reports whether the process has given it up and can do more.
func (x *exchange) interrupt() (fit bool) {
	timeout := cmp.Or(x.StopTimeout, process.DefaultStopTimeout)
	if x.live.SetStopTimeout(timeout); x.live.Ask() {
		patience, cancel := context.WithTimeout(context.Background(), timeout)
		defer cancel()
		// Any other reply may have been on its way before the TERM, which would then hit the next job.
		if last, _ := x.awaitLast(patience.Done()); last != nil && last.flaw == nil && last.kind == stoppedKind && x.live.Alone() {
			x.live.Answered()
			x.output.catchUp()
			return true
		}
	}
	x.terminate()
	return false
}

func (x *exchange) terminate() {
	x.stop()
	x.pipes.endRequests()
	for more := true; more; {
		_, more = x.awaitLast(nil)
	}
	x.awaitEnd()
}

func (x *exchange) awaitEnd() {
	<-x.ended
	for _, note := range x.notes {
		x.Note(note)
	}
	x.notes = nil
}

func (x *exchange) exit() error {
	if errors.Is(x.err, shutdown.ErrSignaled) {
		return x.err
	}
	if _, neverRan := errors.AsType[*process.StartError](x.err); neverRan {
		return x.err
	}
	return &Exit{x.err, !x.sent || bytes.HasPrefix(x.unread, x.opening)}
}
