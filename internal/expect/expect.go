// Package expect has the few assertions that Muster's tests share.
package expect

import (
	"errors"
	"strings"
	"time"
)

// patience is far above any real wait, so that a busy machine fails no test.
const patience = time.Minute

// T is what testing.T and rapid.T share.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Must panics on an error, so that a call can be used in place.
func Must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}

// NoError ends the test on an error.
func NoError(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected error: %v", err)
	}
}

// Error wants an error with all these parts, that also matches kind unless that is nil.
func Error(t T, err, kind error, parts ...string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) {
		t.Fatalf("got the error %v, want %v with %q", err, kind, parts)
		return
	}
	Contains(t, err.Error(), parts...)
}

// Equal wants got to be want.
func Equal[V comparable](t T, got, want V) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

// Contains wants text to have all these parts.
func Contains(t T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%.2000q does not contain %q", text, part)
		}
	}
}

// Eventually waits for a condition that gives no signal.
func Eventually(t T, what string, met func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !met(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// Receive waits for a value.
func Receive[V any](t T, from <-chan V) (value V) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatalf("gave up waiting on a channel")
	}
	return value
}
