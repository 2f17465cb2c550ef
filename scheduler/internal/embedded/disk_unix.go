//go:build unix

package embedded

import "golang.org/x/sys/unix"

// diskSpace returns how many bytes the file system of a path has free, and in all.
func diskSpace(path string) (free, total int64, err error) {
	var stat unix.Statfs_t
	err = unix.Statfs(path, &stat)
	size := int64(stat.Bsize) //nolint:unconvert // Its type differs between systems.
	return int64(stat.Bavail) * size, int64(stat.Blocks) * size, err
}
