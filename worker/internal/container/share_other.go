//go:build !linux

package container

import "os"

// ShareWithGroup has nothing to do. Containers run in a virtual machine, which sees the worker's files as its own.
func ShareWithGroup(string) (group int, err error) { return 0, nil }

// OpenToAll is for a folder that only the worker can reach. Any user may write there.
func OpenToAll(dir string) error { return os.Chmod(dir, 0o777) }
