package process

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
)

// launch starts a program as a shell would. Any error is a [*StartError].
func launch(spec Spec, stdout, stderr *os.File) (*exec.Cmd, *group, error) {
	if err := checkNoNUL(spec); err != nil {
		return nil, nil, JobFault.Wrap(err)
	}
	try := func(cmd *exec.Cmd) (*group, error) {
		if cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = spec.Dir, spec.Env, stdout, stderr; spec.Stdin != nil {
			cmd.Stdin = spec.Stdin
		}
		return start(cmd)
	}
	cmd, err := command(spec)
	if err != nil {
		return nil, nil, explainStart(spec, "", err)
	}
	path := cmd.Path
	g, err := try(cmd)
	if errors.Is(err, syscall.ENOEXEC) && len(spec.Args) > 0 && isPlainScript(path) {
		cmd = &exec.Cmd{Path: "/bin/sh", Args: slices.Concat([]string{"/bin/sh", path}, spec.Args[1:])}
		g, err = try(cmd)
	}
	if err != nil {
		return nil, nil, explainStart(spec, path, err)
	}
	return cmd, g, nil
}

func command(spec Spec) (*exec.Cmd, error) {
	if len(spec.Args) == 0 {
		return shell(spec.Script), nil
	}
	path, err := lookPath(spec.Args[0], spec)
	return &exec.Cmd{Path: path, Args: spec.Args}, err
}

func checkNoNUL(spec Spec) error {
	hasNUL := func(text string) bool { return strings.ContainsRune(text, 0) }
	if at := slices.IndexFunc(spec.Env, hasNUL); at >= 0 {
		name, _, _ := strings.Cut(spec.Env[at], "=")
		return fmt.Errorf("the variable %.80q has a NUL character, which no variable can hold", name)
	}
	if slices.ContainsFunc(spec.Args, hasNUL) || hasNUL(spec.Script) {
		return errors.New("an argument has a NUL character, which no argument can hold")
	}
	return nil
}

// explainStart finds the cause, since the system blames the program's own file for whatever is missing.
func explainStart(spec Spec, path string, err error) error {
	if _, known := errors.AsType[*StartError](err); known || faultOf(err) != ProgramFault {
		return faultOf(err).Wrap(err)
	}
	if spec.Dir != "" {
		// The dot makes it need the right to enter.
		if _, dirErr := os.Stat(spec.Dir + "/."); errors.Is(dirErr, fs.ErrNotExist) {
			return ProgramFault.Wrap(explained{"the working folder " + spec.Dir + " is gone", dirErr})
		} else if dirErr != nil {
			return ProgramFault.Wrap(fmt.Errorf("cannot enter the working folder %s: %w", spec.Dir, errors.Unwrap(dirErr)))
		}
	}
	if flaw := flawIn(path, spec); flaw != "" {
		err = explained{flaw, err}
	}
	return ProgramFault.Wrap(err)
}

// explained replaces the text of an error that would mislead.
type explained struct {
	text  string
	cause error
}

func (e explained) Error() string { return e.text }
func (e explained) Unwrap() error { return e.cause }
