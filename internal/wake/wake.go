// Package wake has the two ways in which a background loop is woken: by time, and by another goroutine.
package wake

import (
	"context"
	"time"
)

// After waits for d, and reports whether ctx is still live.
func After(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}

// Poke signals on a channel with room for one, unless a signal is there already.
func Poke(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
