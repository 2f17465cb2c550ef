//go:build !linux

package signals

// ActAsInit does nothing where a server is never process 1.
func ActAsInit() (status int, acted bool) { return 0, false }
