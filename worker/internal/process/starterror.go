package process

import (
	"errors"
	"syscall"
)

// A Fault says what must change before a program can start.
type Fault int

const (
	// MachineFault is a lack of memory, processes, descriptors or a temp folder. No other program would start either.
	MachineFault Fault = iota + 1
	// ProgramFault is a program, an interpreter or a working folder that is missing or unfit on this machine.
	ProgramFault
	// JobFault is an argument or a variable that no program can be given.
	JobFault
)

// A StartError is of a program that never started.
type StartError struct {
	Fault Fault
	Err   error
}

func (e *StartError) Error() string { return e.Err.Error() }
func (e *StartError) Unwrap() error { return e.Err }

// Wrap makes a [*StartError] of an error, unless that is nil or has one already.
func (f Fault) Wrap(err error) error {
	if _, has := errors.AsType[*StartError](err); has || err == nil {
		return err
	}
	return &StartError{f, err}
}

// faultOf takes an error from finding or starting a program.
func faultOf(err error) Fault {
	switch errno, _ := errors.AsType[syscall.Errno](err); errno {
	case syscall.E2BIG:
		return JobFault
	case syscall.EAGAIN, syscall.ENOMEM, syscall.EMFILE, syscall.ENFILE, syscall.ENOSPC, syscall.EIO, syscall.ENOSYS:
		return MachineFault
	}
	return ProgramFault
}
