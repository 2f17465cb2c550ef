package command

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/process"
)

// blameWorker makes a [worker.SetupError] of the error of a program that never started, unless the job may be at fault.
func (t *Type) blameWorker(values *scope, err error) error {
	start, found := errors.AsType[*process.StartError](err)
	if !found || start.Fault == process.JobFault {
		return err
	}
	// What a runtime refuses may be in the job file.
	fault, choice := &worker.SetupError{Err: err, Permanent: values.inRuntime || start.Fault == process.ProgramFault}, t.programChoice()
	switch {
	case fault.Permanent && slices.ContainsFunc(choice, func(p part) bool { return p.from() > detecting }):
		return err
	case values.inRuntime, fault.Permanent && !choice.isLiteral():
		// Only a job, with the config of that time, can show that the fault has gone.
	default:
		fault.Recheck = func(ctx context.Context) error { return t.rehearse(ctx, *values, start.Fault) }
	}
	return fault
}

// programChoice is all that decides which program runs.
func (t *Type) programChoice() template {
	chosen := slices.Clone(t.image)
	if len(t.run.args) > 0 {
		chosen = append(chosen, t.run.args[0]...)
	}
	for _, entry := range t.env {
		if entry.name == "PATH" {
			chosen = append(chosen, entry.value...)
		}
	}
	return chosen
}

// rehearse sets a job up again, and runs a script that does nothing in its place.
func (t *Type) rehearse(ctx context.Context, values scope, fault process.Fault) (err error) {
	if values.scratch, err = process.Scratch(); err != nil {
		return err
	}
	defer t.removeScratch(&values)
	values.mounts = map[string]string{}
	files, err := openFiles(&values)
	if err != nil {
		return err
	}
	defer files.close()
	spec, env, err := t.fill(t.run, &values)
	if _, notSetUp := errors.AsType[*process.StartError](err); notSetUp {
		return err
	} else if err != nil {
		return nil // It is the job's own.
	}
	if spec.Env = append(spec.Env, env...); fault == process.ProgramFault && len(spec.Args) > 0 {
		return process.Check(spec.Args[0], spec)
	}
	return process.Run(ctx, process.Spec{Script: "exit 0", Dir: t.dir, Env: inherited(), Stdout: io.Discard})
}
