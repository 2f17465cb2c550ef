package embedded

import "golang.org/x/sys/windows"

// diskSpace returns how many bytes the file system of a path has free, and in all.
func diskSpace(path string) (free, total int64, err error) {
	var available, all uint64
	name, err := windows.UTF16PtrFromString(path)
	if err == nil {
		err = windows.GetDiskFreeSpaceEx(name, &available, &all, nil)
	}
	return int64(available), int64(all), err
}
