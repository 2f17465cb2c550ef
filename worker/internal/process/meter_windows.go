package process

import (
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// accounting is JOBOBJECT_BASIC_ACCOUNTING_INFORMATION. Its times count 100ns.
type accounting struct {
	user, kernel          int64
	_                     [2]int64
	_, started, active, _ uint32
}

func (a accounting) cpu() time.Duration { return time.Duration(a.user+a.kernel) * 100 }

// accounting is all zero if the job object does not answer.
func (g *group) accounting() (counts accounting) {
	_ = windows.QueryInformationJobObject(g.job, windows.JobObjectBasicAccountingInformation, uintptr(unsafe.Pointer(&counts)), uint32(unsafe.Sizeof(counts)), nil)
	return counts
}

// usage asks the job object, which counts every process that has been in it.
func (g *group) usage() (used Usage) {
	if g.elsewhere {
		return used
	}
	used.CPU = g.accounting().cpu()
	var memory windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	if windows.QueryInformationJobObject(g.job, windows.JobObjectExtendedLimitInformation, uintptr(unsafe.Pointer(&memory)), uint32(unsafe.Sizeof(memory)), nil) == nil {
		used.PeakMemory = uint64(memory.PeakJobMemoryUsed)
	}
	return used
}

func (g *group) measure(spec Spec) { g.elsewhere = spec.RunsAs != "" }
