package command

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/muster/muster/worker/internal/process"
)

// A Program is for a handler in Go to run, with the care that a job file's commands get.
type Program struct {
	// Args are the program and its arguments, which no shell sees.
	Args []string
	// Env has further entries for the environment, as KEY=VALUE.
	Env []string
	// Stdin is empty by default.
	Stdin *os.File
	// Output gets standard output and error, in order. By default they are dropped.
	Output io.Writer
}

// Run returns once the program and all that it started have ended. They are
// stopped when ctx ends, and killed if this process dies. Their environment is
// this process's, without its credentials and secrets.
func (p Program) Run(ctx context.Context) error {
	if len(p.Args) == 0 {
		return errors.New("no program is named")
	}
	if p.Output == nil {
		p.Output = io.Discard
	}
	return process.Run(ctx, process.Spec{Args: p.Args, Env: append(inherited(), p.Env...), Stdin: p.Stdin, Stdout: p.Output})
}
