package process

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// RemoveIfEmpty reports whether a folder was empty, and is gone.
func RemoveIfEmpty(dir string) bool { return syscall.Rmdir(dir) == nil }

// RemoveScratch removes a folder and all in it, also what a program has made read-only. It follows no link.
func RemoveScratch(dir string) error {
	if os.RemoveAll(dir) == nil {
		return nil
	}
	if parent, err := os.OpenRoot(filepath.Dir(dir)); err == nil {
		defer parent.Close()
		if info, err := parent.Lstat(filepath.Base(dir)); err == nil && info.IsDir() {
			unlock(parent, info.Name())
		}
	}
	return os.RemoveAll(dir)
}

// unlock leaves files as they are, since one may be a hard link to a file elsewhere.
// What it cannot change, the removal reports.
func unlock(parent *os.Root, name string) {
	_ = parent.Chmod(name, 0o700)
	dir, err := parent.OpenRoot(name)
	if err != nil {
		return
	}
	defer dir.Close()
	entries, _ := fs.ReadDir(dir.FS(), ".")
	for _, entry := range entries {
		if entry.IsDir() {
			unlock(dir, entry.Name())
		}
	}
}
