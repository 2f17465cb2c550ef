//go:build !unix

package signals

import "context"

// ForServer is ForCommand, where closing the console and shutting down both arrive as TERM.
func ForServer() context.Context { return ForCommand() }

func catchHUP(func()) {}
