package process

import (
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// accounting is JOBOBJECT_BASIC_ACCOUNTING_INFORMATION. Its times count 100ns.
type accounting struct {
	user, kernel int64
	_            [2]int64
	_            [4]uint32
}

// usage asks the job object, which counts every process that has been in it.
func (g *group) usage() (used Usage) {
	if g.elsewhere {
		return used
	}
	var times accounting
	if windows.QueryInformationJobObject(g.job, windows.JobObjectBasicAccountingInformation, uintptr(unsafe.Pointer(&times)), uint32(unsafe.Sizeof(times)), nil) == nil {
		used.CPU = time.Duration(times.user+times.kernel) * 100
	}
	var memory windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	if windows.QueryInformationJobObject(g.job, windows.JobObjectExtendedLimitInformation, uintptr(unsafe.Pointer(&memory)), uint32(unsafe.Sizeof(memory)), nil) == nil {
		used.PeakMemory = uint64(memory.PeakJobMemoryUsed)
	}
	return used
}

func (g *group) measure(spec Spec) { g.elsewhere = spec.RunsAs != "" }
