package process

import (
	"bytes"
	"os"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Process ids rise, so after a short job only the few since its own need a look.
const (
	shortJob = time.Second
	fewPids  = 256
)

// attributes give a program a session of its own, which has no terminal.
func attributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
}

// self still works after the binary has been replaced, and has a name that
// `pkill muster` does not match.
func self() (string, error) { return "/proc/self/exe", nil }

// unblockSignals clears this thread's mask, which a child inherits.
func unblockSignals() (restore func()) {
	var none, before unix.Sigset_t
	if unix.PthreadSigmask(unix.SIG_SETMASK, &none, &before) != nil || before == none {
		return func() {}
	}
	return func() { _ = unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil) }
}

// marked lists the processes whose environment has a mark.
func marked(mark string) []int {
	return slices.DeleteFunc(allPids(), func(pid int) bool { return !hasMark(pid, mark) })
}

func hasMark(pid int, mark string) bool {
	return bytes.Contains(readProc(pid, "environ"), []byte(mark))
}

// loadAverage ends in the newest process id. It stays open, since every job's end reads it.
var loadAverage = sync.OnceValue(func() int {
	descriptor, _ := unix.Open("/proc/loadavg", unix.O_RDONLY|unix.O_CLOEXEC, 0) // It is then -1.
	return descriptor
})

// candidates lists the processes that may have started since the process first did, age ago.
func candidates(first int, age time.Duration) (pids []int) {
	load := make([]byte, 128)
	n, _ := unix.Pread(loadAverage(), load, 0) // Without it, all are looked at.
	load = load[:max(n, 0)]
	last, err := strconv.Atoi(string(bytes.TrimSpace(load[bytes.LastIndexByte(load, ' ')+1:])))
	if err == nil && age < shortJob && first <= last && last-first < fewPids {
		for pid := first; pid <= last; pid++ {
			pids = append(pids, pid)
		}
		return pids
	}
	return allPids()
}

func allPids() (pids []int) {
	entries, _ := os.ReadDir("/proc") // Without it, the process group has to do.
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			pids = append(pids, pid)
		}
	}
	return pids
}
