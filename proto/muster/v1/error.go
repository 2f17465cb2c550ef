package musterv1

import "errors"

// Error returns the message, which is written for people.
func (e *Error) Error() string { return e.GetMessage() }

// Is reports whether target is an *Error with the same code.
func (e *Error) Is(target error) bool {
	var other *Error
	return errors.As(target, &other) && other.GetCode() == e.GetCode()
}
