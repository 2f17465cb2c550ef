// Package process runs a program so that nothing it starts outlives it, or this process.
package process

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"time"
)

const (
	// killAfter is how long a program gets between TERM and KILL.
	killAfter = 5 * time.Second
	// leftoverPatience is the same for what a program leaves running when it exits.
	leftoverPatience = time.Second
)

// A Spec is a program to run.
type Spec struct {
	// Args are run as they are. If there are none, Script goes to the shell.
	Args   []string
	Script string
	Dir    string
	Env    []string
	Stdin  *os.File
	// Stdout and Stderr must not wait for long. If Stderr is nil, both go to Stdout, in order.
	Stdout, Stderr io.Writer
	// Used, if set, is called once a program that has started has ended.
	Used func(Usage)
	// RunsAs is for a program that only asks for the work to be done, as a container runtime does.
	// The processes that have this [Mark] in their environment are then measured in its place.
	RunsAs string
}

// Run returns once the program and all that it started have ended. When ctx
// ends, they are stopped.
func Run(ctx context.Context, spec Spec) error {
	cmd := command(spec)
	if cmd.Dir, cmd.Env = spec.Dir, spec.Env; spec.Stdin != nil {
		cmd.Stdin = spec.Stdin
	}
	var output pipes
	defer output.finish()
	stdout, err := output.open(spec.Stdout)
	stderr := stdout
	if err == nil && spec.Stderr != nil {
		stderr, err = output.open(spec.Stderr)
	}
	if err != nil {
		return err
	}
	cmd.Stdout, cmd.Stderr = stdout, stderr

	// Linux ties the child's death signal to the thread that started it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	group, err := start(cmd)
	if output.started(); err != nil {
		return err
	}
	if spec.Used != nil {
		group.measure(spec)
	}
	defer func() {
		if used := group.close(cmd.ProcessState); spec.Used != nil {
			spec.Used(used)
		}
	}()

	exited := make(chan struct{})
	var stopping sync.WaitGroup
	defer stopping.Wait()
	defer close(exited)
	stopping.Go(func() {
		select {
		case <-exited:
			return
		case <-ctx.Done():
		}
		group.terminate()
		select {
		case <-exited:
		case <-time.After(killAfter):
			group.kill()
		}
	})
	return cmd.Wait()
}

// command leaves stopping to Run, which stops the whole group.
func command(spec Spec) *exec.Cmd {
	if len(spec.Args) == 0 {
		return shell(spec.Script)
	}
	return exec.Command(spec.Args[0], spec.Args[1:]...) //nolint:noctx // Running the user's program is the point.
}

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
		_ = reader.SetReadDeadline(time.Now().Add(leftoverPatience)) // Only a process that escaped needs it.
	}
	p.copying.Wait()
}

// drain copies a pipe to its end or its deadline. A slow writer may have used
// the time up, so it then takes what the pipe still holds.
func drain(to io.Writer, pipe *os.File) {
	const pipeSize = 1 << 20
	if _, err := io.Copy(to, pipe); errors.Is(err, os.ErrDeadlineExceeded) {
		var rest bytes.Buffer
		_ = pipe.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
		_, _ = io.CopyN(&rest, pipe, pipeSize)
		_, _ = rest.WriteTo(to)
	}
	_ = pipe.Close()
}
