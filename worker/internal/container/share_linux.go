package container

import (
	"encoding/binary"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// ShareWithGroup lets a folder's group write to it and to all in it, now and later, and returns that group.
// A container's user, whoever that is, can then be added to the group. What is not the worker's own stays as it is.
func ShareWithGroup(dir string) (group int, err error) {
	const shared = fs.ModeSetgid | 0o070
	root, err := os.OpenRoot(dir)
	if err != nil {
		return 0, err
	}
	defer root.Close()
	top, err := root.Stat(".")
	if err != nil {
		return 0, err
	}
	if group = int(ownerOf(top).Gid); top.Mode()&shared == shared || int(ownerOf(top).Uid) != os.Geteuid() {
		return group, nil
	}
	// A file that cannot be changed may never be needed. If it is, the job says which.
	_ = fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, _ error) error {
		info, err := root.Lstat(path)
		if mine := err == nil && int(ownerOf(info).Uid) == os.Geteuid(); mine && entry.IsDir() {
			inherit(root, path, 0o770|info.Mode()&0o005)
			if path != "." {
				_ = root.Chmod(path, info.Mode()|shared)
			}
		} else if mine && info.Mode().IsRegular() {
			_ = root.Chmod(path, info.Mode()|info.Mode()&0o700>>3)
		}
		return nil
	})
	// This marks the work as done, so it comes last.
	return group, root.Chmod(".", top.Mode()|shared)
}

// OpenToAll is for a folder that only the worker can reach. Any user may write there, and the worker can remove what they leave.
func OpenToAll(dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	inherit(root, ".", 0o777)
	return root.Chmod(".", 0o777)
}

func ownerOf(info fs.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }

// inherit gives a folder a default ACL, which takes the place of the umask of whoever writes there.
// One that it has already is kept, and a file system that has none does without.
func inherit(root *os.Root, path string, mode fs.FileMode) {
	const attribute, version, owner, group, others, noID = "system.posix_acl_default", 2, 0x01, 0x04, 0x20, 1<<32 - 1
	dir, err := root.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return
	}
	defer dir.Close()
	if size, err := unix.Fgetxattr(int(dir.Fd()), attribute, nil); err == nil && size > 0 {
		return
	}
	acl := binary.LittleEndian.AppendUint32(nil, version)
	for i, who := range []uint16{owner, group, others} {
		acl = binary.LittleEndian.AppendUint16(acl, who)
		acl = binary.LittleEndian.AppendUint16(acl, uint16(mode>>(6-3*i)&7))
		acl = binary.LittleEndian.AppendUint32(acl, noID)
	}
	_ = unix.Fsetxattr(int(dir.Fd()), attribute, acl, 0)
}
