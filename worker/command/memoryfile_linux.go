package command

import (
	"os"

	"golang.org/x/sys/unix"
)

// memoryFile returns a file that has the data and no name, at its start, or nil if the system makes none.
func memoryFile(data []byte) *os.File {
	descriptor, err := unix.MemfdCreate(payloadFile, unix.MFD_CLOEXEC)
	if err != nil {
		return nil
	}
	file := os.NewFile(uintptr(descriptor), payloadFile)
	if _, err := file.WriteAt(data, 0); err != nil {
		_ = file.Close()
		return nil
	}
	return file
}
