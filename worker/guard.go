package worker

import (
	"errors"
	"fmt"
	"runtime/debug"
)

var errGoexit = errors.New("the goroutine was ended by runtime.Goexit")

// guard calls users' code, and then done, however that code ends.
func guard(call func() error, done func(error)) {
	err := errGoexit
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("panic: %v\n\n%s", value, debug.Stack())
		}
		done(err)
	}()
	err = call()
}
