package warm

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/muster/muster/worker/internal/process"
	"github.com/muster/muster/worker/internal/shutdown"
)

// farewell is how long a process gets to end by itself once its requests have ended. TERM follows.
const farewell = 2 * time.Second

// A Place is where a process finds its pipes.
type Place struct {
	// Scratch is removed when the process has ended. Files is a folder in it that a container may see.
	Scratch, Files string
	// Requests and Replies are paths. On Unix they are in Files.
	Requests, Replies string
}

// A resident is one process of a warm program, with all that it has started.
type resident struct {
	use
	program *Program
	stop    context.CancelFunc
	notice  *shutdown.Notice
	output  *output

	// started is closed once pipes and live are set. That never happens for a program that cannot start.
	started chan struct{}
	pipes   *pipes
	live    *process.Live
	// replies is closed after the last.
	replies chan reply
	// ended is closed once err, notes and unread are set.
	ended chan struct{}
	err   error
	notes []string
	// unread is the start of what it never took of its requests.
	unread []byte

	// calls and jobs are for whoever has taken it from the pool.
	calls uint64
	jobs  int
}

// start returns at once. It calls gone when the process has ended.
func start(ctx context.Context, program *Program, output io.Writer, gone func(*resident) (wasIdle bool)) *resident {
	// The values say when the worker is told to stop.
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	r := &resident{
		program: program, stop: stop, notice: shutdown.In(ctx), output: newOutput(program.Stray, program.Relayed),
		started: make(chan struct{}), replies: make(chan reply, 16), ended: make(chan struct{}),
	}
	r.output.direct(output)
	go func() {
		defer stop()
		r.err = r.run(ctx)
		if gone(r) && r.err != nil {
			program.Stray("it ended between jobs: " + r.err.Error())
		}
		close(r.ended)
	}()
	return r
}

func (r *resident) run(ctx context.Context) (err error) {
	var place Place
	if place.Scratch, err = process.Scratch(); err != nil {
		return err
	}
	defer func() {
		if err := process.RemoveScratch(place.Scratch); err != nil {
			r.notes = append(r.notes, "cannot remove all of its files: "+err.Error())
		}
	}()
	place.Files = filepath.Join(place.Scratch, "files")
	if err = os.Mkdir(place.Files, 0o700); err == nil {
		r.pipes, err = openPipes(&place, r.program.Contained)
	}
	if err != nil {
		return process.MachineFault.Wrap(err)
	}
	go readReplies(r.pipes, r.replies)
	defer func() { r.unread = r.pipes.finish() }()
	if err := r.output.open(); err != nil {
		return process.MachineFault.Wrap(err)
	}
	defer r.output.finish()
	return r.program.Run(ctx, place, process.Spec{
		Output: r.output.writer,
		Note:   func(note string) { r.notes = append(r.notes, note) },
		Started: func(live *process.Live) {
			r.live = live
			close(r.started)
		},
	})
}

// hasStarted waits until that is known.
func (r *resident) hasStarted(ctx context.Context) bool {
	select {
	case <-r.started:
	case <-r.ended:
	case <-ctx.Done():
	}
	return isClosed(r.started)
}

// dismiss ends a process that has no job.
func (r *resident) dismiss() {
	if !r.hasStarted(context.Background()) {
		return
	}
	r.pipes.endRequests()
	patience := time.AfterFunc(farewell, r.stop)
	defer patience.Stop()
	for range r.replies { // A process must not be held up by what nobody reads.
	}
	<-r.ended
	for _, note := range r.notes {
		r.program.Stray(note)
	}
}

// spent reports whether it has reached a limit.
func (r *resident) spent() bool {
	limits := r.program.Key.Program
	return r.program.Once || limits.Jobs > 0 && r.jobs >= limits.Jobs || limits.Memory > 0 && r.live.Memory() > limits.Memory
}

func isClosed(event <-chan struct{}) bool {
	select {
	case <-event:
		return true
	default:
		return false
	}
}
