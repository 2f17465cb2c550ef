package capacity

import (
	"runtime"

	"golang.org/x/sys/unix"
)

func detect() Amount {
	memory, _ := unix.SysctlUint64("hw.memsize") // It is 0 after an error.
	return Amount{float64(runtime.NumCPU()), memory}
}
