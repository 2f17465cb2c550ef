package command

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/muster/muster/worker/internal/process"
)

// A Program is for a handler in Go to run, with the care that a job file's commands get.
type Program struct {
	// Args are the program and its arguments, which no shell sees. The program is looked for in the PATH that it will have.
	Args []string
	// Env has further entries for the environment, as KEY=VALUE.
	Env []string
	// Stdin is empty by default.
	Stdin *os.File
	// Output gets standard output and error, in order. By default they are dropped.
	Output io.Writer
	// StopTimeout is how long all its processes get between TERM and KILL. The default is 5s.
	// In a handler, set it to the job's StopTimeout.
	StopTimeout time.Duration
	// Logger is told of each process that was left running, or had to be killed. The default is [slog.Default].
	Logger *slog.Logger
}

// Run returns once the program and all that it started have ended. They are
// stopped when ctx ends, and killed if this process dies. Their environment is
// this process's, without its credentials and secrets. A program that was
// stopped gives an error, even if it exits with 0.
func (p Program) Run(ctx context.Context) error {
	if len(p.Args) == 0 {
		return errors.New("no program is named")
	}
	if p.Output == nil {
		p.Output = io.Discard
	}
	return runOnWorker(ctx, process.Spec{
		Args: p.Args, Env: append(inherited(), p.Env...), Stdin: p.Stdin, Stdout: p.Output, StopTimeout: p.StopTimeout,
		Note: func(note string) { cmp.Or(p.Logger, slog.Default()).Warn(oneLine(note, nil), "program", p.Args[0]) },
	})
}
