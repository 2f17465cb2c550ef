package container

import (
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/nats-io/nuid"

	"github.com/muster/muster/worker/internal/process"
)

// A Spec is what a container needs besides its program.
type Spec struct {
	Image string
	// Mounts are each HOST:CONTAINER.
	Mounts []string
	Dir    string
	// Env is each NAME=VALUE. So is Hidden, whose values stay off the command line.
	Env, Hidden []string
	// Publish is HOST:PORT:PORT. HostNetwork takes its place.
	Publish     string
	HostNetwork bool
	GPUs        []string
	// Groups are the machine's, and the image's user is added to them.
	Groups []int
	// Args are further options for run.
	Args []string

	// These follow from the program.
	noInput     bool
	stopTimeout time.Duration
}

// Run runs a program in a container, which is gone when it returns. The program's
// Dir and Env are for the runtime's own command. With no program, the image's runs.
func (e *Engine) Run(ctx context.Context, spec Spec, program process.Spec) error {
	name := "muster-" + strings.ToLower(nuid.Next())
	spec.noInput, spec.stopTimeout = program.Stdin == nil, cmp.Or(program.StopTimeout, process.DefaultStopTimeout)
	if program.Script != "" {
		program.Terminate = func() bool { return e.terminate(ctx, name) }
		// The image's ENTRYPOINT would take the shell for its argument, and might do anything with it.
		spec.Args = append(slices.Clone(spec.Args), "--entrypoint", "/bin/sh")
		program.Args, program.Script = []string{"-c", awaitLeftovers + program.Script}, ""
	}
	// The runtime's command uses next to nothing, and the container's processes are not its children.
	program.RunsAs = process.Mark(name)
	spec.Env = append(slices.Clone(spec.Env), program.RunsAs)
	program.Args, program.Env = slices.Concat(e.runArgs(name, spec), program.Args), slices.Concat(program.Env, spec.Hidden)
	if err := checkUTF8(slices.Concat(program.Args, spec.Hidden)); err != nil {
		return process.JobFault.Wrap(err)
	}
	err := e.classify(ctx, name, spec, process.Run(ctx, program))
	// The runtime's command passes TERM on, but the container outlives a KILL of it.
	return errors.Join(err, e.remove(context.WithoutCancel(ctx), name))
}

// checkUTF8 is needed because runtimes pass arguments on as JSON, which changes any other bytes.
func checkUTF8(texts []string) error {
	if slices.ContainsFunc(texts, func(text string) bool { return !utf8.ValidString(text) }) {
		return errors.New("an argument or a variable is not UTF-8, and the container runtime would change it: read it from the payload on standard input")
	}
	return nil
}

// The exit statuses of a runtime that could not start a program. A program may use them too.
const runtimeFailed, programNotFound = 125, 127

// classify makes a [*process.StartError] of the error of a container that never ran.
func (e *Engine) classify(ctx context.Context, name string, spec Spec, err error) error {
	exit, failed := errors.AsType[*exec.ExitError](err)
	if !failed || exit.ExitCode() < runtimeFailed || exit.ExitCode() > programNotFound || slices.ContainsFunc(spec.Args, removesItself.MatchString) {
		return err
	}
	status, inspectErr := e.order(ctx, "container", "inspect", "--format", "{{.State.Status}}", name)
	neverRan := slices.Contains([]string{"created", "configured"}, strings.TrimSpace(status))
	missing := inspectErr != nil && strings.Contains(strings.ToLower(inspectErr.Error()), "no such container")
	switch {
	case neverRan && exit.ExitCode() == runtimeFailed:
		return process.MachineFault.Wrap(err)
	case neverRan || missing && exit.ExitCode() == runtimeFailed:
		return process.ProgramFault.Wrap(err)
	}
	return err
}

var removesItself = regexp.MustCompile(`^--rmi?(=.*)?$`)

// needsRelay matches the options for a terminal, or for a log of the runtime's own.
var needsRelay = regexp.MustCompile(`^(-i?ti?|--tty(=.*)?|--log-(driver|opt)(=.*)?)$`)

// Relays reports whether the output of a container with some options comes through the runtime, and so a little late.
func (e *Engine) Relays(args []string) bool {
	return e == nil || !e.passesThrough || slices.ContainsFunc(args, needsRelay.MatchString)
}

func (e *Engine) runArgs(name string, spec Spec) []string {
	args := []string{e.path, "run", "--name", name, "--label", ownerLabel + "=" + e.id, "--workdir", spec.Dir}
	// This is for a stop that comes from the runtime, as when the machine shuts down.
	args = append(args, "--stop-timeout", strconv.Itoa(int(math.Ceil(spec.stopTimeout.Seconds()))))
	if !spec.noInput {
		args = append(args, "--interactive")
	}
	if !e.Relays(spec.Args) {
		// Otherwise Podman relays the output, and drops it if the container ends before it has read its input.
		args = append(args, "--log-driver", "passthrough")
	}
	for _, group := range spec.Groups {
		if !e.rootless {
			args = append(args, "--group-add", strconv.Itoa(group))
		} else if group == os.Getegid() {
			args = append(args, "--group-add", "0") // The worker's own group is root's in there, and it can give no other.
		}
	}
	for _, mount := range spec.Mounts {
		args = append(args, "--volume", mount)
	}
	for _, variable := range spec.Env {
		args = append(args, "--env", variable)
	}
	for _, variable := range spec.Hidden {
		name, _, _ := strings.Cut(variable, "=")
		args = append(args, "--env", name)
	}
	switch {
	case spec.HostNetwork && Network(spec.Args) == "":
		args = append(args, "--network", "host")
	case spec.HostNetwork || Network(spec.Args) == "none":
	case spec.Publish != "":
		args = append(args, "--publish", spec.Publish)
	}
	if e.podman {
		for _, device := range spec.GPUs {
			args = append(args, "--device", "nvidia.com/gpu="+device)
		}
	} else if len(spec.GPUs) > 0 {
		// Docker reads this as CSV, so a list needs the quotes.
		args = append(args, "--gpus", `"device=`+strings.Join(spec.GPUs, ",")+`"`)
	}
	return append(append(args, spec.Args...), "--", spec.Image)
}

// Network returns the one that options for run name, or "".
func Network(args []string) (network string) {
	for i, arg := range args {
		switch name, value, joined := strings.Cut(arg, "="); {
		case name != "--network" && name != "--net":
		case joined:
			network = value
		case i+1 < len(args):
			network = args[i+1]
		}
	}
	return network
}
