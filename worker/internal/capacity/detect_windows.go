package capacity

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/windows"
)

var globalMemoryStatus = windows.NewLazySystemDLL("kernel32.dll").NewProc("GlobalMemoryStatusEx")

// memoryStatus is MEMORYSTATUSEX.
type memoryStatus struct {
	length, _ uint32
	physical  uint64
	_         [6]uint64
}

func detect() Amount {
	status := memoryStatus{length: uint32(unsafe.Sizeof(memoryStatus{}))}
	_, _, _ = globalMemoryStatus.Call(uintptr(unsafe.Pointer(&status))) // A failure leaves it 0.
	return Amount{float64(runtime.NumCPU()), status.physical}
}
