//go:build unix

package access

import (
	"io/fs"
	"os"
	"syscall"
)

func keepOwner(fresh *os.File, old fs.FileInfo) error {
	if owner, known := old.Sys().(*syscall.Stat_t); known {
		return fresh.Chown(int(owner.Uid), int(owner.Gid))
	}
	return nil
}
