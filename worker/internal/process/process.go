// Package process runs a program so that nothing it starts outlives it, or this process.
package process

import (
	"cmp"
	"context"
	"io"
	"os"
	"os/exec"
	"runtime"
	"time"

	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/worker/internal/shutdown"
)

// DefaultStopTimeout is how long a program gets between TERM and KILL, unless its Spec says.
const DefaultStopTimeout = settings.DefaultStopTimeout

// A Spec is a program to run.
type Spec struct {
	// Args are run as they are, from the PATH in Env. If there are none, Script goes to the shell.
	Args   []string
	Script string
	Dir    string
	Env    []string
	Stdin  *os.File
	// Stdout and Stderr must not wait for long. If Stderr is nil, both go to Stdout, in order.
	Stdout, Stderr io.Writer
	// NeedsStdout is for a program whose output is its work, which is unfinished while more is coming.
	NeedsStdout bool
	// StopTimeout is how long all its processes get between TERM and KILL.
	StopTimeout time.Duration
	// Terminate, if set, may deliver TERM in a way of its own when ctx ends, and reports whether it has.
	Terminate func() bool
	// Note, if set, is told of each process that had to be ended, after the last of the output.
	Note func(string)
	// Used, if set, is called once a program that has started has ended.
	Used func(Usage)
	// RunsAs is for a program that only asks for the work to be done, as a container runtime does.
	// The processes that have this [Mark] in their environment are then measured in its place.
	RunsAs string
	// Output, if set, is given to the program as its standard output and error, in place of Stdout and Stderr.
	Output *os.File
	// Started, if set, is called once the program runs.
	Started func(*Live)
}

// A running program is one call of Run.
type running struct {
	spec   Spec
	cmd    *exec.Cmd
	group  *group
	stdout watchedWriter
	notes  []string
	began  time.Time
	notice *shutdown.Notice
	live   Live
}

// Run returns once the program and all that it started have ended. When ctx ends, they are stopped.
// The error is a [*StartError] if the program never started, and has an [*exec.ExitError] if it failed.
func Run(ctx context.Context, spec Spec) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	spec.StopTimeout = cmp.Or(spec.StopTimeout, DefaultStopTimeout)
	r := &running{spec: spec, stdout: watchedWriter{to: spec.Stdout}, began: time.Now(), notice: shutdown.In(ctx)}
	err := r.run(ctx)
	if signaled, _ := signaledWithWorker(r.notice, r.began); signaled && r.cmd != nil {
		err = shutdown.ErrSignaled
	}
	for _, note := range r.notes {
		if spec.Note != nil {
			spec.Note(note)
		}
	}
	return err
}

func signaledWithWorker(notice *shutdown.Notice, since time.Time) (signaled, byTERM bool) {
	at, byTERM := allSignaledAt()
	if notice.AwaitSpread() {
		at, byTERM = allSignaledAt()
	}
	signaled = at.After(since) && notice.CameAround(at)
	return signaled, signaled && byTERM
}

func (r *running) run(ctx context.Context) error {
	var output pipes
	defer output.finish()
	stdout, stderr, err := r.openOutput(&output)
	if err != nil {
		return MachineFault.Wrap(err)
	}

	// Linux ties the child's death signal to the thread that started it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	r.cmd, r.group, err = launch(r.spec, stdout, stderr)
	if output.started(); err != nil {
		return err
	}
	if r.spec.Used != nil {
		r.group.measure(r.spec)
	}
	if r.live.running = r; r.spec.Started != nil {
		r.spec.Started(&r.live)
	}
	err = r.wait(ctx)
	if used := r.group.close(r.cmd.ProcessState); r.spec.Used != nil {
		r.spec.Used(used)
	}
	return err
}

func (r *running) openOutput(output *pipes) (stdout, stderr *os.File, err error) {
	if r.spec.Output != nil {
		return r.spec.Output, r.spec.Output, nil
	}
	if stdout, err = output.open(&r.stdout); err != nil || r.spec.Stderr == nil {
		return stdout, stdout, err
	}
	stderr, err = output.open(r.spec.Stderr)
	return stdout, stderr, err
}

// wait stops the group at most once, so that no process gets a second TERM.
func (r *running) wait(ctx context.Context) error {
	stopped := make(chan struct{})
	keepRunning := context.AfterFunc(ctx, func() {
		defer close(stopped)
		r.stop(r.spec.Terminate, r.spec.StopTimeout)
	})
	err := r.cmd.Wait()
	if !keepRunning() {
		<-stopped
		return cmp.Or(err, context.Cause(ctx))
	}
	return cmp.Or(explainExit(r.spec, err), r.settle(ctx))
}
