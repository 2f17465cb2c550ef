//go:build !unix

package signals

import "context"

// ForServer is ForCommand, where closing the console and shutting down both arrive as TERM.
func ForServer() context.Context { return ForCommand() }

// ForWorker is the same, since there is no HUP.
func ForWorker() context.Context { return ForCommand() }
